package copies

import (
	"cmp"
	"context"
	"slices"
	"time"

	"feedgate/store/spool"
)

const (
	// ackWait is how long a batch waits for its holder while another could take it, and lastAckWait otherwise.
	ackWait     = 750 * time.Millisecond
	lastAckWait = 1500 * time.Millisecond
	// slowestDisk adds to the wait for a large batch, in bytes a second.
	slowestDisk  = 16 << 20
	keptRefusals = 16
)

// firstWait is how long a holder has for a small write, given whether there are more to try and which have been.
func (o *owner) firstWait(s *session, more bool, tried []*session) time.Duration {
	if !more && len(tried) == 0 {
		return o.allow(s, lastAckWait)
	}
	return o.allow(s, ackWait)
}

func (o *owner) allow(s *session, wait time.Duration) time.Duration {
	if o.leeway != nil {
		wait += o.leeway(s.copy.Node)
	}
	return wait
}

// flight is a batch on its way to one holder.
type flight struct {
	session *session // nil if there is none to send to
	sent    []spool.Span
	err     error
}

// Ship implements spool.Mirror.
func (o *owner) Ship(batch []spool.Written) { o.flight = o.send(batch, nil) }

// send writes each run of the batch whose bodies the holder has. The uploads between them are copied by Settle.
func (o *owner) send(batch []spool.Written, tried []*session) (f flight) {
	s, more := o.acquire(0, tried)
	if f.session = s; s == nil {
		return f
	}
	patience := o.firstWait(s, more, tried)
	if s.live == nil {
		if s.live, f.err = o.connect(s, patience); f.err != nil {
			return f
		}
	}
	s.live.patience = patience
	for len(batch) > 0 {
		q, n := request{Op: opAppend, Span: batch[0].Span}, 0
		for ; n < len(batch) && canGo(batch[n], s); n++ {
			q.Span.To, q.Size = batch[n].To, q.Size+int64(len(batch[n].Frames))
			if body, ok := batch[n].Body.(*bodyCopy); ok {
				if q.Bodies == nil {
					q.Bodies = map[int64]int64{}
				}
				q.Bodies[batch[n].Last] = body.token
			}
		}
		if n > 0 {
			s.live.write(q)
			for _, w := range batch[:n] {
				_, _ = s.live.out.Write(w.Frames) // a failure shows in the flush
			}
			f.sent = append(f.sent, unsalted(q.Span))
			patience += time.Duration(q.Size) * time.Second / slowestDisk
		}
		batch = batch[min(n+1, len(batch)):]
	}
	f.err, s.live.patience = s.live.out.Flush(), patience
	return f
}

func canGo(w spool.Written, s *session) bool {
	body, large := w.Body.(*bodyCopy)
	return !large || body.session == s
}

func (f flight) await() error {
	s, err := f.session, f.err
	for range f.sent {
		if err == nil {
			_, err = s.live.await()
		}
	}
	if err == nil {
		err = context.Cause(s.ctx) // the next session may have cut the batch, which is not yet in the log here
	}
	if err != nil && s.live != nil {
		s.live.close()
		s.live = nil
	}
	return err
}

// Shipped implements spool.Mirror. If the holder fails, the batch goes to one other.
func (o *owner) Shipped(batch []spool.Written, synced error) (copies int, err error) {
	var tried []*session
	var holder *session
	for f := o.flight; f.session != nil; f = o.send(batch, tried) {
		tried = append(tried, f.session)
		failure := f.await()
		if failure == nil && synced == nil {
			holder = f.session
			o.release(holder, nil, f.sent...)
			break
		}
		if o.release(f.session, failure); synced != nil || len(tried) == 2 {
			break
		}
	}
	if copies = 2; holder == nil {
		copies, err = o.alone()
	}
	if err = cmp.Or(synced, err); err != nil {
		o.disown(spool.Span{Salt: batch[0].Salt, From: batch[0].From, To: batch[len(batch)-1].To}, tried, synced != nil)
		return 0, err
	}
	for _, w := range batch {
		if body, ok := w.Body.(*bodyCopy); ok {
			body.span, body.copied = unsalted(w.Span), holder != nil && body.session == holder
		}
	}
	return copies, nil
}

// disown has a batch that is refused cut from the copies that may have it, which each new session does. If they are
// answering, that is done before the senders hear of the refusal.
func (o *owner) disown(batch spool.Span, sessions []*session, answering bool) {
	if len(sessions) == 0 {
		return
	}
	o.mu.Lock()
	o.refused = append(slices.Clone(o.refused[max(0, len(o.refused)+1-keptRefusals):]), batch)
	o.mu.Unlock()
	for _, s := range sessions {
		s.end(errReopen)
	}
	if answering {
		o.awaitSessions(context.Background(), searchWait, func(s *session) bool { return !slices.Contains(sessions, s) })
	}
}
