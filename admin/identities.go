package admin

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"feedgate/admin/inventory"
	"feedgate/internal/units"
	"feedgate/store/identity/issue"
)

const usualKeyLife = units.Duration(26 * time.Hour)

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
		ExpiresAfter: q.moment("expiresAfter", now), ExpiresBy: q.moment("expiresBy", now),
	}
	page, byOwner := q.page(), q.choice("sort", "expiry", "owner") == "owner"
	if q.err != nil {
		return nil, q.err
	}
	found, census := inventory.Find(s.View(), filter, now)
	inventory.Sort(found, byOwner)
	list := IdentityList{Total: len(found), Identities: cut(found, page), Census: census}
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

// KeyRequest describes a data feed key to issue.
type KeyRequest struct {
	Owner     string            `json:"owner"`
	ExpiresIn units.Duration    `json:"expiresIn,omitempty"`
	Algorithm string            `json:"algorithm,omitempty"`
	Meta      map[string]string `json:"meta,omitempty"`
}

// IssuedKey holds the only copy of a new key.
type IssuedKey struct {
	Key    string    `json:"key"`
	File   string    `json:"file"`
	Expiry time.Time `json:"expiry"`
	Nodes  []Arrival `json:"nodes"`
}

// issueKey returns the key once its file is committed, even if some node is slow to have it.
func (s *server) issueKey(r *http.Request) (any, error) {
	var wanted KeyRequest
	if err := readJSON(r, &wanted); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
	defer cancel()
	made, err := s.makeKey(ctx, wanted)
	if err != nil {
		return nil, err
	}
	if err := s.Store.Put(ctx, made.FileName, made.Data, time.Now(), 0, operatorOf(r).by()); err != nil {
		return nil, fmt.Errorf("no key was issued; if %s appears later, nobody has its key: %w", made.FileName, err)
	}
	nodes, _ := s.awaitEverywhere(r.Context(), s.fileVersion(made.FileName), keyWait)
	return IssuedKey{made.Key, made.FileName, made.Expiry, nodes}, nil
}

func (s *server) makeKey(ctx context.Context, wanted KeyRequest) (issue.Identity, error) {
	select {
	case s.issuing <- struct{}{}:
		defer func() { <-s.issuing }()
	case <-ctx.Done():
		return issue.Identity{}, fmt.Errorf("too many keys are being issued: %w", ctx.Err())
	}
	options := issue.Options{
		Owner: wanted.Owner, OwnerMetaKey: s.Identity.OwnerMetaKey, Expiry: time.Now().Add(cmp.Or(wanted.ExpiresIn, usualKeyLife).Std()),
	}
	for key, value := range wanted.Meta {
		options.Meta = append(options.Meta, key+"="+value)
	}
	made, err := issue.Key(issue.KeyOptions{Options: options, Algorithm: wanted.Algorithm})
	if err != nil {
		return made, statusError{http.StatusBadRequest, err}
	}
	return made, nil
}
