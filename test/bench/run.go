package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"
)

const longestRun = 10 * time.Minute

// run is one benchmark in progress. Like testing.T, it ends the benchmark at the first error and cleans up after it.
type run struct {
	options
	ctx      context.Context
	root     string
	cleanups []func()
}

type failure struct{ error }

func execute(ctx context.Context, o options, b benchmark) (err error) {
	ctx, cancel := context.WithTimeout(ctx, longestRun)
	defer cancel()
	r := &run{options: o, ctx: ctx}
	if r.root, err = os.MkdirTemp("", "feedgate-bench-"); err != nil {
		return err
	}
	defer func() {
		r.cleanUp()
		_ = os.RemoveAll(r.root)
		syscall.Sync()
		if caught := recover(); caught != nil {
			failed, ours := caught.(failure)
			if !ours {
				panic(caught)
			}
			err = failed.error
		}
	}()
	b.run(r)
	return nil
}

func (r *run) must(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func (r *run) require(holds bool, format string, args ...any) {
	if !holds {
		r.must(fmt.Errorf(format, args...))
	}
}

func (r *run) later(cleanup func()) { r.cleanups = append(r.cleanups, cleanup) }

// cleanUp stops all that has been started so far.
func (r *run) cleanUp() {
	for _, cleanup := range slices.Backward(r.cleanups) {
		cleanup()
	}
	r.cleanups = nil
}

func (r *run) folder() string {
	dir, err := os.MkdirTemp(r.root, "")
	r.must(err)
	return dir
}

func (r *run) pause(d time.Duration) {
	select {
	case <-time.After(d):
	case <-r.ctx.Done():
		r.must(r.ctx.Err())
	}
}

func seconds(work func()) float64 {
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

// samples are repeated measurements of one thing.
type samples []float64

func (s *samples) add(value float64) { *s = append(*s, value) }

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// show writes the median and the range, each in the given format.
func (s samples) show(format string) string {
	return fmt.Sprintf(format+" ("+format+"–"+format+")", s.median(), slices.Min(s), slices.Max(s))
}

// over returns the ratio in each round. The two were measured next to each other, so drift cancels out.
func (s samples) over(base samples) (ratios samples) {
	for i := range s {
		ratios.add(s[i] / base[i])
	}
	return ratios
}

func report(work, measured, target string, met bool) {
	result := "**missed**"
	if met {
		result = "met"
	}
	fmt.Printf("| %s | %s | %s | %s |\n", work, measured, target, result)
}

func note(work, measured string) { fmt.Printf("| %s | %s | | |\n", work, measured) }
