package spool

import (
	"errors"
	"path/filepath"
	"sync/atomic"
	"time"

	"feedgate/store/spool/disk"
)

const probeWait = time.Second // between tries of a disk that has failed

// writer appends to the log from one goroutine. What arrives during one sync shares the next.
type writer struct {
	s           *Spool
	firstSalt   uint32
	salt        atomic.Uint32 // one more after each batch that was not stored
	segmentSize int64
	queue       queue
	stopped     chan struct{}
	syncs       atomic.Int64
	fault       atomic.Pointer[error] // nil while the disk works

	// Only the goroutine uses these.
	idSaved bool
	written []Written
	file    *segmentFile // nil when the next write needs a fresh segment
	active  segment
}

func (w *writer) close() error {
	w.queue.close()
	<-w.stopped
	return nil
}

func (w *writer) health() error {
	if w.queue.closed.Load() {
		return ErrClosed
	}
	if fault := w.fault.Load(); fault != nil {
		return *fault
	}
	return nil
}

// setFault records how the disk last behaved, logs a change, and returns the error for senders.
func (w *writer) setFault(err error) error {
	if err == nil {
		if w.fault.Load() != nil {
			w.fault.Store(nil)
			w.s.logger.Info("the spool's disk works again")
		}
		return nil
	}
	fault := diskError(err)
	if w.fault.Swap(&fault) == nil {
		w.s.logger.Error("data is refused until the spool's disk works again", "err", fault)
	}
	return fault
}

func (w *writer) run() {
	defer close(w.stopped)
	var b batch
	tick := time.NewTicker(probeWait)
	defer tick.Stop()
	for open := true; open; {
		select {
		case <-w.queue.wake:
		case <-tick.C:
			if w.file == nil || w.health() != nil {
				_ = w.setFault(w.probe())
			}
			if len(w.s.spares) > 0 { // a disk that something else has filled lets no batch in, and frees no segment
				w.s.fitSpares()
			}
		}
		if open = w.queue.take(&b); len(b.entries) > 0 {
			w.serve(&b)
		}
	}
	w.s.dropSpares()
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

func (w *writer) serve(b *batch) {
	bodies, copies, err := w.append(b)
	w.queue.synced(len(b.entries), copies)
	if err != nil {
		// A sync that is retried may succeed with the pages lost, so the file is never written again.
		// The fresh segment disowns the batch before its senders hear that it failed.
		if w.s.dropSpares(); w.file != nil {
			w.salt.Add(1)
			_ = w.roll()
		}
		for _, named := range bodies {
			_ = w.s.fs.Remove(w.s.bodyPath(named.last))
		}
	}
	if !errors.Is(err, ErrTooFewCopies) {
		err = w.setFault(err)
	}
	for _, e := range b.entries {
		if err != nil {
			w.s.discard(e.file, e.charged)
		}
		if e.copy != nil {
			e.copy.Close()
		}
		w.s.buffers.giveBack(e.lent)
	}
	clear(w.written)
	b.finish(copies, err)
	if err == nil && w.length() >= w.segmentSize {
		_ = w.setFault(w.roll())
	}
}

// append makes the batch durable and visible. It returns the body files that it named, also on failure.
func (w *writer) append(b *batch) (bodies []body, copies int, err error) {
	if w.file == nil {
		if err := w.roll(); err != nil {
			return nil, 0, err
		}
	}
	s, now, salt := w.s, time.Now(), w.active.salt
	start := s.End()
	end := start
	w.written = w.written[:0]
	for _, e := range b.entries {
		from, last := end, end.Offset+e.lastAt
		end = stamp(e.frames, end, last, now, salt)
		w.written = append(w.written, Written{Span{salt, from, end}, e.frames, e.copy, last})
		if e.file != "" {
			if err := s.fs.Rename(e.file, s.bodyPath(last)); err != nil {
				return bodies, 0, err
			}
			bodies = append(bodies, body{last: last, size: e.size})
		}
	}
	// A body's name is durable before any frame refers to it.
	if len(bodies) > 0 {
		if err := s.fs.SyncDir(filepath.Join(s.dir, bodyDir)); err != nil {
			return bodies, 0, err
		}
	}
	if err := w.write(b, start.Offset, end.Offset); err != nil {
		return bodies, 0, err
	}
	if copies, err = w.syncEverywhere(); err != nil {
		return bodies, 0, err
	}
	w.syncs.Add(1)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bodies = s.bodies.with(bodies...)
	s.publish(end)
	return bodies, copies, nil
}

// write puts the batch's frames between two offsets of the log.
func (w *writer) write(b *batch, start, end int64) error {
	if w.file.reused {
		b.writes = append(b.writes, w.active.endMark(end))
	}
	base := w.active.base.Offset
	err := w.file.WriteEachAt(b.writes, start-base)
	if err == nil && !w.file.reused {
		w.file.zeroAhead(start-base, end-base)
	}
	return err
}

// syncEverywhere has the holder sync the batch while this node does.
func (w *writer) syncEverywhere() (copies int, err error) {
	mirror := w.s.mirror
	if mirror == nil {
		return 1, w.file.Sync()
	}
	mirror.Ship(w.written)
	return mirror.Shipped(w.written, w.file.Sync())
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
	if !w.idSaved {
		if err := disk.WriteFile(s.fs, filepath.Join(s.dir, idFile), []byte(s.id)); err != nil {
			return err
		}
		w.idSaved = true
	}
	next := segment{base: s.End(), salt: w.salt.Load()}
	file, err := w.create(next)
	if err != nil {
		return err
	}
	w.file, w.active = file, next
	s.space.add(segmentHeaderSize)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.segments = append(s.segments, next)
	s.publish(next.first())
	return nil
}

func (w *writer) create(g segment) (*segmentFile, error) {
	s := w.s
	if file := s.reuseSpare(g); file != nil {
		return file, nil
	}
	if err := disk.WriteFile(s.fs, s.segmentPath(g), segmentHeader(formatVersion)); err != nil {
		return nil, err
	}
	file, err := s.fs.Open(s.segmentPath(g))
	if err != nil {
		return nil, err
	}
	return newSegmentFile(file, w.segmentSize), nil
}
