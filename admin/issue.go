package admin

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"feedgate/internal/units"
	"feedgate/store/identity/issue"
)

const usualKeyLife = units.Duration(26 * time.Hour)

// UsualDNLife is how long the identity of a DN lasts, if no certificate or operator says.
const UsualDNLife = units.Duration(365 * 24 * time.Hour)

// IdentityRequest is common to both types of identity.
type IdentityRequest struct {
	Owner     string            `json:"owner"`
	ExpiresIn units.Duration    `json:"expiresIn,omitempty"`
	Meta      map[string]string `json:"meta,omitempty"`
}

func (s *server) issueOptions(wanted IdentityRequest, usualLife units.Duration) issue.Options {
	o := issue.Options{Owner: wanted.Owner, OwnerMetaKey: s.Identity.OwnerMetaKey, Expiry: time.Now().Add(cmp.Or(wanted.ExpiresIn, usualLife).Std())}
	for key, value := range wanted.Meta {
		o.Meta = append(o.Meta, key+"="+value)
	}
	return o
}

// Issued is a new identity. It holds the only copy of a key.
type Issued struct {
	ID     string    `json:"id"`
	Key    string    `json:"key,omitempty"`
	DN     string    `json:"dn,omitempty"`
	File   string    `json:"file"`
	Expiry time.Time `json:"expiry"`
	Nodes  []Arrival `json:"nodes"`
}

// IssuedFrom describes an identity that is on no node yet.
func IssuedFrom(made issue.Identity) Issued {
	return Issued{made.Credential.ID(), made.Key, made.DN, made.FileName, made.Expiry, []Arrival{}}
}

func (s *server) issueKey(r *http.Request) (any, error) {
	var wanted struct {
		IdentityRequest
		Algorithm string `json:"algorithm"`
	}
	if err := readJSON(r, &wanted); err != nil {
		return nil, err
	}
	return s.issue(r, func(ctx context.Context) (issue.Identity, error) {
		select {
		case s.issuing <- struct{}{}:
			defer func() { <-s.issuing }()
		case <-ctx.Done():
			return issue.Identity{}, fail(http.StatusServiceUnavailable, "too many keys are being issued: %w", ctx.Err())
		}
		return badRequest(issue.Key(issue.KeyOptions{Options: s.issueOptions(wanted.IdentityRequest, usualKeyLife), Algorithm: wanted.Algorithm}))
	})
}

func (s *server) addDN(r *http.Request) (any, error) {
	var wanted struct {
		IdentityRequest
		DN string `json:"dn"`
	}
	if err := readJSON(r, &wanted); err != nil {
		return nil, err
	}
	return s.issue(r, func(context.Context) (issue.Identity, error) {
		return badRequest(issue.DN(wanted.DN, s.issueOptions(wanted.IdentityRequest, UsualDNLife)))
	})
}

func badRequest(made issue.Identity, err error) (issue.Identity, error) {
	if err != nil {
		err = statusError{http.StatusBadRequest, err}
	}
	return made, err
}

// issue returns once the identity's file is committed, even if some node is slow to have it.
func (s *server) issue(r *http.Request, create func(context.Context) (issue.Identity, error)) (Issued, error) {
	ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
	defer cancel()
	made, err := create(ctx)
	if err != nil {
		return Issued{}, err
	}
	issued := IssuedFrom(made)
	if s.Store.View().Revocation(made.Credential) != nil {
		return Issued{}, fail(http.StatusConflict, "that DN is revoked for this owner; `feedgate dn revoke --undo %s` ends that", issued.ID)
	}
	if err := s.Store.Put(ctx, made.FileName, made.Data, time.Now(), 0, operatorOf(r).by()); err != nil {
		return Issued{}, fmt.Errorf("nothing was issued; if %s appears later, delete it: %w", made.FileName, err)
	}
	issued.Nodes, _ = s.awaitFile(r.Context(), s.fileVersion(made.FileName), keyWait)
	return issued, nil
}
