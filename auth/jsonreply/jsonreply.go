// Package jsonreply reads the small requests, and writes the JSON replies, of TimeBase's and OAuth2's routes.
package jsonreply

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"feedgate/auth"
)

const (
	// MaxBody bounds a request's body.
	MaxBody  = 64 << 10
	readTime = 30 * time.Second
)

// Write sends a value in one write, because a client may read only the first.
func Write(w http.ResponseWriter, status int, value any) {
	body, err := json.Marshal(value)
	if err != nil {
		status, body = http.StatusInternalServerError, []byte(`{"error":"Internal Server Error"}`)
	}
	h := w.Header()
	h.Set("Content-Type", "application/json")
	h.Set("Content-Length", strconv.Itoa(len(body)))
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_, _ = w.Write(body) // the client has gone
}

// Refusal returns what to tell a client of err, and sets the headers that go with it.
func Refusal(w http.ResponseWriter, err error) *auth.Refusal {
	refusal, ok := errors.AsType[*auth.Refusal](err)
	if !ok {
		refusal = &auth.Refusal{HTTPStatus: http.StatusInternalServerError, Reason: "the request could not be handled; try again"}
	}
	if refusal.RetryAfter > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int((refusal.RetryAfter+time.Second-1)/time.Second)))
	}
	return refusal
}

// Refuse returns a refusal with a status.
func Refuse(status int, format string, args ...any) error {
	return &auth.Refusal{HTTPStatus: status, Reason: fmt.Sprintf(format, args...)}
}

// Admit refuses a method other than the given one, and bounds the time that the body may take.
func Admit(w http.ResponseWriter, r *http.Request, method string) error {
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(readTime)) // not every writer has deadlines
	}
	if r.Method != method {
		w.Header().Set("Allow", method)
		return Refuse(http.StatusMethodNotAllowed, "use %s", method)
	}
	return nil
}

// Body reads a body of up to MaxBody bytes.
func Body(r *http.Request) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(r.Body, MaxBody+1))
	switch {
	case err != nil:
		return nil, Refuse(http.StatusBadRequest, "the body was cut off")
	case len(body) > MaxBody:
		return nil, Refuse(http.StatusRequestEntityTooLarge, "the body is larger than %d KiB", MaxBody>>10)
	}
	return body, nil
}
