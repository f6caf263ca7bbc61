// Package slowhash runs password and key hashes so that strangers can neither starve the node nor each other.
//
// A few workers take one hash at a time from a bounded queue, always for the job whose client address and owner have
// lately wasted the least time on hashes that did not match. While the node is busy with good senders, wasted time is
// also held to a share of the processors, with a reserve for clients that have wasted little.
package slowhash

import (
	"context"
	"errors"
	"net/netip"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"feedgate/auth/internal/peers"
)

// ErrBusy means that the job found no place in the queue, lost its place, or came after Close.
var ErrBusy = errors.New("too many credentials are waiting to be checked")

// Class says how likely a job is to match.
type Class uint8

const (
	// Blind jobs try everyone's hashes. They go last.
	Blind Class = iota
	// Named jobs try the hashes of the owner or user that the client names.
	Named
	// Proven jobs come from a client that has shown by cheaper means that it holds the secret. They go first.
	Proven
)

// Job is a search through one or more hashes.
type Job struct {
	// ID, if not nil, is comparable. Do waits for a job of the same ID in place of adding another.
	ID     any
	Client netip.Addr
	// Owner is the account that the job tries to open, or "".
	Owner string
	Class Class
	// Step runs at most one hash. A worker calls it until it reports Done, or nobody waits for the job.
	Step func() Result
}

// Result is what one Step did.
type Result struct {
	Done bool
	// Wasted is zero unless it ran a hash that did not match. Then it is about what that hash takes on an idle core.
	Wasted time.Duration
	// Large is true if it allocated many megabytes, as Argon2 does. The pool returns them to the system.
	Large bool
}

// Options size a Pool. All must be positive.
type Options struct {
	Workers int
	Queue   int     // jobs waiting or running
	Share   float64 // processors that missed hashes may use while the node is busy
}

// Stats counts a Pool's jobs.
type Stats struct {
	Queued  int    // waiting or running now
	Refused uint64 // turned away by a full queue
}

// Pool is safe for concurrent use. It has goroutines only while it has work.
type Pool struct {
	options Options
	wake    chan struct{}
	running sync.WaitGroup
	load    load

	mu      sync.Mutex
	jobs    []*job // oldest first
	ledger  ledger
	workers int
	refused uint64
	closed  bool
}

type job struct {
	Job
	client  netip.Prefix
	waiters int
	running bool
	done    chan struct{}
	err     error // set before done is closed
}

// New returns an idle Pool.
func New(o Options) *Pool {
	return &Pool{options: o, wake: make(chan struct{}, o.Workers), ledger: newLedger(o.Share, time.Now())}
}

// Served notes that the node accepted a request, which is how the pool knows that it is busy. It is cheap.
func (p *Pool) Served() { p.load.served.Add(1) }

// Stats returns the current counts.
func (p *Pool) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	return Stats{Queued: len(p.jobs), Refused: p.refused}
}

// Do returns nil once the job is done, and otherwise ErrBusy or ctx's error. A Step may still be running after an error.
func (p *Pool) Do(ctx context.Context, spec Job) error {
	j, err := p.admit(spec)
	if err != nil {
		return err
	}
	select {
	case <-j.done:
		return j.err
	case <-ctx.Done():
		p.mu.Lock()
		defer p.mu.Unlock()
		if j.waiters--; j.waiters == 0 {
			p.end(j, ErrBusy)
		}
		return ctx.Err()
	}
}

// Close turns away all jobs, and waits for the hashes that are running.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	for len(p.jobs) > 0 {
		p.end(p.jobs[0], ErrBusy)
	}
	p.mu.Unlock()
	p.running.Wait()
}

func (p *Pool) admit(spec Job) (*job, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, ErrBusy
	}
	for _, j := range p.jobs {
		if spec.ID != nil && j.ID == spec.ID {
			j.waiters++
			return j, nil
		}
	}
	j := &job{Job: spec, client: peers.Network(spec.Client), waiters: 1, done: make(chan struct{})}
	p.jobs = append(p.jobs, j)
	if len(p.jobs) > p.options.Queue {
		p.refused++
		p.end(greediest(p.jobs), ErrBusy)
	}
	if p.workers < p.options.Workers {
		p.workers++
		p.running.Go(p.work)
	}
	select {
	case p.wake <- struct{}{}:
	default:
	}
	return j, nil
}

// end takes j from the queue and tells its waiters, unless that has happened.
func (p *Pool) end(j *job, err error) {
	if i := slices.Index(p.jobs, j); i >= 0 {
		p.jobs = slices.Delete(p.jobs, i, i+1)
		j.err = err
		close(j.done)
	}
}

func (p *Pool) work() {
	for {
		j, retired := p.take()
		switch {
		case retired:
			return
		case j != nil:
			p.step(j)
			continue
		}
		select {
		case <-p.wake:
		case <-time.After(loadWindow): // the budget may have grown, or the load gone
		}
	}
}

// take returns the job to run, or nil if none may run now. It retires the worker if the queue is empty.
func (p *Pool) take() (j *job, retired bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.jobs) == 0 {
		p.workers--
		return nil, true
	}
	now := time.Now()
	if j = p.ledger.next(p.jobs, p.load.busy(now), now); j != nil {
		j.running = true
	}
	return j, false
}

func (p *Pool) step(j *job) {
	start := time.Now()
	result := j.Step()
	now := time.Now()
	p.mu.Lock()
	j.running = false
	if result.Wasted > 0 {
		p.ledger.charge(j, now.Sub(start), result.Wasted, p.load.busy(now), now)
	}
	if result.Done {
		p.end(j, nil)
	}
	p.mu.Unlock()
	if result.Large {
		debug.FreeOSMemory() // a collection alone may leave the pages resident beside the next hash's
	}
}
