package main

import (
	"bufio"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"feedgate/node/localcluster"
)

const gibibyte = 1 << 30

func smallBodies(r *run) {
	s := r.start(1, "")
	sender, discarding, appending := s.newKey(), r.serveDiscard(r.address()), r.serveAppend(r.address())
	var ours, nginx, prepared, discard, bare, memory samples
	for range r.rounds {
		nginx.add(r.nginxRate(false))
		s.profile("small")
		s.resident() // forgets the peak so far, which includes the key's Argon2
		ours.add(s.rate(sender))
		_, peak := s.resident()
		memory.add(peak)
		prepared.add(r.nginxRate(true))
		bare.add(r.rate(appending, "", sender).rate)
		discard.add(r.rate(discarding, "", sender).rate)
	}
	note("1 KiB bodies, 64 connections: feedgate", ours.show("%.0f")+" a second, in "+memory.show("%.0f")+" MiB")
	report("… against nginx, which never syncs", fmt.Sprintf("%s × its %s", ours.over(nginx).show("%.2f"), nginx.show("%.0f")),
		"1.1 ×", ours.over(nginx).median() >= 1.1)
	note("… against nginx when it names the files itself", fmt.Sprintf("%s × its %s", ours.over(prepared).show("%.2f"), prepared.show("%.0f")))
	note("… against a Go handler that only appends and syncs", fmt.Sprintf("%s × its %s", ours.over(bare).show("%.2f"), bare.show("%.0f")))
	note("… against a Go handler that discards", fmt.Sprintf("%s × its %s", ours.over(discard).show("%.2f"), discard.show("%.0f")))
}

func sustained(r *run) {
	const length = 60
	s := r.start(1, "")
	wait := r.startLoad(s.url(), "", s.newKey(), length*time.Second)
	var backlog samples
	for range length - 1 {
		r.pause(time.Second)
		backlog.add(s.backlog())
	}
	l := wait()
	r.require(l.bad == 0, "%d requests failed", l.bad)
	s.settle(l.good)
	first, last := backlog[:length/3], backlog[2*length/3:]
	// The backlog swings by an aggregate or so. One that grew would end as many seconds' worth of items.
	report("The same for 60 s", fmt.Sprintf("%.0f a second, all %d delivered; backlog %s items in the first 20 s, %s in the last",
		l.rate, l.good, first.show("%.0f"), last.show("%.0f")), "The backlog does not grow", last.median() <= slices.Max(first))
}

// stream sends a body that does not compress, 1 MiB at a time as dd writes. net/http's client writes 32 KiB at a time,
// and would itself be the limit.
func (s *subject) stream(size int, sender localcluster.Headers) {
	block := make([]byte, 1<<20)
	_, _ = rand.Read(block)
	conn, err := net.Dial("tcp", s.Listen)
	s.r.must(err)
	defer conn.Close()
	s.r.must(conn.SetDeadline(time.Now().Add(longestRun)))
	_, err = fmt.Fprintf(conn, "POST /datafeed HTTP/1.1\r\nHost: bench\r\nFeed: BENCH\r\nAuthorization: %s\r\nContent-Length: %d\r\n\r\n",
		sender["Authorization"], size)
	for sent := 0; sent < size && err == nil; sent += len(block) {
		_, err = conn.Write(block)
	}
	s.r.must(err)
	reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
	s.r.must(err)
	s.r.require(reply.StatusCode == http.StatusOK, "a large body got %s", reply.Status)
}

// post sends one body, and returns the status.
func (s *subject) post(client *http.Client, body io.Reader, size int64, headers ...localcluster.Headers) int {
	request, err := http.NewRequestWithContext(s.r.ctx, http.MethodPost, s.url(), body)
	s.r.must(err)
	request.ContentLength = size
	request.Header.Set("Feed", "BENCH")
	for _, set := range headers {
		for name, value := range set {
			request.Header.Set(name, value)
		}
	}
	response, err := client.Do(request)
	s.r.must(err)
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, response.Body)
	return response.StatusCode
}

// upload sends one body that must be accepted.
func (s *subject) upload(body io.Reader, size int64, headers ...localcluster.Headers) {
	status := s.post(http.DefaultClient, body, size, headers...)
	s.r.require(status == http.StatusOK, "an upload got %d", status)
}

func largeBody(r *run) {
	s := r.start(1, "")
	sender, file := s.newKey(), filepath.Join(r.root, "dd")
	var ours, dd samples
	for range r.rounds {
		dd.add(1024 / seconds(func() {
			r.must(exec.CommandContext(r.ctx, "dd", "if=/dev/zero", "of="+file, "bs=1M", "count=1024", "conv=fsync").Run())
		}))
		r.must(os.Remove(file))
		syscall.Sync()
		s.profile("large")
		ours.add(1024 / seconds(func() { s.stream(gibibyte, sender) }))
		s.settle(1)
	}
	report("One 1 GiB body, until the 200", fmt.Sprintf("%s MiB/s; %s × dd's %s", ours.show("%.0f"), ours.over(dd).show("%.2f"), dd.show("%.0f")),
		"0.7 × dd", ours.over(dd).median() >= 0.7)
}

func memory(r *run) {
	const quiet = 3 * time.Second
	s := r.start(1, "")
	r.pause(quiet)
	idle, _ := s.resident()
	report("Memory, idle", fmt.Sprintf("%.0f MiB", idle), "40 MiB", idle <= 40)

	sender := s.newKey()
	r.pause(quiet)
	after, hashing := s.resident()
	report("… for one Argon2 check", fmt.Sprintf("%.0f MiB more, and %.0f MiB more 3 s later", hashing-idle, max(0, after-idle)),
		"64 MiB, given back", hashing <= 40+64 && after <= 40)

	s.stream(4*gibibyte, sender)
	s.settle(1)
	_, peak := s.resident()
	report("… peak while 4 GiB is received and delivered", fmt.Sprintf("%.0f MiB", peak), "100 MiB", peak <= 100)
}
