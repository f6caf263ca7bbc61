package forward

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// destination takes aggregates. deliver is called concurrently, but never twice at once for one feed and type.
//
// It returns nil only once the destination has the whole aggregate durably. An error from reading the aggregate is
// passed on, wrapped or not. An unreachable error pauses the destination; a permanent *refusal sets the aggregate
// aside; after any other, that feed is held and retried while the rest go on.
type destination interface {
	deliver(ctx context.Context, a *aggregate) error
}

// target is a destination with what its route needs to know of it.
type target struct {
	destination
	name     string
	address  string // recognises the destination when its name changes
	workers  int
	maxDelay time.Duration
}

// unreachable is a failure that cannot depend on what was being sent.
type unreachable struct{ error }

func (u unreachable) Unwrap() error { return u.error }

func isUnreachable(err error) bool { return errors.As(err, new(unreachable)) }

// refusal is a destination's answer other than success.
type refusal struct {
	httpStatus, stroomStatus int
	message                  string
	permanent                bool
	retryAfter               time.Duration
}

func (r *refusal) Error() string {
	if r.httpStatus == 0 {
		return r.message
	}
	return fmt.Sprintf("HTTP %d: %s", r.httpStatus, r.message)
}

// refusalOf returns the refusal in err, or an empty one.
func refusalOf(err error) *refusal {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r
	}
	return &refusal{}
}

// removed stands in for a destination that has left the settings, so that its backlog is set aside.
type removed struct{}

func (removed) deliver(context.Context, *aggregate) error {
	return &refusal{permanent: true, message: "the destination was removed from the settings before this was delivered"}
}
