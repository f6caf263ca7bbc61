package forward

import (
	"fmt"
	"time"

	"feedgate/forward/backlog"
)

// Status describes one destination. Bytes are uncompressed, and include the meta. A time that does not apply is zero.
type Status struct {
	Name    string `json:"name"`
	Address string `json:"address,omitempty"` // a URL without its query, a path, or a topic
	Local   bool   `json:"local,omitempty"`   // it is a directory
	Paused  bool   `json:"paused,omitempty"`
	// MaxAggregateBytes is set while aggregates are kept small, because the destination has refused larger ones.
	MaxAggregateBytes int64 `json:"maxAggregateBytes,omitempty"`
	Removed           bool  `json:"removed,omitempty"`   // it has left the settings, and some of its data is still here
	InDataDir         bool  `json:"inDataDir,omitempty"` // it is a directory that would be lost with this node's disk

	BacklogItems int64     `json:"backlogItems"` // still to be delivered, held ones included
	BacklogBytes int64     `json:"backlogBytes"`
	Oldest       time.Time `json:"oldest,omitzero"` // when the oldest of them was received
	HeldItems    int64     `json:"heldItems"`       // of feeds that are being retried
	HeldFeeds    int       `json:"heldFeeds"`
	FailedItems  int64     `json:"failedItems"` // set aside until an operator retries them
	FailedBytes  int64     `json:"failedBytes"`

	DeliveredItems int64     `json:"deliveredItems"` // kept across restarts
	DeliveredBytes int64     `json:"deliveredBytes"`
	LastDelivery   time.Time `json:"lastDelivery,omitzero"`
	LastError      string    `json:"lastError,omitempty"` // cleared by a delivery that leaves no feed held
	LastErrorTime  time.Time `json:"lastErrorTime,omitzero"`
	NextRetry      time.Time `json:"nextRetry,omitzero"`
}

// Status describes each destination, in order of name. It reads no file.
func (f *Forwarder) Status() []Status {
	all := make([]Status, 0, len(f.allRoutes()))
	for _, r := range f.allRoutes() {
		if s := r.status(); !s.Removed || s.BacklogItems+s.FailedItems > 0 {
			all = append(all, s)
		}
	}
	return all
}

// status reads in the direction that data moves, so an item on its way may count twice but is never missed.
func (r *route) status() Status {
	waiting, oldest := r.tracker.Summary(r.end())
	held, failed, feeds, oldestHeld := r.kept.Summary()
	delivered := r.tracker.Delivered()
	s := Status{
		Name: r.Name, Removed: r.removed(), InDataDir: r.InDataDir,
		Address: r.Shown, Local: r.Local, Paused: r.paused(), MaxAggregateBytes: r.tracker.Learned(),
		BacklogItems: waiting.Items + held.Items, BacklogBytes: waiting.Bytes + held.Bytes, Oldest: backlog.Earliest(oldest, oldestHeld),
		HeldItems: held.Items, HeldFeeds: feeds, FailedItems: failed.Items, FailedBytes: failed.Bytes,
		DeliveredItems: delivered.Items, DeliveredBytes: delivered.Bytes, NextRetry: r.kept.Due.Next(),
	}
	if next := r.tracker.Ready.Next(); next.After(time.Now()) {
		s.NextRetry = backlog.Earliest(s.NextRetry, next)
	}
	if r.health.describe(&s); s.Paused {
		s.LastError, s.LastErrorTime, s.NextRetry = "", time.Time{}, time.Time{}
	}
	return s
}

func (s Status) waiting() string {
	text := fmt.Sprintf("%d items still wait for destination %q", s.BacklogItems, s.Name)
	if s.Paused {
		text += ", which is paused"
	} else if s.LastError != "" {
		text += ": " + s.LastError
	}
	return text
}
