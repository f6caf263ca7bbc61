package forward

import (
	"container/list"
	"maps"
	"sync"
	"time"

	"feedgate/store/spool"
)

// bounds are what a ledger may hold before reading pauses. They limit its memory, whatever the backlog.
type bounds struct {
	items              int64
	batches, doneFeeds int
}

// batch is an aggregate in the making, as references into the spool.
type batch struct {
	tally
	lane     *lane
	refs     []spool.Ref
	start    spool.Mark
	end      int64
	oldest   time.Time // when its first item was committed
	opened   time.Time // when that was read, by a clock that cannot be set back
	all, age *list.Element
}

// lane is the batches of one feed and type. They go one at a time, in order.
type lane struct {
	key     feedKey
	open    *batch
	sealed  []*batch // while there are any, the lane is in the schedule or with a worker
	backoff backoff
}

// checkpoint is saved with a destination's position, which is that of its oldest unfinished item.
// It says what has been finished beyond that, so that a restart repeats nothing and knows the backlog at once.
type checkpoint struct {
	Done      map[feedKey]int64 `json:"done,omitempty"` // each feed's items before this offset are finished
	Read      spool.Mark        `json:"read"`           // how far the spool had been read
	Waiting   tally             `json:"waiting"`        // what was unfinished before Read
	Delivered tally             `json:"delivered"`
}

// ledger sorts the records that a destination has read into batches, and tracks which are finished.
type ledger struct {
	limits AggregatorConfig
	most   bounds
	ready  *schedule[*lane]

	mu        sync.Mutex
	read      spool.Mark
	lanes     map[feedKey]*lane
	batches   list.List // all that are unfinished, oldest first
	open      list.List // those still growing, oldest first
	openItems int64
	pending   tally
	saved     checkpoint // its Waiting is what has not been read again yet
	finished  int64      // counts batches, to tell when there is something to save
}

func newLedger(limits AggregatorConfig, at spool.Mark, c checkpoint) *ledger {
	if c.Done == nil {
		c.Done = map[feedKey]int64{}
	}
	l := &ledger{limits: limits, ready: newSchedule[*lane](), lanes: map[feedKey]*lane{}, saved: c}
	l.most = bounds{items: 250_000, batches: 20_000, doneFeeds: 100_000}
	l.moveTo(at)
	return l
}

func (l *ledger) moveTo(at spool.Mark) {
	if l.read = at; at.Offset >= l.saved.Read.Offset {
		l.saved.Read, l.saved.Waiting = at, tally{}
	}
}

// add records that the spool has been read up to at, and takes r, the record that ends there, unless it is nil.
// It reports whether there is room for more.
func (l *ledger) add(r *spool.Record, at spool.Mark) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r != nil {
		key := feedKey{r.Feed, r.Type}
		if again := r.At.Offset < l.saved.Read.Offset; !again {
			l.place(key, r)
		} else if r.At.Offset >= l.saved.Done[key] {
			l.saved.Waiting = l.saved.Waiting.minus(tally{1, r.Size})
			l.place(key, r)
		}
	}
	l.moveTo(at)
	return !l.full()
}

// full is never true while the ledger is empty, as Done only shrinks when the position moves.
func (l *ledger) full() bool {
	return l.pending.Items >= l.most.items || l.batches.Len() >= l.most.batches ||
		len(l.saved.Done) >= l.most.doneFeeds && l.batches.Len() > 0
}

func (l *ledger) place(key feedKey, r *spool.Record) {
	ln := l.lanes[key]
	if ln == nil {
		ln = &lane{key: key}
		l.lanes[key] = ln
	}
	if ln.open != nil && ln.open.Bytes+r.Size > int64(l.limits.MaxBytes) {
		l.seal(ln.open)
	}
	b := ln.open
	if b == nil {
		b = &batch{lane: ln, start: r.At, oldest: r.Time, opened: time.Now()}
		b.all, b.age, ln.open = l.batches.PushBack(b), l.open.PushBack(b), b
	}
	one := tally{1, r.Size}
	b.refs, b.end, b.tally = append(b.refs, r.Ref), r.Ref.Offset+r.Ref.Length, b.plus(one)
	l.pending = l.pending.plus(one)
	l.openItems++
	if b.Items >= int64(l.limits.MaxItems) || b.Bytes >= int64(l.limits.MaxBytes) {
		l.seal(b)
	}
}

