package copies

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"math"
	"slices"
	"time"

	"feedgate/forward"
	"feedgate/internal/pause"
	"feedgate/store/spool"
)

// errNoRoom is found before anything is sent, so it says nothing about the holder's health.
var errNoRoom = errors.New("it has too little room")

// keepFilling gives the holder, in the background, what it lacks of the plans that it has been told.
func (o *owner) keepFilling(s *session) {
	for pause.For(s.ctx, time.Hour, s.work) {
		o.mu.Lock()
		p, tenure, holder := s.told, o.tenure, o.current == s
		if holder {
			s.busy++
		}
		o.mu.Unlock()
		if !holder {
			continue
		}
		err := o.fill(tenure, s, p)
		if o.release(s, nil); err != nil && s.ctx.Err() == nil {
			if !errors.Is(err, errNoRoom) {
				o.Logger.Warn("undelivered data could not be copied, and will be tried again", "holder", s.copy.Node, "err", err)
			}
			pause.For(s.ctx, 4*beat, nil)
		}
	}
}

// fill stops after a beat, so that a long backlog does not keep newer zips waiting. It takes the newest first, because
// the oldest are the next to be delivered.
func (o *owner) fill(tenure context.Context, s *session, p *plan) (err error) {
	for began, i := time.Now(), len(p.missing)-1; i >= 0 && tenure.Err() == nil && time.Since(began) < 4*beat; i-- {
		err = cmp.Or(o.fillZip(s, p.missing[i]), err)
	}
	for _, gap := range p.gaps {
		if tenure.Err() == nil {
			err = cmp.Or(o.fillLogFor(s, gap, diskWait, 4*beat), err)
		}
	}
	return err
}

func (o *owner) hasRoom(s *session, size int64) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if size > s.room {
		return errNoRoom
	}
	return nil
}

func (o *owner) fillZip(s *session, z forward.KeptZip) error {
	name := z.Name()
	s.zipsMu.Lock()
	has := s.zips[name] || slices.Contains(s.removals, name)
	s.zipsMu.Unlock()
	if err := o.hasRoom(s, z.Size); has || err != nil {
		return err
	}
	err := o.forwarder.ReadKept(z, func(zip io.Reader, report []byte) error {
		c, token, err := o.sendFile(s, zip, diskWait)
		if err != nil {
			return err
		}
		if _, err := c.call(request{Op: opKeep, Zip: name, Token: token, Report: report}); err != nil {
			s.end(err) // it may have been kept
			return err
		}
		s.giveBack(c)
		s.zipsMu.Lock()
		defer s.zipsMu.Unlock()
		s.zips[name] = true
		return nil
	})
	if errors.Is(err, spool.ErrDamaged) {
		if err = o.forwarder.MendKept(z); errors.Is(err, spool.ErrNoCopy) {
			o.listing.hopeless.Store(name, true)
			o.Logger.Error("a kept aggregate is damaged, so no copy is made of it", "file", z.Zip.Name())
			return nil
		}
	}
	if errors.Is(err, fs.ErrNotExist) { // delivered meanwhile
		return nil
	}
	return err
}

// sendFile returns once a file is synced on the holder. It stays there, under token, while the connection is not used again.
func (o *owner) sendFile(s *session, from io.Reader, patience time.Duration) (c *conn, token int64, err error) {
	if c, err = o.connect(s, patience); err != nil {
		return nil, 0, err
	}
	c.write(request{Op: opBegin})
	token = o.tokens.Add(1)
	if err = c.sendChunks(from); err == nil {
		_, err = c.call(request{Op: opSync, Token: token})
	}
	if err != nil {
		c.close()
	}
	return c, token, err
}

// fillLog returns nil once the holder has all of a span of this node's log that is still needed.
func (o *owner) fillLog(s *session, span spool.Span, patience time.Duration) error {
	return o.fillLogFor(s, span, patience, math.MaxInt64)
}

// fillLogFor is fillLog, but gives up after about the longest time, though not within an upload, whose body
// would have to be sent again.
func (o *owner) fillLogFor(s *session, span spool.Span, patience, longest time.Duration) error {
	f := filling{owner: o, session: s, patience: patience, reader: o.Spool.NewReader()}
	defer f.close()
	for began := time.Now(); time.Since(began) < longest || f.partial; {
		if done, err := f.next(span); done || err != nil {
			return err
		}
	}
	return nil
}

// filling copies a span of the log, run by run.
type filling struct {
	*owner
	session  *session
	patience time.Duration
	reader   *spool.Reader
	log      *conn
	sentBody int64
	partial  bool          // the last run ended within an upload
	waited   time.Duration // for another filling of the same frames
}

func (f *filling) close() {
	f.reader.Close()
	if f.log != nil {
		f.log.close() // which seals the piece
	}
}

// next copies the first run of span that the holder lacks.
func (f *filling) next(span spool.Span) (done bool, err error) {
	s := f.session
	f.mu.Lock()
	gaps := spans{span}.without(s.covered...)
	f.mu.Unlock()
	if len(gaps) == 0 {
		return true, nil
	}
	part := spool.Span{From: gaps[0].From, To: gaps[0].From}
	run, err := f.reader.Export(&part.To, gaps[0].To.Offset, f.sentBody)
	if err != nil {
		return false, err
	}
	if part.To.Offset >= gaps[0].To.Offset || len(run.Frames) == 0 {
		part.To = gaps[0].To
	}
	if !f.reserve(part) {
		if f.waited += beat / 10; f.waited > f.patience || !pause.For(s.ctx, beat/10, nil) {
			return false, errors.New("it is slow to store this data")
		}
		return false, nil
	}
	if f.partial, f.waited = run.Partial, 0; len(run.Frames) > 0 {
		err = f.send(run)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if s.filling = s.filling.without(part); err != nil {
		return false, err
	}
	// Frames that were passed over have left the log, and not only by being delivered: they may be in a zip.
	if s.covered = s.covered.with(part); run.To.Items-run.From.Items < part.To.Items-part.From.Items {
		s.floor = max(s.floor, part.To.Offset)
	}
	return false, nil
}

// reserve reports whether no frame of part has been copied, or is being copied, by another filling.
func (f *filling) reserve(part spool.Span) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.session
	free := spans{part}.without(slices.Concat(s.covered, s.filling)...).tally().Items == part.To.Items-part.From.Items
	if free {
		s.filling = s.filling.with(part)
	}
	return free
}

func (f *filling) send(run spool.Run) (err error) {
	s, files := f.session, f.Spool.Disk()
	q := request{Op: opAppend, Span: run.Span, Size: int64(len(run.Frames)), Bodies: map[int64]int64{}}
	for _, body := range run.Bodies {
		size, err := files.Size(body.Path)
		if err = cmp.Or(err, f.hasRoom(s, size)); err != nil {
			return err
		}
		file, err := files.Open(body.Path)
		if err != nil {
			return err
		}
		c, token, err := f.sendFile(s, io.NewSectionReader(file, 0, size), f.patience)
		if _ = file.Close(); err != nil {
			return err
		}
		defer c.close()
		q.Bodies[body.Last], f.sentBody = token, body.Last
	}
	if err := f.hasRoom(s, q.Size); err != nil {
		return err
	}
	if f.log == nil {
		if f.log, err = f.connect(s, f.patience); err != nil {
			return err
		}
	}
	_, err = f.log.call(q, run.Frames)
	return err
}
