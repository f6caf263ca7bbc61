package argo

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"feedgate/messaging/topics"
)

const (
	maxPublishBody = 16 << 20
	maxOtherBody   = 1 << 20
	// Bodies above smallBody, and pulls, share maxMemory. Parsing takes about three times as much.
	smallBody = 64 << 10
	maxMemory = 128 << 20

	memoryWait   = 10 * time.Second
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

func (c *call) reserve(size int64) error {
	ctx, cancel := context.WithTimeout(c.ctx, memoryWait)
	defer cancel()
	if c.memory.Acquire(ctx, size) != nil {
		return unavailable("Too many large requests are under way; try again")
	}
	c.held += size
	return nil
}

func (c *call) release() {
	if c.held > 0 {
		c.memory.Release(c.held)
		c.held = 0
	}
}

// body reads the request's body. One of unknown length counts as the largest only once it proves not to be small.
func (c *call) body(limit int64) ([]byte, error) {
	length := c.r.ContentLength
	if length > limit {
		return nil, errTooLarge
	}
	var body bytes.Buffer
	body.Grow(int(min(max(length, 0), smallBody)) + bytes.MinRead)
	source := http.MaxBytesReader(c.w, c.r.Body, limit)
	size, err := body.ReadFrom(io.LimitReader(source, smallBody))
	if err == nil && size == smallBody {
		if length < 0 {
			length = limit
		}
		if err := c.reserve(length); err != nil {
			return nil, err
		}
		_, err = body.ReadFrom(source)
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, errTooLarge
	} else if err != nil {
		return nil, errBadBody
	}
	return body.Bytes(), nil
}

// decode reads a JSON body into arguments, or refuses it with ARGO's message for the call.
func (c *call) decode(limit int64, arguments any, message string) error {
	body, err := c.body(limit)
	if err == nil && json.Unmarshal(body, arguments) != nil {
		return invalid(message)
	}
	return err
}