func (l *ledger) seal(b *batch) {
	ln := b.lane
	l.open.Remove(b.age)
	l.openItems -= b.Items
	if ln.open, ln.sealed = nil, append(ln.sealed, b); len(ln.sealed) == 1 {
		l.ready.put(ln, 0)
	}
}

// sealDue seals the batches that are old at the given time, or that take up too much of the ledger, and returns
// how long it is until the next is due, and whether there is room to read more.
// While a backlog is being read, the time is that of the last record, so that old data still makes full aggregates.
func (l *ledger) sealDue(now time.Time, caughtUp, all bool) (wait time.Duration, room bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.open.Len() > 0 {
		b := l.open.Front().Value.(*batch)
		age := now.Sub(b.oldest)
		if caughtUp {
			age = max(age, time.Since(b.opened))
		}
		crowded := l.openItems > l.most.items*3/4 || l.open.Len() > l.most.batches*3/4 || len(l.saved.Done) >= l.most.doneFeeds
		if wait = l.limits.Frequency.Std() - age; wait > 0 && !all && !crowded {
			return wait, !l.full()
		}
		l.seal(b)
	}
	return forever, !l.full()
}

// head returns the batch that the worker who took ln must finish.
func (l *ledger) head(ln *lane) *batch {
	l.mu.Lock()
	defer l.mu.Unlock()
	return ln.sealed[0]
}

// finish forgets a batch that is durably somewhere else, and schedules the next of its lane.
func (l *ledger) finish(b *batch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	ln := b.lane
	l.batches.Remove(b.all)
	l.pending, l.saved.Done[ln.key] = l.pending.minus(b.tally), b.end
	l.finished++
	ln.sealed[0] = nil
	ln.sealed, ln.backoff = ln.sealed[1:], backoff{}
	if len(ln.sealed) > 0 {
		l.ready.put(ln, 0)
	} else if ln.open == nil {
		delete(l.lanes, ln.key)
	}
}

func (l *ledger) countDelivered(t tally) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.saved.Delivered = l.saved.Delivered.plus(t)
	l.finished++
}

func (l *ledger) delivered() tally {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.saved.Delivered
}

// position returns the mark before which all is finished, and a number that grows with everything finished.
func (l *ledger) position() (spool.Mark, int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.oldestMark(), l.finished
}

func (l *ledger) oldestMark() spool.Mark {
	if front := l.batches.Front(); front != nil {
		return front.Value.(*batch).start
	}
	return l.read
}

// checkpoint returns a position and the note to save with it.
func (l *ledger) checkpoint() (spool.Mark, checkpoint) {
	l.mu.Lock()
	defer l.mu.Unlock()
	mark := l.oldestMark()
	maps.DeleteFunc(l.saved.Done, func(_ feedKey, end int64) bool { return end <= mark.Offset })
	c := l.saved
	c.Done, c.Waiting = maps.Clone(c.Done), c.Waiting.plus(l.pending)
	return mark, c
}

// summary returns what is unfinished in a spool that ends at end, with the time of the oldest item that has been read.
func (l *ledger) summary(end spool.Mark) (backlog tally, oldest time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if front := l.batches.Front(); front != nil {
		oldest = front.Value.(*batch).oldest
	}
	unread := tally{max(0, end.Items-l.saved.Read.Items), max(0, end.Bytes-l.saved.Read.Bytes)}
	return unread.plus(l.saved.Waiting).plus(l.pending), oldest
}
