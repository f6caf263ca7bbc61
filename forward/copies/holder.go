package copies

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/internal/pause"
	"feedgate/store/spool"
)

const (
	noteFormat = 1
	// saveEvery bounds the syncs of a copy's state. With beat, it also bounds what a takeover after a power cut repeats.
	saveEvery = 500 * time.Millisecond
	// quietAfter is how long an owner may say nothing and still count as running.
	quietAfter = time.Second
)

// holder is the part that keeps other nodes' data, and takes it over.
type holder struct {
	Options
	claims    *claimRecords
	forwarder *forward.Forwarder
	announce  func(context.Context) // tells the other nodes what this one owes
	listener  net.Listener
	refusing  atomic.Bool // this node is being drained
	wake      chan struct{}

	changing sync.Mutex // held while a copy is begun, ended or given another session, and taken before mu

	mu      sync.Mutex
	active  map[string]*held // by the owner's spool id
	retired []*held          // those that take no more data, and are being taken over
	problem string           // why a takeover makes no progress, or ""
}

// note is saved with a copy.
type note struct {
	Format  int       `json:"format"`
	Spool   string    `json:"spool"`
	State   state     `json:"state"`
	Heard   time.Time `json:"heard"`
	Retired bool      `json:"retired,omitempty"`
}

// held is one copy. A node that is not the holder has one too, with only the owner's report in it.
type held struct {
	*spool.Copy
	spoolID string

	tidying sync.Mutex // held while the note is saved and files are deleted, and taken before mu

	mu       sync.Mutex
	note     note
	saved    *state // nil until one has been
	savedAt  time.Time
	fit      bool // the state that began the session is saved
	gone     bool // it has been destroyed
	removals []string
	visit    *visit        // the owner's session, or nil
	silence  time.Duration // counted only while this node is in touch with a leader
}

func openHolder(o Options, claims *claimRecords) (*holder, error) {
	h := &holder{Options: o, claims: claims, active: map[string]*held{}, wake: make(chan struct{}, 1)}
	all, err := o.Spool.OpenCopies()
	if err != nil {
		return nil, err
	}
	for _, c := range all {
		text, err := c.Note()
		if err != nil {
			return nil, err
		} else if text == nil { // it was never used, or was being deleted
			c.Destroy()
			continue
		}
		loaded := &held{Copy: c}
		if err := json.Unmarshal(text, &loaded.note); loaded.note.Format > noteFormat {
			return nil, spool.NewerFormat("the copy "+c.Name(), loaded.note.Format, noteFormat)
		} else if err != nil || !spool.IsID(loaded.note.Spool) {
			o.Logger.Error("the note of a copy is damaged, so all of it will be delivered from here", "copy", c.Name())
			loaded.note = note{Format: noteFormat, Spool: c.Name(), Retired: true, State: state{report: report{Node: "an unknown node"}}}
		}
		loaded.spoolID, loaded.saved = loaded.note.Spool, new(loaded.note.State)
		if loaded.note.Retired || h.active[loaded.spoolID] != nil {
			h.retired = append(h.retired, loaded)
		} else {
			h.active[loaded.spoolID] = loaded
		}
	}
	h.listener = o.Cluster.ListenForCopies()
	cluster.Handle(o.Cluster, callAsk, h.answer)
	return h, nil
}

// run takes copied, which reports whether what this node has taken over is safe on another.
func (h *holder) run(ctx context.Context, copied func(orAlone bool) bool) {
	var group sync.WaitGroup
	group.Go(func() { h.accept(ctx) })
	group.Go(func() { h.keepWatching(ctx) })
	group.Go(func() { h.keepTakingOver(ctx, copied) })
	for hadRoom := time.Now(); pause.For(ctx, beat/2, nil); {
		spare := int64(0)
		for _, c := range h.activeCopies() {
			_ = c.tidy(false) // the next session, or the next zip, finds out
			if c.canSpare() {
				spare += c.Size()
			}
		}
		if h.Spool.CanSpare(spare); !h.Spool.ShortOfDisk() {
			hadRoom = time.Now()
		} else if h.giveWay(hadRoom.Add(beat / 2)) {
			hadRoom = time.Now()
		}
	}
	group.Wait()
	for _, c := range h.activeCopies() {
		_ = c.tidy(true)
	}
}

func (h *holder) activeCopies() []*held {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Values(h.active))
}

func (h *holder) allCopies() []*held {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.AppendSeq(slices.Clone(h.retired), maps.Values(h.active))
}

func (h *holder) copyOf(spoolID string) *held {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.active[spoolID]
}

