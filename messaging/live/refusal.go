package live

import (
	"errors"
	"net/http"
	"time"

	"feedgate/auth"
	"feedgate/messaging/topics"
)

// Refusal returns what to tell a device of an error, which may be the engine's. An unknown error's text is withheld.
func Refusal(err error) *auth.Refusal {
	if refusal, ok := errors.AsType[*auth.Refusal](err); ok {
		return refusal
	}
	refusal := &auth.Refusal{Reason: err.Error()}
	switch {
	case errors.Is(err, topics.ErrOff):
		refusal.HTTPStatus = http.StatusNotImplemented
	case errors.Is(err, topics.ErrUnavailable), errors.Is(err, topics.ErrNotFound): // deleted under a publisher
		refusal.HTTPStatus, refusal.RetryAfter = http.StatusServiceUnavailable, time.Second
	case errors.Is(err, topics.ErrTooLarge):
		refusal.HTTPStatus = http.StatusRequestEntityTooLarge
	case errors.Is(err, topics.ErrTooMany), errors.Is(err, topics.ErrSlow):
		refusal.HTTPStatus = http.StatusTooManyRequests
	case errors.Is(err, topics.ErrInvalid):
		refusal.HTTPStatus = http.StatusBadRequest
	case errors.Is(err, errSilent):
		refusal.HTTPStatus = http.StatusRequestTimeout
	default:
		refusal.HTTPStatus, refusal.Reason = http.StatusInternalServerError, "the request could not be handled; try again"
	}
	return refusal
}
