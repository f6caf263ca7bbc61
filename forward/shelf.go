package forward

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"feedgate/store/spool"
	"feedgate/store/spool/disk"
)

const (
	heldDir   = "held"
	failedDir = "failed"
	// queueWindow is how many of a queue's parcels are known in memory. The directory is listed again for more.
	queueWindow = 1024
)

// shelf keeps the aggregates that a destination did not take, so that its position can move on without them.
// Those to be retried wait in a queue per feed and type, under held/. Those refused for good lie under failed/.
type shelf struct {
	spool  *spool.Spool
	fs     disk.FS
	zipper *zipper
	dir    string
	due    *schedule[*queue]

	files sync.Mutex // held while parcels are moved, and taken before mu

	mu           sync.Mutex
	queues       map[string]*queue
	held, failed tally
}

// queue is the parcels of one feed and type. It is in the schedule unless a worker has taken it.
type queue struct {
	id      string
	count   int
	first   []parcel // the oldest of them, in order
	backoff backoff  // for the worker that has the queue
}

func openShelf(s *spool.Spool, z *zipper, dir string) (*shelf, error) {
	sh := &shelf{spool: s, fs: s.Disk(), zipper: z, dir: dir, due: newSchedule[*queue](), queues: map[string]*queue{}}
	err := sh.list(dir, func(name string) error {
		if strings.HasSuffix(name, disk.TempSuffix) {
			return sh.fs.Remove(filepath.Join(dir, name))
		}
		return nil
	})
	return sh, cmp.Or(err, sh.list(filepath.Join(dir, heldDir), sh.loadQueue), sh.loadFailed())
}

func (sh *shelf) missing(path string) bool {
	_, err := sh.fs.Size(path)
	return errors.Is(err, fs.ErrNotExist)
}

// list takes a missing directory for an empty one.
func (sh *shelf) list(dir string, visit func(name string) error) error {
	if sh.missing(dir) {
		return nil
	}
	return sh.fs.List(dir, visit)
}

func (sh *shelf) parcels(dir string, visit func(parcel)) error {
	return sh.list(dir, func(name string) error {
		if p, ok := parseParcel(name); ok {
			visit(p)
		}
		return nil
	})
}

func (sh *shelf) queueDir(id string) string { return filepath.Join(sh.dir, heldDir, id) }
func (sh *shelf) heldPath(p parcel) string  { return filepath.Join(sh.queueDir(p.queue), p.name()) }

func (sh *shelf) loadQueue(id string) error {
	if strings.HasPrefix(id, ".") {
		return nil
	}
	err := sh.parcels(sh.queueDir(id), func(p parcel) { sh.enqueued(p, 0) })
	if sh.queues[id] == nil {
		_ = sh.fs.Remove(sh.queueDir(id))
	}
	return err
}

// insert keeps first a true beginning of the queue, of which count does not yet include p.
func (q *queue) insert(p parcel) {
	i, _ := slices.BinarySearchFunc(q.first, p, parcel.compare)
	if i < len(q.first) || len(q.first) == q.count {
		q.first = slices.Insert(q.first, i, p)
		q.first = q.first[:min(len(q.first), queueWindow)]
	}
	q.count++
}

// enqueued counts a parcel that has entered a queue. A new queue is first tried after the given wait.
func (sh *shelf) enqueued(p parcel, wait time.Duration) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	q := sh.queues[p.queue]
	if q == nil {
		q = &queue{id: p.queue, backoff: backoff{min(wait, firstDelay)}}
		sh.queues[q.id] = q
		sh.due.put(q, wait)
	}
	q.insert(p)
	sh.held = sh.held.plus(p.tally)
	sh.spool.Charge(p.footprint())
}

func (sh *shelf) dequeued(p parcel) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	q := sh.queues[p.queue]
	q.first = slices.DeleteFunc(q.first, func(other parcel) bool { return other == p })
	q.count--
	sh.held = sh.held.minus(p.tally)
	sh.spool.Charge(-p.footprint())
}

// holds reports whether the feed has aggregates waiting, behind which a new one must queue.
func (sh *shelf) holds(k feedKey) bool {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	return len(sh.queues) > 0 && sh.queues[k.id()] != nil
}

