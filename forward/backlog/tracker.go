// Package backlog knows what one destination has yet to get. A Tracker follows the items that are still in the spool,
// and a Store keeps, as zips, the aggregates that the destination did not take.
package backlog

import (
	"cmp"
	"container/list"
	"maps"
	"sync"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/forward/internal/schedule"
	"feedgate/store/spool"
)

// Limits say when an aggregate is complete: at whichever it reaches first.
type Limits struct {
	Frequency          time.Duration
	MaxItems, MaxBytes int64
	GroupBy            []string
}

// A feedgate with default settings takes zips of up to 64 GiB and 64 MiB of meta, to which it first adds its own.
const (
	mostBytes = 60 << 30
	mostMeta  = spool.MaxMetaBytes
	addedMeta = 2 << 10 // for each item
)

// bounds are what a tracker may hold before reading pauses. They limit its memory, whatever the backlog.
type bounds struct {
	items              int64
	batches, doneFeeds int
}

// Batch is an aggregate in the making, as references into the spool.
type Batch struct {
	aggregate.Tally
	queue     *FeedQueue
	Refs      []spool.Ref
	start     spool.Mark
	metaBytes int64 // as the next receiver will count them
	end       int64
	oldest    time.Time // when its first item was committed
	opened    time.Time // when that was read, by a clock that cannot be set back
	all, age  *list.Element
}

// Aggregate returns the batch with its records, which reader reads.
func (b *Batch) Aggregate(reader *spool.Reader) *aggregate.Aggregate {
	return &aggregate.Aggregate{Key: b.queue.key, Tally: b.Tally, Oldest: b.oldest, Offset: b.start.Offset, Records: reader.Records(b.Refs)}
}

// FeedQueue is the batches of one feed and type. They go one at a time, in order.
type FeedQueue struct {
	key     aggregate.Key
	open    *Batch
	sealed  []*Batch // while there are any, the queue is in the schedule or with a worker
	Backoff schedule.Backoff
}

// Key returns the feed and type.
func (q *FeedQueue) Key() aggregate.Key { return q.key }

// Checkpoint is saved with a destination's position, which is that of its oldest unfinished item.
// It says what has been finished beyond that, so that a restart repeats nothing and knows the backlog at once.
type Checkpoint struct {
	Done      aggregate.Done  `json:"done,omitempty"` // each feed's items before this offset are finished
	Read      spool.Mark      `json:"read"`           // how far the spool had been read
	Waiting   aggregate.Tally `json:"waiting"`        // what was unfinished before Read
	Delivered aggregate.Tally `json:"delivered"`
}

// Tracker sorts the records that a destination has read into batches, and tracks which are finished.
type Tracker struct {
	limits Limits
	most   bounds
	Ready  *schedule.Queue[*FeedQueue]

	mu        sync.Mutex
	read      spool.Mark
	feeds     map[aggregate.Key]*FeedQueue
	batches   list.List // all that are unfinished, oldest first
	open      list.List // those still growing, oldest first
	openItems int64
	pending   aggregate.Tally
	saved     Checkpoint // its Waiting is what has not been read again yet
	learned   int64      // a lower limit of bytes, from a destination that has refused more
	learnedAt time.Time
	finished  int64 // counts batches, to tell when there is something to save
}

// NewTracker goes on from a saved position and its checkpoint.
func NewTracker(limits Limits, at spool.Mark, c Checkpoint) *Tracker {
	if c.Done == nil {
		c.Done = aggregate.Done{}
	}
	t := &Tracker{limits: limits, Ready: schedule.New[*FeedQueue](), feeds: map[aggregate.Key]*FeedQueue{}, saved: c}
	t.most = bounds{items: 250_000, batches: 20_000, doneFeeds: 100_000}
	t.moveTo(at)
	return t
}

func (t *Tracker) moveTo(at spool.Mark) {
	if t.read = at; at.Offset >= t.saved.Read.Offset {
		t.saved.Read, t.saved.Waiting = at, aggregate.Tally{}
	}
}

// Add records that the spool has been read up to at, and takes r, the record that ends there, unless it is nil.
// It reports whether there is room for more.
func (t *Tracker) Add(r *spool.Record, at spool.Mark) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if r != nil {
		key := aggregate.KeyOf(r, t.limits.GroupBy)
		if again := r.At.Offset < t.saved.Read.Offset; !again {
			t.place(key, r)
		} else if r.At.Offset >= t.saved.Done.Before(key) {
			t.saved.Waiting = t.saved.Waiting.Minus(aggregate.Tally{Items: 1, Bytes: r.Size})
			t.place(key, r)
		}
	}
	t.moveTo(at)
	return !t.full()
}

// full is never true while the tracker is empty, as Done only shrinks when the position moves.
func (t *Tracker) full() bool {
	return t.pending.Items >= t.most.items || t.batches.Len() >= t.most.batches ||
		len(t.saved.Done) >= t.most.doneFeeds && t.batches.Len() > 0
}

