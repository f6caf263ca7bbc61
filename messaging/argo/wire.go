package argo

import (
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"time"

	"feedgate/messaging/memory"
	"feedgate/messaging/topics"
)

const (
	maxPublishBody = 16 << 20
	maxOtherBody   = 1 << 20
	smallBody      = 64 << 10

	transferTime = 2 * time.Minute
)

// failure is the error member of ARGO's error body.
type failure struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
	Status  string `json:"status"`
}

func (f *failure) Error() string { return f.Message }

func invalid(message string) error {
	return &failure{http.StatusBadRequest, message, "INVALID_ARGUMENT"}
}
func notFound(message string) error { return &failure{http.StatusNotFound, message, "NOT_FOUND"} }
func conflict(message string) error { return &failure{http.StatusConflict, message, "CONFLICT"} }
func internal(message string) error {
	return &failure{http.StatusInternalServerError, message, "INTERNAL_SERVER_ERROR"}
}
func unavailable(message string) error {
	return &failure{http.StatusServiceUnavailable, message, "UNAVAILABLE"}
}

var (
	errUnauthorized = &failure{http.StatusUnauthorized, "Unauthorized", "UNAUTHORIZED"}
	errForbidden    = &failure{http.StatusForbidden, "Access to this resource is forbidden", "FORBIDDEN"}
	errBadBody      = &failure{http.StatusBadRequest, "Invalid Request Body", "BAD_REQUEST"}
	errTooLarge     = &failure{http.StatusRequestEntityTooLarge, "Message size is too large", "INVALID_ARGUMENT"}
	errNoRoute      = notFound("There is no such call")
	errNoPush       = conflict("Push functionality is currently disabled")
)

// about words the engine's errors for a "Topic" or a "Subscription".
func about(what string, err error) error {
	switch {
	case errors.Is(err, topics.ErrNotFound):
		return notFound(what + " doesn't exist")
	case errors.Is(err, topics.ErrExists):
		return &failure{http.StatusConflict, what + " already exists", "ALREADY_EXISTS"}
	}
	return err
}

func asFailure(err error) *failure {
	switch {
	case errors.Is(err, topics.ErrOff):
		return &failure{http.StatusNotImplemented, err.Error(), "NOT_IMPLEMENTED"}
	case errors.Is(err, topics.ErrUnavailable):
		err = unavailable(err.Error())
	case errors.Is(err, memory.ErrTooLarge):
		return &failure{errTooLarge.Code, err.Error(), errTooLarge.Status}
	case errors.Is(err, topics.ErrTooLarge):
		err = errTooLarge
	case errors.Is(err, topics.ErrTooMany):
		err = conflict(err.Error())
	case errors.Is(err, topics.ErrInvalid):
		err = invalid(err.Error())
	}
	if f, ok := errors.AsType[*failure](err); ok {
		return f
	}
	return asFailure(internal("Backend Error"))
}

func (c *call) reply(value any, err error) {
	status, header := http.StatusOK, c.w.Header()
	if err != nil {
		f := asFailure(err)
		status, value = f.Code, map[string]*failure{"error": f}
	}
	if status == http.StatusServiceUnavailable {
		header.Set("Retry-After", "2")
	}
	var body []byte
	if value != nil {
		body, _ = json.Marshal(value) // only strings, numbers and lists of them
	}
	if len(body) > smallBody {
		_ = http.NewResponseController(c.w).SetWriteDeadline(time.Now().Add(transferTime))
	}
	header["Content-Type"] = []string{"application/json; charset=utf-8"}
	header["Content-Length"] = []string{strconv.Itoa(len(body))}
	header["Cache-Control"] = []string{"no-store"}
	c.w.WriteHeader(status)
	_, _ = c.w.Write(body) // the client has gone
}

// limitReading also bounds the server's own reading of a body that a refusal left.
func (c *call) limitReading() {
	if c.r.ContentLength != 0 {
		_ = http.NewResponseController(c.w).SetReadDeadline(time.Now().Add(transferTime))
	}
}

// body reads the request's body, and charges for it as it arrives. It then admits the caller again, so that a slow
// body cannot carry a key past its revocation.
func (c *call) body(limit int64) ([]byte, error) {
	if c.r.ContentLength > limit {
		return nil, errTooLarge
	}
	body, err := c.hold.ReadAll(c.ctx, http.MaxBytesReader(c.w, c.r.Body, limit))
	if err == nil {
		err = c.hold.Take(c.ctx, len(body)) // for what it is parsed into
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, errTooLarge
	} else if err != nil && !memory.IsRefusal(err) {
		return nil, errBadBody
	} else if err != nil {
		return nil, err
	}
	return body, c.admit()
}

// decode reads a JSON body into arguments, or refuses it with ARGO's message for the call.
func (c *call) decode(limit int64, arguments any, message string) error {
	body, err := c.body(limit)
	if err == nil && json.Unmarshal(body, arguments) != nil {
		return invalid(message)
	}
	return err
}
