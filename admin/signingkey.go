package admin

import (
	"errors"
	"net/http"

	"feedgate/auth/oauth"
)

func (s *server) rotateSigningKey(r *http.Request) (any, error) {
	var request struct {
		EndTokens bool `json:"endTokens"`
	}
	if err := readJSON(r, &request); err != nil {
		return nil, err
	}
	if s.OAuth == nil {
		return nil, fail(http.StatusConflict, "the built-in OAuth2 server is off, so there is no signing key")
	}
	rotation, err := s.OAuth.Rotate(r.Context(), request.EndTokens)
	if errors.Is(err, oauth.ErrSuppliedKey) {
		err = statusError{http.StatusConflict, err}
	}
	return rotation, err
}
