// Package memory charges the bytes that messaging's clients make a node hold to the node's budget.
//
// Messaging is one holder there, so all its clients together leave half of a share to /datafeed. Within that, no project,
// tenant or user gets more than half.
package memory

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"

	"feedgate/internal/budget"
	"feedgate/internal/httpserver"
	"feedgate/messaging/topics"
)

// Free is what a request or a connection holds without charge, so that small ones never wait for large ones.
// The limits on connections bound the sum.
const Free = 32 << 10

// nodeHolder has a character that no owner's name has.
const nodeHolder = "\nmessaging"

var (
	// ErrFull means that there was no room within budget.Wait.
	ErrFull = fmt.Errorf("%w: %w", topics.ErrUnavailable, budget.ErrFull)
	// ErrTooLarge means that there never will be.
	ErrTooLarge = fmt.Errorf("%w for this node's requestMemory", topics.ErrTooLarge)
)

// IsRefusal reports whether err is one of this package's.
func IsRefusal(err error) bool { return errors.Is(err, ErrFull) || errors.Is(err, ErrTooLarge) }

// Pool is messaging's part of a share.
type Pool struct{ node, own *budget.Share }

// NewPool must be called once for a share.
func NewPool(node *budget.Share) *Pool { return &Pool{node, budget.NewShare(node.Most())} }

// Most returns the most that one holder can be charged.
func (p *Pool) Most() int { return int(p.own.Most()) }

// Take charges n bytes to holder, or fails with ErrFull.
func (p *Pool) Take(ctx context.Context, holder string, n int64) error {
	if p.own.Take(ctx, holder, n) != nil {
		return ErrFull
	}
	if p.node.Take(ctx, nodeHolder, n) != nil {
		p.own.Give(holder, n)
		return ErrFull
	}
	return nil
}

// Give returns n bytes that holder took.
func (p *Pool) Give(holder string, n int64) {
	p.node.Give(nodeHolder, n)
	p.own.Give(holder, n)
}

// Admit charges a proven HTTP request itself. That is counted apart from its holder's messages, so that a small request
// does not wait for large ones.
func (p *Pool) Admit(r *http.Request, holder string) error {
	return httpserver.ProvenIn(r, p, "requests of "+holder)
}

// Hold is what one request or connection has. One goroutine at a time may take, while others give.
type Hold struct {
	pool   *Pool
	holder string

	mu            sync.Mutex
	used, charged int64
}

// Hold returns an empty Hold, which the caller must Release.
func (p *Pool) Hold(holder string) *Hold { return &Hold{pool: p, holder: holder} }

// Take adds n bytes, or fails with ErrFull or ErrTooLarge.
func (h *Hold) Take(ctx context.Context, n int) error {
	h.mu.Lock()
	total := h.used + int64(n) - Free
	more := max(0, total-h.charged)
	h.mu.Unlock()
	if total > h.pool.own.Most() {
		return ErrTooLarge
	}
	if more > 0 {
		if err := h.pool.Take(ctx, h.holder, more); err != nil {
			return err
		}
	}
	h.change(int64(n), more)
	return nil
}

// Give returns n bytes.
func (h *Hold) Give(n int) { h.change(-int64(n), 0) }

// Release returns all.
func (h *Hold) Release() { h.change(-1<<62, 0) }

func (h *Hold) change(used, charged int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.used = max(0, h.used+used)
	spare := max(0, h.charged+charged-max(0, h.used-Free))
	h.charged += charged - spare
	h.pool.Give(h.holder, spare)
}

// ReadAll is io.ReadAll that takes each byte when it has arrived.
func (h *Hold) ReadAll(ctx context.Context, r io.Reader) ([]byte, error) {
	return io.ReadAll(chargedReader{ctx, h, r})
}

type chargedReader struct {
	ctx  context.Context
	hold *Hold
	from io.Reader
}

func (r chargedReader) Read(p []byte) (int, error) {
	n, err := r.from.Read(p)
	if full := r.hold.Take(r.ctx, n); full != nil {
		return 0, full
	}
	return n, err
}