func (h *holder) newHeld(spoolID string) (*held, error) {
	c, err := h.Spool.NewCopy()
	return &held{Copy: c, spoolID: spoolID, note: note{Format: noteFormat, Spool: spoolID}}, err
}

func (c *held) read() note {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.note
}

// heard reports whether the owner has a session that is in use.
func (c *held) heard() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.visit != nil && c.visit.ctx.Err() == nil && time.Since(c.note.Heard) < quietAfter
}

// canSpare is false for the copy of a silent owner, which may be the only one.
func (c *held) canSpare() bool { return c.Size() > 0 && c.heard() }

// owes reports whether the copy may have anything that is undelivered.
func (c *held) owes() bool {
	released := c.read().State.Released
	return len(c.Kept()) > 0 || slices.ContainsFunc(c.Spans(), func(s spool.Span) bool { return s.To.Offset > released })
}

// mustClaim reports whether a takeover needs this copy: for its data, or for a report that shows an older copy to be delivered.
func (c *held) mustClaim() bool { return c.owes() || c.read().State.Complete }

// tidy saves the latest state, if that is due or now is set, and deletes what the state lets go of. On a full disk it
// fails and still deletes, or else the disk would stay full.
func (c *held) tidy(now bool) (err error) {
	c.tidying.Lock()
	defer c.tidying.Unlock()
	c.mu.Lock()
	n, removals, gone := c.note, c.removals, c.gone
	unsaved := n.State.NodeID != "" && (c.saved == nil || !n.State.sameAs(*c.saved) || now && n.State.Version.compare(c.saved.Version) != 0)
	if gone || unsaved && !now && time.Since(c.savedAt) < saveEvery {
		c.mu.Unlock()
		return nil
	}
	c.removals = nil
	c.mu.Unlock()
	if unsaved {
		err = c.save(n)
	}
	for _, name := range removals {
		c.RemoveKept(name)
	}
	c.Release(n.State.Released)
	return err
}

// save is called with tidying held.
func (c *held) save(n note) error {
	text, err := json.Marshal(n)
	if err == nil {
		err = c.SaveNote(text)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.savedAt = time.Now(); err == nil {
		c.saved, c.fit = &n.State, true
	}
	return err
}

// endVisit returns once nothing of the owner's session touches the copy. The caller holds changing.
func (c *held) endVisit() {
	c.mu.Lock()
	v := c.visit
	c.visit = nil
	c.mu.Unlock()
	if v != nil {
		v.end()
		v.users.Wait()
	}
}

func (c *held) destroy() {
	c.tidying.Lock()
	defer c.tidying.Unlock()
	c.mu.Lock()
	c.gone = true
	c.mu.Unlock()
	c.Destroy()
}

// discard deletes a copy, unless only is set and is no longer its session.
func (h *holder) discard(c *held, only *visit) {
	h.changing.Lock()
	defer h.changing.Unlock()
	c.mu.Lock()
	stands := only == nil || c.visit == only
	c.mu.Unlock()
	if !stands || h.copyOf(c.spoolID) != c {
		return
	}
	c.endVisit()
	h.mu.Lock()
	delete(h.active, c.spoolID)
	h.mu.Unlock()
	c.destroy()
}

// giveWay deletes the largest copy whose owner has been heard since the disk ran short, and so will copy its data elsewhere.
func (h *holder) giveWay(since time.Time) bool {
	spare := slices.DeleteFunc(h.activeCopies(), func(c *held) bool { return !c.canSpare() || c.read().Heard.Before(since) })
	if len(spare) == 0 {
		return false
	}
	c := slices.MaxFunc(spare, func(a, b *held) int { return cmp.Compare(a.Size(), b.Size()) })
	h.Logger.Warn("a copy is deleted to make room for this node's own data", "owner", c.read().State.Node, "bytes", c.Size())
	h.discard(c, nil)
	return true
}

// retire durably closes a copy to its owner, and queues it to be taken over.
func (h *holder) retire(c *held) error {
	h.changing.Lock()
	defer h.changing.Unlock()
	if h.copyOf(c.spoolID) != c {
		return nil
	}
	c.endVisit()
	_ = c.tidy(true) // for its deletions; the note is saved below
	return h.queue(c)
}

func (h *holder) queue(c *held) error {
	c.tidying.Lock()
	defer c.tidying.Unlock()
	n := c.read()
	n.Retired = true
	if err := c.save(n); err != nil {
		return err
	}
	c.mu.Lock()
	c.note = n
	c.mu.Unlock()
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.active[c.spoolID] == c {
		delete(h.active, c.spoolID)
	}
	if c.owes() {
		h.Logger.Warn("taking over undelivered data", "from", n.State.Node)
	}
	h.retired = append(h.retired, c)
	raise(h.wake)
	return nil
}
