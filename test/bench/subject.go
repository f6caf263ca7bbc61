package main

import (
	"archive/zip"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"feedgate/admin/client"
	"feedgate/cluster/secret"
	"feedgate/node/localcluster"
	"feedgate/store/identity/issue"
)

// trustLoopback is the only setting that differs from the defaults, and only where DNs are sent.
const trustLoopback = "receive: {allowedCertificateProviders: [127.0.0.1]}\n"

// subject is a feedgate cluster under measurement. Its own fields and methods are those of the first node.
type subject struct {
	*localcluster.Node
	r     *run
	nodes []*localcluster.Node
	api   client.Client
}

func (r *run) start(size int, settings string) *subject {
	c, err := localcluster.New(r.binary, r.folder(), size, settings)
	r.later(c.Close)
	r.must(err)
	r.must(c.Start(r.ctx))
	keys, err := secret.Load(c.SecretFile)
	r.must(err)
	return &subject{c.Nodes[0], r, c.Nodes, client.Client{URL: "http://" + c.Nodes[0].Admin, Token: keys.AdminToken()}}
}

func (s *subject) url() string { return "http://" + s.Listen + "/datafeed" }

func (r *run) issueKey() issue.Identity {
	key, err := issue.Key(issue.KeyOptions{Options: issue.Options{Owner: "1000", Expiry: time.Now().Add(time.Hour)}})
	r.must(err)
	return key
}

// newKey returns the headers of a sender whose key, from `feedgate key new`, is in force.
func (s *subject) newKey() localcluster.Headers {
	key := s.r.issueKey()
	s.r.must(s.Drop(key.FileName, key.Data))
	s.everywhere(localcluster.Bearer(key.Key), http.StatusOK)
	return localcluster.Bearer(key.Key)
}

func (s *subject) everywhere(sender localcluster.Headers, status int) {
	for _, n := range s.nodes {
		_, err := n.AwaitStatus(s.r.ctx, sender, status)
		s.r.must(err)
	}
}

func (s *subject) restart() {
	s.r.must(s.Stop(s.r.ctx))
	s.r.must(s.Start())
	s.r.must(s.AwaitReady(s.r.ctx))
}

func (s *subject) drain() {
	s.r.must(s.api.Call(s.r.ctx, http.MethodPost, "/api/drain", nil, nil))
	s.r.must(s.api.Call(s.r.ctx, http.MethodDelete, "/api/drain", nil, nil))
}

// settle delivers what is left, checks that the output holds every acknowledged item, and empties it.
func (s *subject) settle(acknowledged int) { s.settleRequests(acknowledged, 1) }

func (s *subject) settleRequests(acknowledged, itemsEach int) {
	s.r.requireDelivered(acknowledged, s.collect(), itemsEach)
}

// requireDelivered allows a few more, since wrk does not count the replies that are in flight when it stops.
func (r *run) requireDelivered(requests, items, itemsEach int) {
	r.require(requests*itemsEach <= items && items <= (requests+2*connections)*itemsEach,
		"%d items were acknowledged and %d delivered", requests*itemsEach, items)
}

// collect delivers what is left, and counts and removes the items in the output. It reads one item of each aggregate.
func (s *subject) collect() (delivered int) {
	s.drain()
	aggregates, err := filepath.Glob(filepath.Join(s.Output, "*.zip"))
	s.r.must(err)
	for _, path := range aggregates {
		archive, err := zip.OpenReader(path)
		s.r.must(err)
		items := slices.DeleteFunc(archive.File, func(entry *zip.File) bool { return !strings.HasSuffix(entry.Name, ".dat") })
		s.r.require(len(items) > 0, "%s holds no data", path)
		delivered += len(items)
		last, err := items[len(items)-1].Open()
		s.r.must(err)
		_, err = io.Copy(io.Discard, last) // which checks its size and checksum
		s.r.must(err)
		s.r.must(archive.Close())
		s.r.must(os.Remove(path))
	}
	syscall.Sync()
	return delivered
}

func (s *subject) backlog() (items float64) {
	var status struct {
		Destinations []struct{ BacklogItems float64 }
	}
	s.r.must(s.api.Call(s.r.ctx, http.MethodGet, "/api/status", nil, &status))
	s.r.require(len(status.Destinations) > 0, "the status lists no destination")
	for _, d := range status.Destinations {
		items += d.BacklogItems
	}
	return items
}

func (s *subject) slowHashes() float64 {
	return s.r.number(`(?m)^feedgate_slow_hashes_total (\S+)`, localcluster.Get(s.r.ctx, s.api.URL+"/metrics").Body)
}

// resident returns the node's resident memory in MiB: now, and at its peak since the last call.
func (s *subject) resident() (now, peak float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.PID()))
	s.r.must(err)
	s.r.must(os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", s.PID()), []byte("5"), 0))
	return s.r.number(`VmRSS:\s+(\d+)`, string(status)) / 1024, s.r.number(`VmHWM:\s+(\d+)`, string(status)) / 1024
}

func (r *run) number(pattern, text string) float64 {
	found := regexp.MustCompile(pattern).FindStringSubmatch(text)
	r.require(found != nil, "found no %s in %.500q", pattern, text)
	value, err := strconv.ParseFloat(found[1], 64)
	r.must(err)
	return value
}

// profile saves a CPU profile of the next round, if -profile asks for one.
func (s *subject) profile(name string) {
	if s.r.profiles == "" {
		return
	}
	go func() {
		reply, err := s.api.Open(s.r.ctx, http.MethodGet, fmt.Sprintf("/debug/pprof/profile?seconds=%.0f", s.r.round.Seconds()), nil)
		if err == nil {
			defer reply.Close()
			data, _ := io.ReadAll(reply)
			err = os.WriteFile(filepath.Join(s.r.profiles, name+".prof"), data, 0o600)
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, "no profile:", err)
		}
	}()
}
