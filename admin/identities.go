package admin

import (
	"context"
	"net/http"
	"time"

	"feedgate/admin/inventory"
)

// IdentityList is one page of the identities.
type IdentityList struct {
	Total       int                   `json:"total"`
	Identities  []*inventory.Identity `json:"identities"`
	Census      inventory.Census      `json:"census"`
	Unreachable []Unreachable         `json:"unreachable"`
}

type lastUseQuestion struct {
	Places []inventory.Place `json:"places"`
	Hashes map[string]string `json:"hashes"` // of the files in which the positions count
}

func (s *server) identities(r *http.Request) (any, error) {
	q, now := queryOf(r), time.Now()
	filter := inventory.Filter{
		Owner: q.Get("owner"), File: q.Get("file"), Type: q.Get("type"), Text: q.Get("q"),
		ExpiresAfter: q.moment("expiresAfter", now), ExpiresBy: q.moment("expiresBy", now), Lapsing: q.flag("lapsing"), Revoked: q.flag("revoked"),
	}
	page, order := q.page(), q.choice("sort", inventory.Orders()...)
	if q.err != nil {
		return nil, q.err
	}
	view := s.View()
	found, census := inventory.Find(view, filter, now)
	inventory.Sort(found, order)
	list := IdentityList{Total: len(found), Identities: cut(found, page), Census: census}
	inventory.AddMeta(view, list.Identities)
	list.Unreachable = s.addLastUse(r, list.Identities)
	return list, nil
}

func (s *server) addLastUse(r *http.Request, list []*inventory.Identity) []Unreachable {
	question := lastUseQuestion{Hashes: map[string]string{}}
	for _, id := range list {
		question.Places = append(question.Places, inventory.Place{File: id.File, Position: id.Position})
		question.Hashes[id.File] = s.fileVersion(id.File).Hash
	}
	answers, unreachable := askAll(r, s, s.calls.lastUse, question)
	for _, a := range answers {
		for i, seconds := range a.reply[:min(len(a.reply), len(list))] {
			if at := time.Unix(seconds, 0).UTC(); seconds != 0 && at.After(list[i].LastUse) {
				list[i].LastUse, list[i].LastUseNode = at, a.Name
			}
		}
	}
	return unreachable
}

func (s *server) lastUseHere(_ context.Context, question lastUseQuestion) ([]int64, error) {
	times := s.LastUse.At(question.Places)
	for i, place := range question.Places {
		if s.fileVersion(place.File).Hash != question.Hashes[place.File] {
			times[i] = 0
		}
	}
	return times, nil
}
