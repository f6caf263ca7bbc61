package main

import (
	"archive/zip"
	"bytes"
	"fmt"
	"strings"

	"feedgate/node/localcluster"
)

// aboutTen allows for noise in a ratio of two short times.
const aboutTen = 12

// tenfold runs each kind of work at one size and at ten times that, each time on a new node.
func tenfold(r *run) {
	const inOneFile = "identities in one file"
	var startups [2]samples
	for _, work := range []struct {
		what string
		size int
		run  func(size int) (*subject, float64)
	}{
		{"files, dropped at once", 300, func(n int) (*subject, float64) { s := r.start(1, trustLoopback); return s, s.fill(n, 1) }},
		{inOneFile, 10_000, func(n int) (*subject, float64) { s := r.start(1, trustLoopback); return s, s.fill(1, n) }},
		{"feeds, received and delivered", 300, func(n int) (*subject, float64) { return r.zipped(n, n) }},
		{"items in one zip, received and delivered", 10_000, func(n int) (*subject, float64) { return r.zipped(n, 1) }},
		{"items of backlog, delivered", 50_000, func(n int) (*subject, float64) { return r.backlogged(n, &startups[n/500_000]) }},
	} {
		var times, peaks [2]samples
		for range (r.rounds + 1) / 2 {
			for i, size := range []int{work.size, 10 * work.size} {
				s, took := work.run(size)
				_, peak := s.resident()
				times[i].add(took)
				peaks[i].add(peak)
				r.cleanUp()
			}
		}
		slower, larger := times[1].median()/times[0].median(), peaks[1].median()/peaks[0].median()
		report(fmt.Sprintf("%d against %d %s", 10*work.size, work.size, work.what),
			fmt.Sprintf("%.1f × the time (%.2f s), %.1f × the memory (%.0f MiB)", slower, times[1].median(), larger, peaks[1].median()),
			"About 10 ×", max(slower, larger) <= aboutTen)
		if work.what == inOneFile {
			report("… peak memory", peaks[1].show("%.0f")+" MiB", "250 MiB", peaks[1].median() <= 250)
		}
	}
	report("… start-up with that backlog", fmt.Sprintf("%s s against %s", startups[1].show("%.2f"), startups[0].show("%.2f")),
		"Does not read it all", startups[1].median() <= 3*startups[0].median())
}

func (r *run) stroomZip(items, feeds int) []byte {
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for i := range items {
		for extension, text := range map[string]string{"meta": fmt.Sprintf("Feed:F%d\n", i%feeds), "dat": strings.Repeat("data", 64)} {
			entry, err := archive.CreateHeader(&zip.FileHeader{Name: fmt.Sprintf("%d.%s", i, extension)})
			r.must(err)
			_, err = entry.Write([]byte(text))
			r.must(err)
		}
	}
	r.must(archive.Close())
	return out.Bytes()
}

// zipSender uses a DN, so that no Argon2 check is in the peak of memory.
func (s *subject) zipSender() localcluster.Headers {
	s.fill(1, 1)
	return localcluster.Headers{"X-SSL-CLIENT-S-DN": "CN=probe0", "Compression": "ZIP"}
}

func (r *run) zipped(items, feeds int) (*subject, float64) {
	s, body := r.start(1, trustLoopback), r.stroomZip(items, feeds)
	sender := s.zipSender()
	took := seconds(func() {
		s.upload(bytes.NewReader(body), int64(len(body)), sender)
		s.drain()
	})
	s.settle(items)
	return s, took
}

// backlogged piles items up for a destination that is down, kills and starts the node, and times their delivery.
func (r *run) backlogged(items int, startups *samples) (*subject, float64) {
	const perZip = 200 // small enough to be stored in the log itself
	destination, body := r.address(), r.stroomZip(perZip, 1)
	s := r.start(1, trustLoopback+fmt.Sprintf("forwardHttpDestinations: [{name: down, forwardUrl: 'http://%s/datafeed'}]", destination))
	s.Output = ""
	s.restart()
	sender := s.zipSender()
	for range items / perZip {
		s.upload(bytes.NewReader(body), int64(len(body)), sender)
	}
	s.Kill()
	startups.add(seconds(func() {
		r.must(s.Start())
		r.must(s.AwaitReady(r.ctx))
	}))
	r.require(s.backlog() == float64(items), "the backlog is %.0f items, not %d", s.backlog(), items)
	r.serveDiscard(destination)
	return s, seconds(s.drain)
}
