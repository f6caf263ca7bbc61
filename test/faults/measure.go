package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"feedgate/admin"
	"feedgate/node/localcluster"
)

const (
	elections      = 15
	inForceTarget  = 2 * time.Second
	loadTime       = 30 * time.Second
	loadPerNode    = 64 // connections
	uploadSize     = 1 << 10
	steadyDeadline = 10 * time.Second // a request that takes longer has failed
)

// measure runs the timed experiments on a cluster with default settings and a real disk. It returns a table's rows,
// and an error for each target that was missed.
func measure(ctx context.Context, s site) (rows []row, err error) {
	l, err := openLab(ctx, s, "", false)
	defer l.close()
	if err != nil {
		return nil, err
	}
	for _, experiment := range []func(context.Context, *lab) ([]row, error){measureElections, measureHolderLoss, measureFullLoad} {
		more, failed := experiment(ctx, l)
		rows, err = append(rows, more...), errors.Join(err, failed)
	}
	return rows, err
}

type requestCounts struct{ sent, failed atomic.Int64 }

func measureElections(ctx context.Context, l *lab) ([]row, error) {
	var times []time.Duration
	var requests requestCounts
	for round := range elections {
		took, err := killLeader(ctx, l, round, &requests)
		if err != nil {
			return nil, err
		}
		times = append(times, took.Round(time.Millisecond))
	}
	slices.Sort(times)
	median := times[len(times)/2]
	rows := []row{
		{fmt.Sprintf("Failed requests on the survivors during %d elections", elections),
			fmt.Sprintf("%d of %d", requests.failed.Load(), requests.sent.Load())},
		{"From the leader's death until a file dropped then is in force on both survivors",
			fmt.Sprintf("median %s (%s to %s)", median, times[0], times[len(times)-1])},
	}
	if requests.failed.Load() > 0 || median > inForceTarget {
		return rows, fmt.Errorf("an election must fail no request, and hold up a file for at most %s (median)", inForceTarget)
	}
	return rows, nil
}

// killLeader drops a file on a survivor as the leader dies, and times it while senders keep both survivors busy.
func killLeader(ctx context.Context, l *lab, round int, requests *requestCounts) (took time.Duration, err error) {
	leader := l.leader(ctx)
	if leader < 0 {
		return 0, errors.New("a healthy cluster lost its leader")
	}
	survivors := []*node{l.Nodes[after(leader, 1)], l.Nodes[after(leader, 2)]}
	var senders []client
	for _, n := range slices.Repeat(survivors, 2) {
		senders = append(senders, func(context.Context, *rand.Rand) time.Duration {
			requests.sent.Add(1)
			if send(ctx, n, l.sender, strings.Repeat("x", uploadSize), steadyDeadline).Status != http.StatusOK {
				requests.failed.Add(1)
			}
			return 5 * time.Millisecond
		})
	}
	owner := fmt.Sprint("dropped-", round)
	file, headers := localcluster.DNIdentity(owner)

	stop := background(ctx, func(ctx context.Context) { drive(ctx, 0, senders) })
	start := time.Now()
	l.Nodes[leader].Kill()
	err = errors.Join(survivors[round%2].Drop(owner+".json", file), l.patiently(ctx, func(ctx context.Context) error {
		_, first := survivors[0].AwaitStatus(ctx, headers, http.StatusOK)
		_, second := survivors[1].AwaitStatus(ctx, headers, http.StatusOK)
		return errors.Join(first, second)
	}))
	took = time.Since(start)
	stop()
	return took, errors.Join(err, l.Nodes[leader].Start(), l.awaitHealth(ctx))
}

func measureFullLoad(ctx context.Context, l *lab) ([]row, error) {
	script := filepath.Join(l.dir, "post.lua")
	if err := os.WriteFile(script, fmt.Appendf(nil, `
wrk.method, wrk.body = "POST", string.rep("x", %d)
wrk.headers["Feed"], wrk.headers["Authorization"] = "TEST", %q
function done(summary)
  local e = summary.errors
  io.write(string.format("counts %%d %%d\n", summary.requests - e.status, e.status + e.connect + e.read + e.write))
end
`, uploadSize, l.sender["Authorization"]), 0o600); err != nil {
		return nil, err
	}
	before, err := l.highestTerm(ctx)
	if err != nil {
		return nil, err
	}
	var accepted, failed atomic.Int64
	var loads errgroup.Group
	for _, n := range l.Nodes {
		loads.Go(func() error { return runWrk(ctx, n, script, &accepted, &failed) })
	}
	if err := loads.Wait(); err != nil {
		return nil, err
	}
	now, err := l.highestTerm(ctx)
	if err != nil {
		return nil, err
	}
	rows := []row{{fmt.Sprintf("Elections in %s of full receive load", loadTime),
		fmt.Sprintf("%d, at %d requests/s with %d failed", now-before, accepted.Load()/int64(loadTime.Seconds()), failed.Load())}}
	if now != before || accepted.Load() == 0 {
		return rows, errors.New("full receive load must be accepted, and cause no election")
	}
	return rows, nil
}

func runWrk(ctx context.Context, n *node, script string, accepted, failed *atomic.Int64) error {
	out, err := exec.CommandContext(ctx, "wrk", "--threads", "1", "--connections", fmt.Sprint(loadPerNode),
		"--duration", loadTime.String(), "--script", script, "http://"+n.Listen+"/datafeed").CombinedOutput()
	var good, bad int64
	if err == nil {
		_, counts, _ := strings.Cut(string(out), "counts ")
		_, err = fmt.Sscan(counts, &good, &bad)
	}
	if err != nil {
		return fmt.Errorf("wrk: %w: %s", err, out)
	}
	accepted.Add(good)
	failed.Add(bad)
	return nil
}

// highestTerm goes up with every election.
func (l *lab) highestTerm(ctx context.Context) (term uint64, err error) {
	for _, n := range l.Nodes {
		status, failed := get[admin.Status](ctx, l, n, "status", l.patience)
		term, err = max(term, status.Cluster.Term), errors.Join(err, failed)
	}
	return term, err
}
