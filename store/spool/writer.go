package spool

import (
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/store/spool/disk"
)

const (
	writeSize = 1 << 20     // frames are gathered into writes of about this size
	probeWait = time.Second // between tries of a disk that has failed
)

// writer appends to the log from one goroutine. What arrives during one sync shares the next.
type writer struct {
	s           *Spool
	salt        uint32
	segmentSize int64
	wake        chan struct{}
	stopped     chan struct{}
	syncs       atomic.Int64

	mu      sync.Mutex
	waiting []*scratch
	closed  bool
	fault   error

	// Only the goroutine uses these.
	file   disk.File // nil when the next write needs a fresh segment
	active segment
	buffer []byte
}

func (w *writer) commit(sc *scratch) error {
	w.mu.Lock()
	if w.closed {
		w.mu.Unlock()
		return ErrClosed
	}
	w.waiting = append(w.waiting, sc)
	first := len(w.waiting) == 1
	w.mu.Unlock()
	if first {
		w.signal()
	}
	return <-sc.done
}

func (w *writer) signal() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *writer) close() error {
	w.mu.Lock()
	w.closed = true
	w.mu.Unlock()
	w.signal()
	<-w.stopped
	return nil
}

func (w *writer) health() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return ErrClosed
	}
	return w.fault
}

// setFault records how the disk last behaved, logs a change, and returns the error for senders.
func (w *writer) setFault(err error) error {
	if err != nil {
		err = diskError(err)
	}
	w.mu.Lock()
	before := w.fault
	w.fault = err
	w.mu.Unlock()
	if err != nil && before == nil {
		w.s.logger.Error("data is refused until the spool's disk works again", "err", err)
	} else if err == nil && before != nil {
		w.s.logger.Info("the spool's disk works again")
	}
	return err
}

func (w *writer) run() {
	defer close(w.stopped)
	var batch []*scratch
	for closed := false; !closed; {
		var probe <-chan time.Time
		if w.file == nil || w.health() != nil {
			probe = time.After(probeWait)
		}
		select {
		case <-probe:
			_ = w.setFault(w.probe())
		case <-w.wake:
		}
		// Requests that are ready to run join this sync, which under load saves about one in four. When idle it costs nothing.
		runtime.Gosched()
		w.mu.Lock()
		batch, w.waiting, closed = w.waiting, batch[:0], w.closed
		w.mu.Unlock()
		if len(batch) > 0 {
			w.serve(batch)
			clear(batch)
		}
	}
	// With an empty segment last, the next start need not wonder whether a bad last frame is torn or damaged.
	if w.file == nil || w.length() > segmentHeaderSize {
		_ = w.roll()
	}
	w.retire()
}

func (w *writer) length() int64 { return w.s.End().Offset - w.active.base.Offset }

// probe finds out whether the disk works, without adding a segment for each try.
func (w *writer) probe() error {
	if w.file == nil {
		return w.roll()
	}
	path := w.s.path(incomingDir, "probe")
	defer func() { _ = w.s.fs.Remove(path) }()
	return disk.WriteFile(w.s.fs, path, make([]byte, 4096))
}

func (w *writer) serve(batch []*scratch) {
	bodies, err := w.append(batch)
	if err != nil {
		// A sync that is retried may succeed with the pages lost, so the file is never written again.
		// The fresh segment disowns the batch before its senders hear that it failed.
		if w.file != nil {
			_ = w.roll()
		}
		for _, b := range bodies {
			_ = w.s.fs.Remove(w.s.bodyPath(b.last))
		}
	}
	err = w.setFault(err)
	for _, sc := range batch {
		sc.done <- err
	}
	if err == nil && w.length() >= w.segmentSize {
		_ = w.setFault(w.roll())
	}
}

// append makes the batch durable and visible. It returns the body files that it named, also on failure.
func (w *writer) append(batch []*scratch) (bodies []body, err error) {
	if w.file == nil {
		if err := w.roll(); err != nil {
			return nil, err
		}
	}
	s, now := w.s, time.Now()
	start := s.End()
	end := start
	for _, sc := range batch {
		last := end.Offset + sc.lastAt
		end = stamp(sc.frames, end, last, now, w.salt)
		if sc.file != "" {
			if err := s.fs.Rename(sc.file, s.bodyPath(last)); err != nil {
				return bodies, err
			}
			bodies = append(bodies, body{last: last, size: sc.size})
		}
	}
	// A body's name is durable before any frame refers to it.
	if len(bodies) > 0 {
		if err := s.fs.SyncDir(filepath.Join(s.dir, bodyDir)); err != nil {
			return bodies, err
		}
	}
	if err := w.write(batch, start.Offset-w.active.base.Offset); err != nil {
		return bodies, err
	}
	if err := w.file.Sync(); err != nil {
		return bodies, err
	}
	w.syncs.Add(1)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bodies = append(s.bodies, bodies...)
	s.publish(end)
	return bodies, nil
}

func (w *writer) write(batch []*scratch, at int64) error {
	for len(batch) > 0 {
		data := batch[0].frames
		if batch = batch[1:]; len(batch) > 0 && len(data) < writeSize {
			w.buffer = append(w.buffer[:0], data...)
			for ; len(batch) > 0 && len(w.buffer)+len(batch[0].frames) <= writeSize; batch = batch[1:] {
				w.buffer = append(w.buffer, batch[0].frames...)
			}
			data = w.buffer
		}
		if _, err := w.file.WriteAt(data, at); err != nil {
			return err
		}
		at += int64(len(data))
	}
	return nil
}

// retire closes the active segment, and gives back what it holds beyond the synced end.
func (w *writer) retire() {
	if w.file != nil {
		_ = w.file.Truncate(w.length())
		_ = w.file.Close()
		w.file = nil
	}
}

// roll starts a fresh segment at the synced end.
func (w *writer) roll() error {
	w.retire()
	s := w.s
	next := segment{base: s.End(), salt: w.salt}
	path := s.segmentPath(next)
	if err := disk.WriteFile(s.fs, path, segmentHeader(formatVersion)); err != nil {
		return err
	}
	file, err := s.fs.Open(path)
	if err != nil {
		return err
	}
	file.Allocate(w.segmentSize)
	w.file, w.active = file, next
	s.space.add(segmentHeaderSize)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.segments = append(s.segments, next)
	s.publish(next.first())
	return nil
}
