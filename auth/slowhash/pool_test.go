package slowhash

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// These tests run on synctest's clock, where a hash takes exactly hashTime.
const hashTime = 100 * time.Millisecond

type rig struct {
	*Pool
	ctx context.Context

	mu     sync.Mutex
	hashed []string // the owner of each hash's job
}

func withRig(t *testing.T, queue int, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{Pool: New(Options{Workers: 1, Queue: queue, Share: 0.2}), ctx: t.Context()}
		defer r.Close()
		test(t, r)
	})
}

// job misses a number of times.
func (r *rig) job(client, owner string, class Class, hashes int) Job {
	return Job{Client: netip.MustParseAddr(client), Owner: owner, Class: class, Step: func() Result {
		time.Sleep(hashTime)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.hashed = append(r.hashed, owner)
		hashes--
		return Result{Done: hashes == 0, Wasted: hashTime}
	}}
}

func (r *rig) owners() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.hashed)
}

// start queues j and returns where its result will arrive.
func (r *rig) start(j Job) <-chan error {
	result := make(chan error, 1)
	go func() { result <- r.Do(r.ctx, j) }()
	synctest.Wait()
	return result
}

func (r *rig) took(t *testing.T, j Job) time.Duration {
	start := time.Now()
	if err := r.Do(r.ctx, j); err != nil {
		t.Fatal(err)
	}
	return time.Since(start)
}

func (r *rig) serveGoodSenders() {
	go func() {
		for {
			select {
			case <-time.After(5 * time.Millisecond):
				r.Served()
			case <-r.ctx.Done():
				return
			}
		}
	}()
}

func TestProvenJobsGoFirstAndBlindOnesLast(t *testing.T) {
	withRig(t, 8, func(t *testing.T, r *rig) {
		r.start(r.job("192.0.2.1", "running", Named, 1))
		last := r.start(r.job("192.0.2.2", "blind", Blind, 1))
		r.start(r.job("192.0.2.3", "named", Named, 1))
		r.start(r.job("192.0.2.1", "proven", Proven, 1))
		if err := <-last; err != nil {
			t.Fatal(err)
		}
		if got := r.owners(); !slices.Equal(got, []string{"running", "proven", "named", "blind"}) {
			t.Errorf("ran %v", got)
		}
	})
}

func TestAFloodDelaysOthersByOneHash(t *testing.T) {
	for name, c := range map[string]struct {
		client, owner string
		class         Class
	}{
		"another address": {"2001:db8:0:1::1", "victim", Named},
		"another owner":   {"2001:db8::1", "other", Named},
		"a blind search":  {"192.0.2.1", "", Blind},
	} {
		withRig(t, 256, func(t *testing.T, r *rig) {
			for i := range 64 { // many addresses of one network count as one
				address := netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 15: byte(i)})
				r.start(r.job(address.String(), "victim", Named, 1000))
			}
			time.Sleep(5 * time.Second)
			if took := r.took(t, r.job(c.client, c.owner, c.class, 3)); took > 4*hashTime {
				t.Errorf("%s took %v", name, took)
			}
		})
	}
}

func TestMissesKeepToTheirShareOnlyWhileTheNodeIsBusy(t *testing.T) {
	withRig(t, 256, func(t *testing.T, r *rig) {
		for i := range 200 {
			r.start(r.job(netip.AddrFrom4([4]byte{192, 0, 2, byte(i)}).String(), "", Blind, 1000))
		}
		time.Sleep(10*time.Second + hashTime/2)
		idle := len(r.owners())
		r.serveGoodSenders()
		time.Sleep(100 * time.Second)
		// A fifth of 100 s, and the 3 s that were saved up.
		if busy := len(r.owners()) - idle; idle != 100 || busy < 200 || busy > 235 {
			t.Errorf("%d hashes in 10 idle seconds, and %d in 100 busy ones", idle, busy)
		}
		if took := r.took(t, r.job("192.0.2.1", "", Proven, 1)); took > 2*hashTime {
			t.Errorf("a proven job took %v", took)
		}
	})
}

