// Package destination is where aggregates go: the interface that a destination meets, and those for HTTP and directories.
package destination

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"feedgate/forward/aggregate"
)

// Destination takes aggregates. Deliver is called concurrently, but never twice at once for one aggregate.Key.
//
// It returns a nil error only once the destination has the whole aggregate durably, with the destination's own name
// for it if there is one. An error from reading the aggregate is passed on, wrapped or not. An Unreachable error pauses
// the destination, and a *Refusal says what else to do. After any other, that feed is held and retried while the rest go on.
type Destination interface {
	Deliver(ctx context.Context, a *aggregate.Aggregate) (receipt string, err error)
}

// Target is a destination with what its route needs to know of it.
type Target struct {
	Destination
	Name     string
	Address  string // recognises the destination when its name changes
	Shown    string // the address without anything secret
	Feed     string // the only one that it takes, or "" for all
	Workers  int
	MaxDelay time.Duration
	Liveness *Liveness // or nil
	// Local means that it is a directory, whose path may well differ between nodes.
	Local     bool
	InDataDir bool // it would be lost with the node's own disk
	// ReadsItems means that one item can make it fail an aggregate without saying so.
	ReadsItems bool
}

// Takes reports whether the destination wants the aggregates of a feed.
func (t Target) Takes(k aggregate.Key) bool { return t.Feed == "" || strings.EqualFold(t.Feed, k.Feed) }

// Unreachable is a failure that cannot depend on what was being sent.
type Unreachable struct{ Cause error }

func (u Unreachable) Error() string { return u.Cause.Error() }

func (u Unreachable) Unwrap() error { return u.Cause }

// IsUnreachable reports whether err is or wraps an Unreachable.
func IsUnreachable(err error) bool { return errors.As(err, new(Unreachable)) }

// Blame is what a failure says about its cause.
type Blame int

// The kinds of blame.
const (
	Unclear  Blame = iota // it is the aggregate's if it lasts while others are taken
	NotData               // the destination or this node is at fault, so nothing may be set aside for it
	AnItem                // some item may be at fault
	Size                  // the aggregate, or some item, is too large
	AllItems              // the aggregate will be refused whenever it is sent
)

// Refusal is a destination's answer other than success.
type Refusal struct {
	HTTPStatus, StroomStatus int
	Message                  string
	Blame                    Blame
	RetryAfter               time.Duration

	cause error // a failure to read the aggregate
}

func (r *Refusal) Unwrap() error { return r.cause }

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
