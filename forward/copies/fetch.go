package copies

import (
	"errors"
	"io"
	"time"

	"feedgate/forward"
	"feedgate/store/spool"
)

// errCopyAway means that a node which may have a copy is not answering.
var errCopyAway = errors.New("a node that may hold a copy does not answer")

// FetchLog implements spool.Mirror.
func (o *owner) FetchLog(span spool.Span, w func(spool.Span, io.Reader) error) error {
	return o.fetch(func(c *conn) (bool, error) {
		for at, found := span, false; ; found = true {
			answer, err := c.call(request{Op: opFetch, Span: at})
			if err != nil || answer.Absent || len(answer.Pieces) != 1 {
				return found, err
			}
			part := answer.Pieces[0]
			if err := readPayload(c, answer, func(r io.Reader) error { return w(part, r) }); err != nil {
				return false, err
			}
			at.From = part.To
		}
	})
}

// FetchBody implements spool.Mirror.
func (o *owner) FetchBody(last int64, w func(io.Reader) error) error {
	return o.fetchFile(request{Op: opFetch, Body: last}, w)
}

func (o *owner) fetchKept(z forward.KeptZip, w func(io.Reader) error) error {
	return o.fetchFile(request{Op: opFetch, Zip: z.Name()}, w)
}

func (o *owner) fetchFile(q request, w func(io.Reader) error) error {
	return o.fetch(func(c *conn) (bool, error) {
		answer, err := c.call(q)
		if err != nil || answer.Absent {
			return false, err
		}
		if err = readPayload(c, answer, w); errors.Is(err, spool.ErrNoCopy) {
			return false, nil
		}
		return err == nil, err
	})
}

func readPayload(c *conn, answer reply, read func(io.Reader) error) error {
	payload := io.LimitReader(c.in, answer.Size)
	if err := read(payload); err != nil {
		return err
	}
	_, err := io.Copy(io.Discard, payload)
	return err
}

// fetch asks each peer until one has it. It gives up on a peer that has been away for spool.takeoverAfter, because
// delivery waits for the outcome.
func (o *owner) fetch(ask func(*conn) (found bool, err error)) error {
	var sessions []*session
	o.mu.Lock()
	away := !o.listed && time.Since(o.started) < o.AskWait
	for _, p := range o.peers {
		if s := p.session; s.usable() {
			sessions = append(sessions, s)
		} else if o.Config.Copies > 1 && min(time.Since(o.started), time.Since(p.failedAt)) < o.Config.TakeoverAfter.Std() {
			away = true
		}
	}
	o.mu.Unlock()
	result := spool.ErrNoCopy
	if away {
		result = errCopyAway
	}
	for _, s := range sessions {
		c, err := o.connect(s, diskWait)
		found := false
		if err == nil {
			found, err = ask(c)
			c.close()
		}
		if found {
			return nil
		} else if err != nil {
			result = err
		}
	}
	return result
}