func TestOneClientCannotSpendTheReserve(t *testing.T) {
	withRig(t, 256, func(t *testing.T, r *rig) {
		r.serveGoodSenders()
		r.start(r.job("192.0.2.66", "victim", Named, 10_000))
		time.Sleep(time.Minute)
		if took := r.took(t, r.job("192.0.2.1", "victim", Named, 8)); took > 9*hashTime {
			t.Errorf("a newcomer's 8 hashes took %v", took)
		}
	})
}

func TestAHashThatWaitsForTheProcessorDoesNotSpendTheReserve(t *testing.T) {
	withRig(t, 256, func(t *testing.T, r *rig) {
		r.serveGoodSenders()
		r.took(t, Job{Step: func() Result {
			time.Sleep(time.Minute)
			return Result{Done: true, Wasted: hashTime}
		}})
		if took := r.took(t, r.job("192.0.2.1", "", Named, 1)); took > hashTime {
			t.Errorf("a newcomer's hash took %v", took)
		}
	})
}

func TestOnACrowdedMachineAWastefulClientGetsFewerHashes(t *testing.T) {
	withRig(t, 256, func(t *testing.T, r *rig) {
		r.serveGoodSenders()
		j := r.job("192.0.2.66", "", Blind, 1000)
		step := j.Step
		j.Step = func() Result { time.Sleep(9 * hashTime); return step() }
		r.start(j)
		time.Sleep(200 * time.Second)
		if n := len(r.owners()); n < 40 || n > 55 {
			t.Errorf("%d hashes of a second each, want about a fifth of 200", n)
		}
	})
}

func TestAFullQueueTurnsAwayTheGreediest(t *testing.T) {
	withRig(t, 3, func(t *testing.T, r *rig) {
		var greedy []<-chan error
		for range 4 {
			greedy = append(greedy, r.start(r.job("192.0.2.66", "", Blind, 1)))
		}
		modest := r.start(r.job("192.0.2.1", "", Blind, 1))
		got := []error{<-greedy[0], <-greedy[1], <-greedy[2], <-greedy[3], <-modest}
		if !slices.Equal(got, []error{nil, nil, ErrBusy, ErrBusy, nil}) || r.Stats() != (Stats{Refused: 2}) {
			t.Errorf("got %v with %+v", got, r.Stats())
		}
	})
}

func TestAJobRunsOnceAndOnlyWhileSomeoneWaits(t *testing.T) {
	withRig(t, 1, func(t *testing.T, r *rig) {
		j := r.job("192.0.2.1", "", Named, 1000)
		j.ID = "same"
		var waiters sync.WaitGroup
		for _, patience := range []time.Duration{150 * time.Millisecond, 450 * time.Millisecond} {
			waiters.Go(func() {
				ctx, cancel := context.WithTimeout(r.ctx, patience)
				defer cancel()
				if err := r.Do(ctx, j); !errors.Is(err, context.DeadlineExceeded) {
					t.Errorf("Do() = %v", err)
				}
			})
		}
		waiters.Wait()
		time.Sleep(time.Minute)
		if n := len(r.owners()); n != 5 {
			t.Errorf("%d hashes, want 5", n)
		}
		r.took(t, r.job("192.0.2.1", "", Named, 1)) // a new worker replaces the one that retired
	})
}

func TestCloseReleasesEveryone(t *testing.T) {
	withRig(t, 2, func(t *testing.T, r *rig) {
		waiting := r.start(r.job("192.0.2.1", "", Named, 1000))
		r.Close()
		if before, after := <-waiting, <-r.start(Job{}); !errors.Is(before, ErrBusy) || !errors.Is(after, ErrBusy) {
			t.Errorf("got %v and %v", before, after)
		}
	})
}