// pack copies a out of the spool to a synced temporary file.
func (sh *shelf) pack(ctx context.Context, a *aggregate) (p parcel, temp string, err error) {
	stored := int64(0)
	for r, err := range a.records {
		if err != nil {
			return p, "", err
		}
		stored += int64(len(r.Meta)) + r.Manifest.Length + r.Context.Length + r.Data.Length
	}
	if err := cmp.Or(sh.spool.RoomToMove(stored), disk.MakeDir(sh.fs, sh.dir, 0o700)); err != nil {
		return p, "", err
	}
	temp = filepath.Join(sh.dir, fmt.Sprintf("%016x%s", rand.Uint64(), disk.TempSuffix))
	comment, _ := a.MarshalText()
	var sum summing
	err = disk.WriteSynced(sh.fs, temp, 0o600, func(w io.Writer) error {
		sum.to = w
		return sh.zipper.write(ctx, &sum, a, string(comment))
	})
	return parcel{max(0, a.oldest.UnixMilli()), a.offset, a.tally, sum.size, sum.crc, a.id()}, temp, err
}

// hold durably adds a to its feed's queue.
func (sh *shelf) hold(ctx context.Context, a *aggregate, wait time.Duration) error {
	p, temp, err := sh.pack(ctx, a)
	if err != nil {
		return err
	}
	sh.files.Lock()
	defer sh.files.Unlock()
	if err = sh.enqueue(temp, p, wait, func() {}); err != nil {
		_ = sh.fs.Remove(temp)
	}
	return err
}

// enqueue moves a parcel's file into its queue, and calls left once it has gone from where it was.
// The caller holds files.
func (sh *shelf) enqueue(from string, p parcel, wait time.Duration, left func()) error {
	return sh.move(from, sh.heldPath(p), func(fresh bool) {
		if left(); fresh {
			sh.enqueued(p, wait)
		}
	})
}

// move renames a parcel to a place on this shelf and syncs both directories. It calls moved after the rename, even
// if a sync fails, so that the counts follow the files. A crash may have left the parcel there already.
func (sh *shelf) move(from, to string, moved func(fresh bool)) error {
	dir := filepath.Dir(to)
	if err := cmp.Or(disk.MakeDir(sh.fs, filepath.Dir(dir), 0o700), disk.MakeDir(sh.fs, dir, 0o700)); err != nil {
		return err
	}
	_, err := sh.fs.Size(to)
	fresh := errors.Is(err, fs.ErrNotExist)
	if err != nil && !fresh {
		return err
	}
	if err := sh.fs.Rename(from, to); err != nil {
		return err
	}
	if !fresh {
		_ = sh.fs.Remove(from) // a rename does nothing when both names are of one file
	}
	moved(fresh)
	if err := sh.fs.SyncDir(dir); err != nil {
		return err
	}
	return sh.fs.SyncDir(filepath.Dir(from))
}

// head returns the oldest parcel of a queue that the caller has taken. If there is none, the queue is gone.
func (sh *shelf) head(q *queue) (p parcel, ok bool, err error) {
	sh.files.Lock()
	defer sh.files.Unlock()
	if len(q.first) == 0 && q.count > 0 {
		var listed queue
		if err := sh.parcels(sh.queueDir(q.id), listed.insert); err != nil {
			return p, false, err
		}
		sh.mu.Lock()
		q.first, q.count = listed.first, listed.count
		sh.mu.Unlock()
	}
	if q.count > 0 {
		return q.first[0], true, nil
	}
	_ = sh.fs.Remove(sh.queueDir(q.id))
	sh.mu.Lock()
	defer sh.mu.Unlock()
	delete(sh.queues, q.id)
	return p, false, nil
}

// remove deletes a held parcel. If a crash undoes that, the parcel is only delivered again.
func (sh *shelf) remove(p parcel) error {
	sh.files.Lock()
	defer sh.files.Unlock()
	if err := sh.fs.Remove(sh.heldPath(p)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	sh.dequeued(p)
	return nil
}

// summary takes time in proportion to the feeds that are held.
func (sh *shelf) summary() (held, failed tally, feeds int, oldest time.Time) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	for _, q := range sh.queues {
		if q.count > 0 {
			feeds++
		}
		if len(q.first) > 0 {
			oldest = earliest(oldest, q.first[0].oldest())
		}
	}
	return sh.held, sh.failed, feeds, oldest
}

// earliest ignores a zero time.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (sh *shelf) heldItems() int64 {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	return sh.held.Items
}
