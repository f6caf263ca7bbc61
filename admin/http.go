package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"feedgate/auth"
	"feedgate/cluster"
	"feedgate/internal/units"
)

const (
	maxRequestSize = 1 << 20
	usualPageSize  = 100
	// MaxPageSize is the largest limit of a list.
	MaxPageSize = 10000
)

// endpoint answers with JSON: the value, or {"error": "..."}.
type endpoint func(r *http.Request) (any, error)

func (e endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxRequestSize)
	if reply, err := e(r); err != nil {
		writeError(w, err)
	} else {
		writeJSON(w, http.StatusOK, reply)
	}
}

func text(contentType, body string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		_, _ = io.WriteString(w, body) // the client has gone
	})
}

// statusError is an error with its HTTP status. Any other error is a 503.
type statusError struct {
	code int
	error
}

func (e statusError) Unwrap() error { return e.error }

func fail(code int, format string, args ...any) error {
	return statusError{code, fmt.Errorf(format, args...)}
}

func statusOf(err error) int {
	if refusal, ok := errors.AsType[*auth.Refusal](err); ok { // such as a revocation in the middle of a body
		return refusal.HTTPStatus
	}
	if errors.As(err, new(*cluster.UpgradeError)) {
		return http.StatusConflict
	}
	known := statusError{code: http.StatusServiceUnavailable}
	errors.As(err, &known)
	return known.code
}

func writeError(w http.ResponseWriter, err error) {
	if statusOf(err) == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	writeJSON(w, statusOf(err), map[string]string{"error": err.Error()})
}

func writeJSON(w http.ResponseWriter, code int, value any) {
	body, err := json.Marshal(value)
	if err != nil {
		writeError(w, statusError{http.StatusInternalServerError, err})
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(code)
	_, _ = w.Write(append(body, '\n')) // the client has gone
}

func readJSON(r *http.Request, into any) error {
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return fail(http.StatusBadRequest, "the body is not the JSON that this call takes: %w", err)
	}
	return nil
}

// query reads parameters, and keeps the last fault in err. An empty parameter is one not given.
type query struct {
	url.Values
	err error
}

func queryOf(r *http.Request) *query { return &query{Values: r.URL.Query()} }

func (q *query) reject(name, wanted string) {
	q.err = fail(http.StatusBadRequest, "%s must be %s", name, wanted)
}

func (q *query) number(name string, usual, least, most int) int {
	if q.Get(name) == "" {
		return usual
	}
	n, err := strconv.Atoi(q.Get(name))
	if err != nil || n < least || n > most {
		q.reject(name, fmt.Sprintf("a number from %d to %d", least, most))
		return usual
	}
	return n
}

// choice returns the first of the choices unless the parameter names another.
func (q *query) choice(name string, choices ...string) string {
	given := q.Get(name)
	if slices.Contains(choices, given) {
		return given
	} else if given != "" {
		q.reject(name, "one of "+strings.Join(choices, ", "))
	}
	return choices[0]
}

func (q *query) flag(name string) bool { return q.choice(name, "false", "true") == "true" }

// moment reads an RFC 3339 time, or a duration from now.
func (q *query) moment(name string, now time.Time) time.Time {
	if q.Get(name) == "" {
		return time.Time{}
	}
	var ahead units.Duration
	if ahead.UnmarshalText([]byte(q.Get(name))) == nil {
		return now.Add(ahead.Std())
	}
	at, err := time.Parse(time.RFC3339, q.Get(name))
	if err != nil {
		q.reject(name, "a time such as 2030-01-31T18:00:00Z, or a duration from now such as 12h")
	}
	return at
}

type page struct{ offset, limit int }

func (q *query) page() page {
	return page{q.number("offset", 0, 0, math.MaxInt32), q.number("limit", usualPageSize, 1, MaxPageSize)}
}

// cut never returns nil, which JSON would write as null.
func cut[T any](list []T, p page) []T {
	list = list[min(p.offset, len(list)):]
	return append([]T{}, list[:min(p.limit, len(list))]...)
}
