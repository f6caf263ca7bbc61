package backlog

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"feedgate/forward/aggregate"
	"feedgate/forward/internal/digest"
)

// Inquiry is what a worker has learned of why the zip at the head of a queue fails. A restart forgets it.
type Inquiry struct {
	Millis   int64 // of the zip, and of the halves that it is split into
	Failures int   // in a row, of the present head
	// Strikes are the failures that came after another delivery, since the destination last stumbled. Deliveries and
	// Stumbles are its counts at the last failure.
	Strikes              int
	Deliveries, Stumbles int64
	Witnessed            bool // the zip was split for its strikes
	// TooLarge and Fits are the smallest aggregate that was refused for its size, and the largest that was taken since.
	TooLarge, Fits int64
}

// Blame notes why the queue of a feed is held.
func (st *Store) Blame(k aggregate.Key, why Report) {
	st.mu.Lock()
	defer st.mu.Unlock()
	if q := st.queues[k.ID()]; q != nil {
		q.cause = why
	}
}

// Split puts two halves of a held zip in its place. a is its aggregate.
func (st *Store) Split(ctx context.Context, p Zip, a *aggregate.Aggregate) error {
	halves, err := a.Halves()
	if err != nil {
		return err
	}
	var zips [2]Zip
	var temps [2]string
	for i, half := range halves {
		if zips[i], temps[i], err = st.pack(ctx, half); err != nil {
			break
		}
		defer func() { _ = st.fs.Remove(temps[i]) }()
	}
	st.files.Lock()
	defer st.files.Unlock()
	if err != nil || !st.Queued(p) { // an operator may have moved it meanwhile
		return err
	}
	for i := range zips {
		if err := st.enqueue(temps[i], zips[i], 0, func() {}); err != nil {
			return err
		}
	}
	return st.remove(p)
}

// HeldFeed sums up one queue.
type HeldFeed struct {
	ID string // names it to operators, in the whole cluster
	Report
	aggregate.Tally
	Dir  string
	Zips []Zip // oldest first
}

// HeldFeeds returns the queues that have any zip, in no order.
func (st *Store) HeldFeeds() (all []HeldFeed, err error) {
	st.mu.Lock()
	causes := map[string]Report{}
	for id, q := range st.queues {
		causes[id] = q.cause
	}
	st.mu.Unlock()
	for id, cause := range causes {
		h := HeldFeed{ID: "held-" + digest.Hex(st.spool.ID()+filepath.Base(st.dir)+id, 6), Report: cause, Dir: st.queueDir(id)}
		failure := st.zips(h.Dir, func(p Zip) { h.Zips, h.Tally = append(h.Zips, p), h.Plus(p.Tally) })
		if !errors.Is(failure, fs.ErrNotExist) { // or else it has just been delivered
			err = cmp.Or(err, failure)
		}
		if len(h.Zips) == 0 {
			continue
		}
		slices.SortFunc(h.Zips, Zip.Compare)
		if h.Message == "" {
			key := st.keyOf(h.Zips[len(h.Zips)-1])
			h.Feed, h.Type, h.Message = key.Feed, key.Type, "it has not been tried since it was queued, or since this node started"
		}
		h.Time = h.Zips[0].oldest().UTC()
		all = append(all, h)
	}
	return all, err
}

// keyOf reads only the end of a held zip. The key is empty if it cannot.
func (st *Store) keyOf(p Zip) aggregate.Key {
	var a aggregate.Aggregate
	if file, err := st.fs.Open(st.heldPath(p)); err == nil {
		_ = a.ReadZip(file, p.Size)
		_ = file.Close()
	}
	return a.Key
}

// Redirect moves a held zip into its queue in another store. Only one caller at a time may use two stores at once.
func (st *Store) Redirect(p Zip, to *Store) error {
	st.files.Lock()
	defer st.files.Unlock()
	if st.missing(st.heldPath(p)) { // it has just been delivered or split
		return fs.ErrNotExist
	}
	to.files.Lock()
	defer to.files.Unlock()
	return to.enqueue(st.heldPath(p), p, 0, func() { st.dequeued(p) })
}
