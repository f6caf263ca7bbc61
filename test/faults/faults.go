package main

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"feedgate/node/localcluster"
)

// fault is one way to hurt a node.
type fault struct {
	name string
	// inject starts the fault, and returns what ends it.
	inject func(ctx context.Context, l *lab, victim int) (end func() error, err error)
	// alone is for a fault that starts from a healthy cluster, overlaps no other, and must be followed by full health.
	alone bool
	// atLeast is how long it must last to have its effect.
	atLeast time.Duration
}

func shortFaults() []fault {
	return append(diskFaults(), []fault{
		{name: "destination down", inject: misbehave(down)},
		{name: "destination refusing", inject: misbehave(refusing)},
		{name: "kill -9", inject: kill},
		{name: "kill -9 of all nodes", inject: killAll, alone: true},
		{name: "pause", inject: pause},
		{name: "partition", inject: isolate},
		{name: "one link cut", inject: cutOneLink},
		{name: "one-way partition, packets out", inject: partition(allPackets, outward)},
		{name: "one-way partition, calls out", inject: partition(calls, outward)},
		{name: "one-way partition, calls in", inject: partition(calls, inward)},
		{name: "slow link", inject: slowLink, alone: true},
		{name: "restart while cut off", inject: restartUnder(isolate), atLeast: 2 * catchUpWait},
		{name: "full disk", inject: fillDisk},
		{name: "restart on a full disk", inject: restartUnder(fillDisk)},
		{name: "drain and wipe, keeping the directory", inject: wipe(false), alone: true},
		{name: handOver, inject: both(forAbout(time.Second, misbehave(refusing)), wipe(true)), alone: true},
	}...)
}

// longPartition outlasts the 30 s for which gossip goes on calling a node that it has given up for dead.
func longPartition() fault {
	return fault{name: "partition of 45 s", inject: isolate, alone: true, atLeast: 45 * time.Second}
}

type injector = func(context.Context, *lab, int) (func() error, error)

func kill(_ context.Context, l *lab, victim int) (func() error, error) {
	l.Nodes[victim].Kill()
	return l.Nodes[victim].Start, nil
}

func killAll(_ context.Context, l *lab, _ int) (func() error, error) {
	for _, n := range l.Nodes {
		n.Signal(syscall.SIGKILL)
	}
	return func() (err error) {
		for _, n := range l.Nodes {
			n.Kill()
			err = errors.Join(err, n.Start())
		}
		return err
	}, nil
}

func pause(_ context.Context, l *lab, victim int) (func() error, error) {
	l.Nodes[victim].Signal(syscall.SIGSTOP)
	return func() error { l.Nodes[victim].Signal(syscall.SIGCONT); return nil }, nil
}

func after(i, steps int) int { return (i + steps) % clusterSize }
func outward(i int) []path   { return []path{{i, after(i, 1)}, {i, after(i, 2)}} }
func inward(i int) []path    { return []path{{after(i, 1), i}, {after(i, 2), i}} }

func partition(what traffic, paths func(victim int) []path) injector {
	return func(_ context.Context, l *lab, victim int) (func() error, error) {
		return l.network.cut(what, paths(victim)...)
	}
}

func isolate(_ context.Context, l *lab, victim int) (func() error, error) {
	return l.network.cut(allPackets, append(outward(victim), inward(victim)...)...)
}

func cutOneLink(_ context.Context, l *lab, victim int) (func() error, error) {
	return l.network.cut(allPackets, path{victim, after(victim, 1)}, path{after(victim, 1), victim})
}

// slowLink commits a file that takes a follower longer to get than a Raft call's time-out, and requires it to catch up
// while its link is still slow.
func slowLink(ctx context.Context, l *lab, victim int) (func() error, error) {
	if victim == l.leader(ctx) {
		victim = after(victim, 1)
	}
	heal, err := l.network.throttle(victim, "8mbit")
	if err != nil {
		return nil, err
	}
	file, _ := localcluster.DNIdentity("large")
	file = append(file, bytes.Repeat([]byte(" "), 7<<20)...)
	change := func(method string, body []byte) error {
		return l.await(ctx, func(ctx context.Context) error { // on a busy machine a write may time out
			status, err := l.api(ctx, l.Nodes[after(victim, 1)], method, "files/large.json?wait=true&timeoutSeconds=100", body, nil)
			if status == http.StatusConflict && method == http.MethodDelete { // an earlier try has done it
				return nil
			}
			return err
		})
	}
	return heal, errors.Join(change(http.MethodPut, file), change(http.MethodDelete, nil))
}

// restartUnder kills the victim a moment into another fault, and starts it again while that fault lasts.
func restartUnder(inject injector) injector {
	return func(ctx context.Context, l *lab, victim int) (func() error, error) {
		end, err := inject(ctx, l, victim)
		if err != nil {
			return nil, err
		}
		sleep(ctx, 300*time.Millisecond)
		l.Nodes[victim].Kill()
		return end, l.Nodes[victim].Start()
	}
}

// fillDisk takes every free byte of the victim's data directory, and goes on taking what the node frees.
func fillDisk(ctx context.Context, l *lab, victim int) (func() error, error) {
	ballast, err := os.Create(filepath.Join(l.Nodes[victim].DataDir, "ballast"))
	if err != nil {
		return nil, err
	}
	block := make([]byte, 1<<20)
	fill := func() (err error) {
		for err == nil {
			_, err = ballast.Write(block)
		}
		return err
	}
	if err := fill(); !errors.Is(err, syscall.ENOSPC) {
		return nil, errors.Join(err, ballast.Close())
	}
	stop := background(ctx, func(ctx context.Context) {
		for sleep(ctx, 20*time.Millisecond) {
			_ = fill()
		}
	})
	return func() error {
		stop()
		return errors.Join(ballast.Close(), os.Remove(ballast.Name()))
	}, nil
}

// wipe drains the victim, handing over what it cannot deliver, and empties its data directory. An identities directory that is kept goes stale while the
// node is down, and so comes back with files that were revoked meanwhile.
func wipe(identitiesToo bool) injector {
	return func(ctx context.Context, l *lab, victim int) (func() error, error) {
		n := l.Nodes[victim]
		if err := l.drain(ctx, n); err != nil {
			return nil, err
		}
		n.Kill()
		err := empty(n.DataDir)
		if identitiesToo {
			err = errors.Join(err, empty(n.Identities))
		}
		return n.Start, err
	}
}

func empty(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
	}
	return err
}

// background runs a function until stop is called, which waits for it.
func background(ctx context.Context, run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		run(ctx)
	}()
	return func() { cancel(); <-done }
}

const handOver = "hand over and wipe, destination refusing"
