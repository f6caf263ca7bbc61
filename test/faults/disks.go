package main

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"feedgate/admin"
	"feedgate/forward/copies"
	"feedgate/node/localcluster"
	"feedgate/test/faults/history"
)

// takeoverAfter is short, so that many kills and partitions end in a takeover.
const takeoverAfter = 2 * time.Second

const destroyedDisk = "destroyed disk"

// diskFaults destroy one data directory without a drain. Each begins when every node says that all has two copies,
// because nothing promises to survive the loss of two.
func diskFaults() []fault {
	with := func(name string, before injector) fault {
		return fault{name: destroyedDisk + name, inject: destroyAfter(before), alone: true}
	}
	return []fault{
		with("", nil),
		with(", destination down", forAbout(time.Second, misbehave(down))),
		with(", destination refusing", forAbout(2*time.Second, misbehave(refusing))),
		with(", while cut off", forAbout(400*time.Millisecond, isolate)),
		with(", during a change of holder", both(forAbout(time.Second, misbehave(down)), forAbout(300*time.Millisecond, killHolder))),
		with(", during a takeover by it", both(forAbout(time.Second, misbehave(refusing)), silenceItsOwner)),
		with(", during a large upload", forAbout(largeUploadTime/2, uploadLarge)),
		{name: destroyedDisk + ", then kill -9 during the takeover", inject: destroyAndKillTaker, alone: true},
	}
}

// forAbout lets a fault work for a half to one and a half times d before the next step.
func forAbout(d time.Duration, inject injector) injector {
	return func(ctx context.Context, l *lab, victim int) (func() error, error) {
		end, err := inject(ctx, l, victim)
		sleep(ctx, d/2+rand.N(d))
		return end, err
	}
}

// both starts two faults in turn, and ends both.
func both(first, second injector) injector {
	return func(ctx context.Context, l *lab, victim int) (func() error, error) {
		endFirst, err := first(ctx, l, victim)
		if err != nil {
			return endFirst, err
		}
		endSecond, err := second(ctx, l, victim)
		if endSecond == nil {
			return endFirst, err
		}
		return func() error { return errors.Join(endSecond(), endFirst()) }, err
	}
}

// destroyAfter destroys the victim's disk under another fault, which may be nil, and replaces the node when both end.
func destroyAfter(before injector) injector {
	return func(ctx context.Context, l *lab, victim int) (func() error, error) {
		safe, err := l.awaitTwoCopies(ctx)
		if err != nil {
			return nil, err
		}
		destroy := func(_ context.Context, l *lab, victim int) (func() error, error) {
			n := l.Nodes[victim]
			n.Kill()
			l.destroyed.Add(history.Destruction{Node: n.Name, SafeAt: safe, At: time.Now()})
			return n.Start, empty(n.DataDir)
		}
		if before == nil {
			return destroy(ctx, l, victim)
		}
		return both(before, destroy)(ctx, l, victim)
	}
}

func (l *lab) copiesOf(ctx context.Context, i int) (copies.Status, error) {
	status, err := get[admin.Status](ctx, l, l.Nodes[i], "status", requestTimeout)
	return status.Copies, err
}

// awaitTwoCopies returns a moment at which no data depended on one disk.
func (l *lab) awaitTwoCopies(ctx context.Context) (safe time.Time, err error) {
	err = l.await(ctx, func(ctx context.Context) error {
		safe = time.Now().Add(-2 * time.Second) // a node's account of itself may be this old on a busy machine
		for i, n := range l.Nodes {
			s, err := l.copiesOf(ctx, i)
			if err != nil {
				return err
			} else if s.Holder == "" || s.OneCopyItems > 0 || len(s.Silent)+len(s.TakingOver) > 0 {
				return fmt.Errorf("%s has the copies %+v", n.Name, s)
			}
		}
		return nil
	})
	return safe, err
}

// holderOf falls back on the usual one, since the answer may be out of date at any moment anyway.
func (l *lab) holderOf(ctx context.Context, owner int) int {
	if s, _ := l.copiesOf(ctx, owner); s.Holder == l.Nodes[after(owner, 2)].Name {
		return after(owner, 2)
	}
	return after(owner, 1)
}

func killHolder(ctx context.Context, l *lab, victim int) (func() error, error) {
	return kill(ctx, l, l.holderOf(ctx, victim))
}

// silenceItsOwner kills a node whose data the victim holds, and returns once the victim is taking that over.
func silenceItsOwner(ctx context.Context, l *lab, victim int) (func() error, error) {
	owner := after(victim, 2)
	if other := after(victim, 1); l.holderOf(ctx, owner) != victim && l.holderOf(ctx, other) == victim {
		owner = other
	}
	end, err := kill(ctx, l, owner)
	l.awaitTakeoverBy(ctx, victim)
	return end, err
}

// awaitTakeoverBy gives up after a while, as the node may have nothing to take over.
func (l *lab) awaitTakeoverBy(ctx context.Context, taker int) {
	logged := func() int { return strings.Count(l.Nodes[taker].Log(), "taking over") }
	for before, end := logged(), time.Now().Add(2*takeoverAfter+time.Second); logged() == before; {
		if time.Now().After(end) || !sleep(ctx, 10*time.Millisecond) {
			return
		}
	}
	l.midway.Add(1)
	sleep(ctx, rand.N(50*time.Millisecond))
}

func destroyAndKillTaker(ctx context.Context, l *lab, victim int) (func() error, error) {
	taker := l.holderOf(ctx, victim)
	return both(destroyAfter(forAbout(time.Second, misbehave(down))), func(ctx context.Context, l *lab, _ int) (func() error, error) {
		l.awaitTakeoverBy(ctx, taker)
		return kill(ctx, l, taker)
	})(ctx, l, victim)
}

const largeUploadTime = 800 * time.Millisecond

// uploadLarge streams a body slowly to every node, so that the victim is in the middle of one as an owner and of
// another as a holder.
func uploadLarge(ctx context.Context, l *lab, _ int) (func() error, error) {
	const pieces, pieceSize = 12, 256 << 10
	var uploads sync.WaitGroup
	for _, n := range l.Nodes {
		uploads.Go(func() {
			body := make([]byte, pieces*pieceSize)
			_, _ = cryptorand.Read(body)
			reader, writer := io.Pipe()
			defer reader.Close()
			go func() {
				for piece := range slices.Chunk(body, pieceSize) {
					_, _ = writer.Write(piece) // the reply tells of a failure
					sleep(ctx, largeUploadTime/pieces)
				}
				_ = writer.Close()
			}()
			ctx, cancel := context.WithTimeout(ctx, steadyDeadline)
			defer cancel()
			began := time.Now()
			reply := localcluster.Stream(ctx, http.MethodPost, "http://"+n.Listen+"/datafeed", reader, l.sender, localcluster.Headers{"Feed": "LARGE"})
			l.acknowledge(n, reply, body, began)
		})
	}
	return func() error { uploads.Wait(); return nil }, nil
}
