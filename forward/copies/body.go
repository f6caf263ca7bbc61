package copies

import (
	"cmp"
	"context"
	"io"
	"sync/atomic"
	"time"

	"feedgate/internal/pause"
	"feedgate/store/spool"
)

const (
	// bodyConnections bounds the bodies that are copied while they arrive, and again those that are copied afterwards.
	// Slow senders can use up only the first kind.
	bodyConnections = 32
	bodyTries       = 4
	// mostUnsynced is how much of a body a holder is given time to sync at once.
	mostUnsynced = 256 << 20
)

// bodyCopy follows a body file as it grows, so a holder never slows the sender, and another can start from the beginning.
type bodyCopy struct {
	owner *owner
	file  io.ReaderAt
	size  atomic.Int64
	whole atomic.Bool
	grew  chan struct{}
	ctx   context.Context
	stop  context.CancelFunc
	done  chan struct{}

	// Set before done is closed.
	slot    chan struct{}
	session *session // that has the body synced under token, or nil
	conn    *conn
	token   int64
	failed  bool // every holder that was tried has failed

	// Set by the spool's writer.
	span   spool.Span
	copied bool
}

// Follow implements spool.Mirror.
func (o *owner) Follow(file io.ReaderAt) spool.BodyCopy {
	b := &bodyCopy{owner: o, file: file, grew: make(chan struct{}, 1), done: make(chan struct{})}
	b.ctx, b.stop = context.WithCancel(context.Background())
	go b.run()
	return b
}

func (b *bodyCopy) Grew(size int64, whole bool) {
	if b.size.Swap(size)/chunkSize != size/chunkSize || whole {
		b.whole.Store(whole)
		raise(b.grew)
	}
}

func (b *bodyCopy) awaitWhole() bool {
	for !b.whole.Load() && pause.For(b.ctx, time.Hour, b.grew) {
	}
	return b.ctx.Err() == nil
}

func (b *bodyCopy) run() {
	defer close(b.done)
	o := b.owner
	select {
	case o.early <- struct{}{}:
		b.slot = o.early
	default:
		if !b.awaitWhole() {
			return
		}
		select {
		case o.late <- struct{}{}:
			b.slot = o.late
		case <-b.ctx.Done():
			return
		}
	}
	var tried []*session
	for try := 0; try < bodyTries && b.ctx.Err() == nil; try++ {
		whole := b.whole.Load()
		s, more := o.acquire(b.size.Load(), tried)
		if s == nil {
			if whole || !b.awaitWhole() { // a holder may be back by the end
				return
			}
			tried = nil
			continue
		}
		interrupted, err := b.stream(s, o.firstWait(s, more, tried), try < bodyTries/2)
		if b.failed = err != nil; interrupted {
			o.release(s, nil)
			continue
		}
		if o.release(s, err); err == nil {
			return
		}
		tried = append(tried, s)
	}
}

// stream returns once the body is synced on one holder. If it follows, a change of holder interrupts it.
func (b *bodyCopy) stream(s *session, least time.Duration, follow bool) (interrupted bool, err error) {
	o := b.owner
	ctx, cancel := context.WithCancel(b.ctx)
	defer cancel()
	if follow {
		o.mu.Lock()
		defer context.AfterFunc(o.tenure, cancel)()
		o.mu.Unlock()
	}
	c, err := o.connect(s, least)
	if err != nil {
		return false, err
	}
	keep := context.AfterFunc(ctx, c.abort)
	c.write(request{Op: opBegin})
	for sent, whole := int64(0), false; !whole && err == nil; {
		whole = b.whole.Load()
		size := b.size.Load()
		c.patience = b.patience(least)
		err, sent = c.sendChunks(io.NewSectionReader(b.file, sent, size-sent)), size
		if err == nil && !whole && !pause.For(ctx, time.Hour, b.grew) {
			err = ctx.Err()
		}
	}
	token := o.tokens.Add(1)
	if err == nil {
		_, err = c.call(request{Op: opSync, Token: token})
	}
	if interrupted = !keep(); interrupted || err != nil {
		c.close()
		return interrupted, cmp.Or(err, ctx.Err())
	}
	b.session, b.conn, b.token = s, c, token
	return false, nil
}

// patience is how long a holder may make no progress with the body.
func (b *bodyCopy) patience(least time.Duration) time.Duration {
	return least + time.Duration(min(b.size.Load(), mostUnsynced))*time.Second/slowestDisk
}

func (b *bodyCopy) Wait() (err error) {
	if <-b.done; b.session == nil {
		_, err = b.owner.alone()
	}
	return err
}

func (b *bodyCopy) Close() {
	b.stop()
	<-b.done
	if b.copied {
		b.session.giveBack(b.conn)
	} else if b.conn != nil {
		b.conn.close()
	}
	if b.slot != nil {
		<-b.slot
	}
}

// Settle copies an upload whose batch went to a holder that did not have its body.
func (b *bodyCopy) Settle() (int, error) {
	o := b.owner
	var tried []*session
	for !b.copied && !b.failed && len(tried) < 2 {
		s, more := o.acquire(b.size.Load(), tried)
		if s == nil {
			break
		}
		err := o.fillLog(s, b.span, b.patience(o.firstWait(s, more, tried)))
		o.release(s, err)
		b.copied, tried = err == nil, append(tried, s)
	}
	if b.copied {
		return 2, nil
	}
	return o.alone()
}
