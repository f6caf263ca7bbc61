package console

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"feedgate/auth"
)

// maxStepBytes leaves room for the largest tokens that providers make.
const maxStepBytes = 64 << 10

// tokens is what a sign-in or a renewal gives the browser.
type tokens struct {
	AccessToken  string `json:"accessToken"`
	RefreshToken string `json:"refreshToken,omitempty"`
	IDToken      string `json:"idToken,omitempty"`
	ExpiresIn    int64  `json:"expiresIn,omitempty"` // seconds
}

type renewal struct {
	RefreshToken string `json:"refreshToken"`
}

// step serves one step of a sign-in, from JSON to JSON. The browser takes 401 as final, and the rest as worth another try.
func step[Request, Reply any](run func(*http.Request, Request) (Reply, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var request Request
		if json.NewDecoder(http.MaxBytesReader(w, r.Body, maxStepBytes)).Decode(&request) != nil {
			writeError(w, refuse(http.StatusBadRequest, "the body must be a JSON object of at most %d KiB", maxStepBytes>>10))
		} else if reply, err := run(r, request); err != nil {
			writeError(w, err)
		} else {
			writeJSON(w, http.StatusOK, reply)
		}
	}
}

func refuse(status int, format string, args ...any) error {
	return &auth.Refusal{HTTPStatus: status, Reason: fmt.Sprintf(format, args...)}
}

// writeError shows only a refusal's words, because the caller is not known yet.
func writeError(w http.ResponseWriter, err error) {
	refusal, ok := errors.AsType[*auth.Refusal](err)
	if !ok {
		refusal = &auth.Refusal{HTTPStatus: http.StatusServiceUnavailable, Reason: "the node cannot sign you in now; try again"}
	}
	writeJSON(w, refusal.HTTPStatus, map[string]string{"error": refusal.Reason})
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // the browser has gone
}
