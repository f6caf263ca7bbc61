package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"time"

	"feedgate/admin"
)

const catchUpWait = time.Second

// trialSettings make short faults reach what otherwise takes long ones: serving without a quorum, snapshots, rolling
// the spool, and a disk that has really run out.
func trialSettings() string {
	return fmt.Sprintf(`aggregator: {aggregationFrequency: 500ms}
spool: {maxSize: 32MiB, maxCopySize: 24MiB, minFreeSpace: 0, takeoverAfter: %s}
cluster: {catchUpWait: %s, snapshotEvery: 64}
`, takeoverAfter, catchUpWait)
}

// workload is a set of clients, and the promise that their history must keep.
type workload interface {
	// clients each make one step of work, and are called over and over while faults come and go.
	clients() []client
	// check runs on a healthy cluster once the clients have stopped. It adds what it judged to counts.
	check(ctx context.Context, counts tally) error
}

// client returns how long to wait before its next step.
type client func(ctx context.Context, random *rand.Rand) time.Duration

// promise names a workload.
type promise struct {
	name string
	load func(*lab) workload
}

// The promises, as they are named in verdicts.
const (
	recovers     = "recovery"
	staysRevoked = "revocation"
	linearizable = "linearizability"
	identical    = "directories"
	delivered    = "delivery"
)

// promises are checked in this order. Delivery is last because its check drains the nodes.
func promises() []promise {
	return []promise{
		{staysRevoked, newRevocations},
		{linearizable, newFileOps},
		{identical, newDirectories},
		{delivered, newUploads},
	}
}

// tally counts things by their description.
type tally map[string]int

// errIdle keeps a workload that achieved nothing from passing.
var errIdle = errors.New("the history is too empty to judge")

// result is what came of one trial.
type result struct {
	faults, counts tally
	broken         map[string]error // by promise
}

// trial runs all workloads on a new cluster through the episodes, or as many of them as start within limit.
func trial(ctx context.Context, s site, seed uint64, episodes []episode, limit time.Duration) (result, error) {
	r := result{faults: tally{}, counts: tally{}, broken: map[string]error{}}
	l, err := openLab(ctx, s, trialSettings(), true)
	defer l.close()
	if err != nil {
		return r, err
	}
	var workloads []workload
	var clients []client
	for _, p := range promises() {
		w := p.load(l)
		workloads = append(workloads, w)
		for _, step := range w.clients() {
			clients = append(clients, func(ctx context.Context, random *rand.Rand) time.Duration {
				return step(ctx, random) * time.Duration(s.ease)
			})
		}
	}

	stop := background(ctx, func(ctx context.Context) { drive(ctx, seed, clients) })
	err = playAll(ctx, l, episodes, limit, r.faults)
	sleep(ctx, time.Second) // the last fault's victim gets its share of requests too
	stop()
	if err != nil {
		r.broken[recovers] = err
		for _, n := range l.Nodes {
			status, _ := get[admin.Status](ctx, l, n, "status", requestTimeout) // a node that is down leaves an empty one
			l.keep(n.Name+"-status.json", status)
		}
		return r, ctx.Err()
	}
	for i, p := range promises() {
		if err := workloads[i].check(ctx, r.counts); err != nil {
			r.broken[p.name] = err
		}
	}
	return r, ctx.Err()
}

func drive(ctx context.Context, seed uint64, clients []client) {
	var running sync.WaitGroup
	for i, step := range clients {
		random := rand.New(rand.NewPCG(seed, uint64(i+1)))
		running.Go(func() {
			for live := true; live; {
				live = sleep(ctx, step(ctx, random))
			}
		})
	}
	running.Wait()
}

func playAll(ctx context.Context, l *lab, episodes []episode, limit time.Duration, played tally) error {
	file, err := os.Create(filepath.Join(l.dir, "faults.log"))
	if err != nil {
		return err
	}
	defer file.Close()
	log, start := slog.New(slog.NewTextHandler(file, nil)), time.Now()
	for _, e := range episodes {
		if limit > 0 && time.Since(start) > limit {
			break
		}
		if err := e.play(ctx, l, log); err != nil {
			return err
		}
		for _, f := range e.faults {
			played[f.name]++
		}
	}
	return l.awaitHealth(ctx)
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }
