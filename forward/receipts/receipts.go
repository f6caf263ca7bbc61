// Package receipts remembers what became of each request, so that an operator can follow a receipt id.
//
// It keeps one record for each aggregate that is delivered, set aside or discarded, and one for each run of alike
// requests, with the receipt ids packed into it. The records are an aid and not the data: nothing waits for them, and
// they are dropped rather than fill a disk.
package receipts

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"feedgate/internal/pause"
)

const (
	queueLength = 32 << 10
	writeEvery  = 100 * time.Millisecond
	longestText = 500
)

// Request is the outcome of one request.
type Request struct {
	ID      string
	Sender  string
	Client  netip.Addr
	Feed    string
	Items   int
	Feeds   []Feed // set in place of Feed if there are several
	Dropped int
	Copies  int
	Status  int
	Reason  string // "" if it was accepted
}

// Journal is safe for concurrent use. A nil one records nothing.
type Journal struct {
	accepted, refused *files
	hasRoom           func() bool
	logger            *slog.Logger
	complaints        rate.Sometimes
	wanted            atomic.Pointer[[]Wanted]
	wake              chan struct{}

	writing sync.Mutex // held while queued requests are written
	spare   []Request

	mu      sync.Mutex
	queue   []Request
	dropped int
}

// Open returns nil if the settings keep no records. Nothing is written while hasRoom is false.
func Open(c Config, dir string, hasRoom func() bool, logger *slog.Logger) (_ *Journal, err error) {
	if err := c.Validate(); err != nil || c.KeepFor == 0 {
		return nil, err
	}
	j := &Journal{hasRoom: hasRoom, logger: logger, complaints: rate.Sometimes{Interval: time.Minute}, wake: make(chan struct{}, 1)}
	j.wanted.Store(new([]Wanted))
	// Strangers can be refused without end, and must not push out the records of what was accepted.
	share := int64(c.MaxSize) / 8
	if j.refused, err = openFiles(filepath.Join(dir, "refused"), share, c.KeepFor.Std()); err == nil {
		j.accepted, err = openFiles(filepath.Join(dir, "accepted"), int64(c.MaxSize)-share, c.KeepFor.Std())
	}
	return j, err
}

// SetDestinations names those that the requests from now on are for.
func (j *Journal) SetDestinations(wanted []Wanted) {
	if j != nil {
		j.wanted.Store(&wanted)
	}
}

// Note queues a request's record. It never blocks.
func (j *Journal) Note(r Request) {
	if j == nil {
		return
	}
	j.mu.Lock()
	waiting := len(j.queue)
	if waiting < queueLength || r.Reason == "" && waiting < 2*queueLength {
		j.queue = append(j.queue, r)
	} else {
		j.dropped++
	}
	j.mu.Unlock()
	if waiting == 0 {
		select {
		case j.wake <- struct{}{}:
		default:
		}
	}
}

// Record writes an event at once.
func (j *Journal) Record(e Event, ids Set) {
	if j == nil {
		return
	}
	to := j.accepted
	switch e.Time = time.Now().UTC().Truncate(time.Millisecond); e.Kind {
	case Refused:
		to = j.refused
	case Received:
		e.Destinations = *j.wanted.Load()
	}
	if !j.hasRoom() {
		j.complain(errors.New("the disk is at spool.minFreeSpace"))
	} else if err := to.append(e, ids); err != nil {
		j.complain(err)
	}
}

func (j *Journal) complain(err error) {
	j.complaints.Do(func() {
		j.logger.Warn("records for feedgate receipt were dropped; the data is not affected", "err", err)
	})
}

// LastWrite returns when a record of accepted data was last written, or zero.
func (j *Journal) LastWrite() time.Time { return j.accepted.lastWrite() }

// Run writes what is queued and deletes what is old, until ctx ends. End it after the server and the Forwarder.
func (j *Journal) Run(ctx context.Context) error {
	for live := true; live; {
		j.accepted.trim()
		j.refused.trim()
		live = pause.For(ctx, time.Minute, j.wake) && pause.For(ctx, writeEvery, nil)
		j.flush()
	}
	j.accepted.close()
	j.refused.close()
	return nil
}

// alike is what the requests of one record share.
type alike struct {
	sender, feed, reason           string
	client                         netip.Addr
	items, dropped, copies, status int
}

func (j *Journal) flush() {
	j.writing.Lock()
	defer j.writing.Unlock()
	j.mu.Lock()
	batch, dropped := j.queue, j.dropped
	j.queue, j.dropped = j.spare[:0], 0
	j.mu.Unlock()
	if dropped > 0 {
		j.complain(fmt.Errorf("%d requests came faster than they could be written", dropped))
	}
	groups := map[alike]*Set{}
	for i := range batch {
		r := &batch[i]
		id, _ := ParseID(r.ID)
		key := alike{r.Sender, r.Feed, r.Reason, r.Client, r.Items, r.Dropped, r.Copies, r.Status}
		ids := groups[key]
		if ids == nil || r.Feeds != nil {
			ids = new(Set)
		}
		if add(ids, id.tick, id.node); r.Feeds != nil {
			j.Record(key.event(r.Feeds), *ids)
		} else {
			groups[key] = ids
		}
	}
	for key, ids := range groups {
		var feeds []Feed
		if key.feed != "" {
			feeds = []Feed{{key.feed, key.items}}
		}
		j.Record(key.event(feeds), *ids)
	}
	clear(batch)
	j.spare = batch
}

func (a alike) event(feeds []Feed) Event {
	e := Event{Kind: Received, Sender: a.sender, Feeds: feeds, Dropped: a.dropped, Copies: a.copies, Status: a.status, Reason: a.reason[:min(len(a.reason), longestText)]}
	if a.client.IsValid() {
		e.Client = a.client.String()
	}
	if a.reason != "" {
		e.Kind = Refused
	}
	return e
}

// Find returns this node's events for a receipt, oldest first and without their Node.
func (j *Journal) Find(id ID) ([]Found, error) {
	if j == nil {
		return nil, nil
	}
	j.flush()
	found, err := j.accepted.find(id)
	if err != nil || len(found) > 0 {
		return found, err
	}
	return j.refused.find(id)
}
