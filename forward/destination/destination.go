// Package destination is where aggregates go: the interface that a destination meets, and those for HTTP and directories.
package destination

import (
	"context"
	"errors"
	"fmt"
	"time"

	"feedgate/forward/aggregate"
)

// Destination takes aggregates. Deliver is called concurrently, but never twice at once for one feed and type.
//
// It returns nil only once the destination has the whole aggregate durably. An error from reading the aggregate is
// passed on, wrapped or not. An Unreachable error pauses the destination; a permanent *Refusal sets the aggregate
// aside; after any other, that feed is held and retried while the rest go on.
type Destination interface {
	Deliver(ctx context.Context, a *aggregate.Aggregate) error
}

// Target is a destination with what its route needs to know of it.
type Target struct {
	Destination
	Name      string
	Address   string // recognises the destination when its name changes
	InDataDir bool   // it would be lost with the node's own disk
	Workers   int
	MaxDelay  time.Duration
}

// Unreachable is a failure that cannot depend on what was being sent.
type Unreachable struct{ Cause error }

func (u Unreachable) Error() string { return u.Cause.Error() }

func (u Unreachable) Unwrap() error { return u.Cause }

// IsUnreachable reports whether err is or wraps an Unreachable.
func IsUnreachable(err error) bool { return errors.As(err, new(Unreachable)) }

// Refusal is a destination's answer other than success.
type Refusal struct {
	HTTPStatus, StroomStatus int
	Message                  string
	Permanent                bool
	RetryAfter               time.Duration
}

func (r *Refusal) Error() string {
	if r.HTTPStatus == 0 {
		return r.Message
	}
	return fmt.Sprintf("HTTP %d: %s", r.HTTPStatus, r.Message)
}

// RefusalOf returns the refusal in err, or an empty one.
func RefusalOf(err error) *Refusal {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r
	}
	return &Refusal{}
}
