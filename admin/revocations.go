package admin

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"feedgate/store/identity"
	"feedgate/store/identity/dn"
)

const revocationWait = 30 * time.Second

// CredentialChoice names identities by one of an id, a data feed key and a DN.
type CredentialChoice struct {
	ID  string `json:"id,omitempty"`
	Key string `json:"key,omitempty"`
	DN  string `json:"dn,omitempty"`
	// Owner narrows a DN to one of its owners, and helps to find a key that feedgate did not make.
	Owner string `json:"owner,omitempty"`
}

// Revocation is one identity that is out of force whatever the files say.
type Revocation struct {
	ID    string    `json:"id"`
	Type  string    `json:"type"`
	Owner string    `json:"owner"`
	DN    string    `json:"dn,omitempty"`
	File  string    `json:"file"` // where it was listed then
	Time  time.Time `json:"time"`
	By    string    `json:"by"`
}

func shownRevocation(r *identity.Revocation) Revocation {
	return Revocation{r.Credential.ID(), r.Type, r.Owner, r.DN, r.File, r.Time.UTC(), r.By}
}

// RevocationList is one page of the revocations, latest first.
type RevocationList struct {
	Total       int          `json:"total"`
	Revocations []Revocation `json:"revocations"`
}

// RevocationChange is what was revoked, or is no longer.
type RevocationChange struct {
	Revocations []Revocation `json:"revocations"`
	Nodes       []Arrival    `json:"nodes"`
}

func (s *server) listRevocations(r *http.Request) (any, error) {
	q := queryOf(r)
	var all []Revocation
	for _, revocation := range s.Store.View().Revocations() {
		if cmp.Or(q.Get("owner"), revocation.Owner) == revocation.Owner {
			all = append(all, shownRevocation(revocation))
		}
	}
	slices.SortFunc(all, func(a, b Revocation) int { return cmp.Or(b.Time.Compare(a.Time), cmp.Compare(a.ID, b.ID)) })
	return RevocationList{len(all), cut(all, q.page())}, q.err
}

// changeRevocations revokes, or undoes that. Either may be repeated.
func (s *server) changeRevocations(undo bool) endpoint {
	return func(r *http.Request) (any, error) {
		ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
		defer cancel()
		chosen, err := s.chooseCredentials(r.WithContext(ctx))
		if err != nil {
			return nil, err
		}
		var change RevocationChange
		for _, c := range chosen {
			was := s.Store.View().Revocation(c.Credential)
			if undo && was == nil {
				continue
			} else if undo {
				err = s.Store.UndoRevocation(ctx, c.Credential)
			} else {
				err = s.Store.Revoke(ctx, *c)
			}
			if err != nil {
				return nil, err
			}
			s.Logger.Warn("an operator has changed a revocation", "id", c.Credential.ID(), "owner", c.Owner, "revoked", !undo, "by", c.By)
			change.Revocations = append(change.Revocations, shownRevocation(cmp.Or(was, c)))
		}
		if len(change.Revocations) == 0 {
			return nil, fail(http.StatusNotFound, "that identity is not revoked; `feedgate revocations` lists those that are")
		}
		change.Nodes, err = s.awaitState(r.Context(), "the change", revocationWait)
		return change, err
	}
}

// chooseCredentials returns the revocations that a request's choice stands for, whether or not they exist yet.
func (s *server) chooseCredentials(r *http.Request) ([]*identity.Revocation, error) {
	var choice CredentialChoice
	if readJSON(r, &choice) != nil || len(slices.DeleteFunc([]string{choice.ID, choice.Key, choice.DN}, func(text string) bool { return text == "" })) != 1 {
		return nil, fail(http.StatusBadRequest, "the body must be JSON with one of id, key and dn") // the cause may quote a key
	}
	if err := s.Store.CatchUp(r.Context()); err != nil {
		return nil, err
	}
	picks, err := s.picker(r, choice)
	if err != nil {
		return nil, err
	}
	chosen := findCredentials(s.Store.View(), picks)
	for _, c := range chosen {
		if c.Time, c.By = time.Now().UTC(), operatorOf(r).by(); choice.Key != "" {
			c.Key = identity.KeyDigest(strings.TrimSpace(choice.Key))
		}
	}
	switch {
	case len(chosen) == 0 && choice.Key != "":
		return nil, fail(http.StatusNotFound, "no identity has that key; if feedgate did not make it, give its owner too")
	case len(chosen) == 0:
		return nil, fail(http.StatusNotFound, "no key or certificate identity matches; `feedgate identities` lists them with their ids")
	}
	return chosen, nil
}

func (s *server) picker(r *http.Request, choice CredentialChoice) (func(*identity.Revocation) bool, error) {
	switch {
	case choice.Key != "":
		listed, err := s.Gate.IdentitiesOf(r, choice.Key, choice.Owner)
		digest := identity.KeyDigest(strings.TrimSpace(choice.Key))
		return func(c *identity.Revocation) bool {
			return c.Key == digest || slices.ContainsFunc(listed, func(id *identity.Identity) bool { return id.Credential == c.Credential })
		}, err
	case choice.DN != "":
		name, err := dn.Parse(choice.DN)
		if err != nil {
			return nil, statusError{http.StatusBadRequest, err}
		}
		return func(c *identity.Revocation) bool {
			return c.DN == name.String() && cmp.Or(choice.Owner, c.Owner) == c.Owner
		}, nil
	}
	id := strings.ToLower(strings.TrimSpace(choice.ID))
	if !identity.IsID(id) {
		return nil, statusError{http.StatusBadRequest, errors.New("an id has 12 hex digits, as `feedgate identities` shows it")}
	}
	return func(c *identity.Revocation) bool {
		return c.Credential.ID() == id && cmp.Or(choice.Owner, c.Owner) == c.Owner
	}, nil
}

// findCredentials looks in the revocations too, since one outlasts its file.
func findCredentials(view *identity.View, picks func(*identity.Revocation) bool) (found []*identity.Revocation) {
	seen := map[identity.Credential]bool{{}: true}
	consider := func(c identity.Revocation) {
		if !seen[c.Credential] && picks(&c) {
			seen[c.Credential], found = true, append(found, &c)
		}
	}
	for _, revocation := range view.Revocations() {
		consider(*revocation)
	}
	for file := range view.Files() {
		for _, e := range file.Entries() {
			consider(identity.Revocation{Credential: e.Credential, Type: e.Type, Owner: e.Owner, DN: e.DN, File: file.Name})
		}
	}
	return found
}