func (t *Tracker) place(key aggregate.Key, r *spool.Record) {
	q := t.feeds[key]
	if q == nil {
		q = &FeedQueue{key: key}
		t.feeds[key] = q
	}
	maxBytes, metaBytes := t.maxBytes(), int64(len(r.Meta))+r.Manifest.Size+addedMeta
	if q.open != nil && (q.open.Bytes+r.Size > maxBytes || q.open.metaBytes+metaBytes > mostMeta) {
		t.seal(q.open)
	}
	b := q.open
	if b == nil {
		b = &Batch{queue: q, start: r.At, oldest: r.Time, opened: time.Now()}
		b.all, b.age, q.open = t.batches.PushBack(b), t.open.PushBack(b), b
	}
	one := aggregate.Tally{Items: 1, Bytes: r.Size}
	b.Refs, b.end, b.Tally = append(b.Refs, r.Ref), r.Ref.Offset+r.Ref.Length, b.Plus(one)
	t.pending = t.pending.Plus(one)
	b.metaBytes += metaBytes
	t.openItems++
	if b.Items >= t.limits.MaxItems || b.Bytes >= maxBytes {
		t.seal(b)
	}
}

// learnedFor is how long a destination's limit is believed, since its operator may raise it.
const learnedFor = time.Hour

// Learn keeps aggregates within a size for a while.
func (t *Tracker) Learn(maxBytes int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.learned, t.learnedAt = max(1, min(maxBytes, t.maxBytes())), time.Now()
}

// Learned returns the size that Learn was given, or 0 once that has lapsed.
func (t *Tracker) Learned() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.maxBytes()
	return t.learned
}

func (t *Tracker) maxBytes() int64 {
	if t.learned > 0 && time.Since(t.learnedAt) > learnedFor {
		t.learned = 0
	}
	return cmp.Or(t.learned, min(t.limits.MaxBytes, mostBytes))
}

func (t *Tracker) seal(b *Batch) {
	q := b.queue
	t.open.Remove(b.age)
	t.openItems -= b.Items
	if q.open, q.sealed = nil, append(q.sealed, b); len(q.sealed) == 1 {
		t.Ready.Put(q, 0)
	}
}

// SealDue seals the batches that are old at the given time, or that take up too much of the tracker, and returns
// how long it is until the next is due, and whether there is room to read more.
// While a backlog is being read, the time is that of the last record, so that old data still makes full aggregates.
func (t *Tracker) SealDue(now time.Time, caughtUp, all bool) (wait time.Duration, room bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.open.Len() > 0 {
		b := t.open.Front().Value.(*Batch)
		age := now.Sub(b.oldest)
		if caughtUp {
			age = max(age, time.Since(b.opened))
		}
		crowded := t.openItems > t.most.items*3/4 || t.open.Len() > t.most.batches*3/4 || len(t.saved.Done) >= t.most.doneFeeds
		if wait = t.limits.Frequency - age; wait > 0 && !all && !crowded {
			return wait, !t.full()
		}
		t.seal(b)
	}
	return schedule.Forever, !t.full()
}

// Head returns the batch that the worker who took q must finish.
func (t *Tracker) Head(q *FeedQueue) *Batch {
	t.mu.Lock()
	defer t.mu.Unlock()
	return q.sealed[0]
}

// Finish forgets a batch that is durably somewhere else, and schedules the next of its queue.
func (t *Tracker) Finish(b *Batch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	q := b.queue
	t.batches.Remove(b.all)
	t.pending, t.saved.Done[q.key] = t.pending.Minus(b.Tally), b.end
	t.finished++
	q.sealed[0] = nil
	q.sealed, q.Backoff = q.sealed[1:], schedule.Backoff{}
	if len(q.sealed) > 0 {
		t.Ready.Put(q, 0)
	} else if q.open == nil {
		delete(t.feeds, q.key)
	}
}

func (t *Tracker) CountDelivered(n aggregate.Tally) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.saved.Delivered = t.saved.Delivered.Plus(n)
	t.finished++
}

func (t *Tracker) Delivered() aggregate.Tally {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.saved.Delivered
}

// Position returns the mark before which all is finished, and a number that grows with everything finished.
func (t *Tracker) Position() (spool.Mark, int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.oldestMark(), t.finished
}

func (t *Tracker) oldestMark() spool.Mark {
	if front := t.batches.Front(); front != nil {
		return front.Value.(*Batch).start
	}
	return t.read
}

// Checkpoint returns a position and the note to save with it.
func (t *Tracker) Checkpoint() (spool.Mark, Checkpoint) {
	t.mu.Lock()
	defer t.mu.Unlock()
	mark := t.oldestMark()
	maps.DeleteFunc(t.saved.Done, func(_ aggregate.Key, end int64) bool { return end <= mark.Offset })
	c := t.saved
	c.Done, c.Waiting = maps.Clone(c.Done), c.Waiting.Plus(t.pending)
	return mark, c
}

// Summary returns what is unfinished in a spool that ends at end, with the time of the oldest item that has been read.
func (t *Tracker) Summary(end spool.Mark) (backlog aggregate.Tally, oldest time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if front := t.batches.Front(); front != nil {
		oldest = front.Value.(*Batch).oldest
	}
	unread := aggregate.Tally{Items: max(0, end.Items-t.saved.Read.Items), Bytes: max(0, end.Bytes-t.saved.Read.Bytes)}
	return unread.Plus(t.saved.Waiting).Plus(t.pending), oldest
}
