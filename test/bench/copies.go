package main

import (
	"fmt"
	"net/http"
	"os/exec"

	"feedgate/admin"
	"feedgate/admin/client"
	"feedgate/node/localcluster"
)

// copyPair is two clusters of three nodes that differ only in spool.copies. They take turns.
type copyPair struct {
	one, two             *subject
	oneSender, twoSender localcluster.Headers
}

func (r *run) startCopyPair() copyPair {
	p := copyPair{one: r.start(3, "spool: {copies: 1}"), two: r.start(3, "spool: {minCopies: 2}")} // so that every 200 has two
	p.oneSender, p.twoSender = p.one.newKey(), p.two.newKey()
	return p
}

// each returns the nodes as subjects of their own.
func (s *subject) each() (all []*subject) {
	for _, n := range s.nodes {
		all = append(all, &subject{n, s.r, s.nodes, client.Client{URL: "http://" + n.Admin, Token: s.api.Token}})
	}
	return all
}

// awaitEvenSpread waits until each node is the holder of one other, which a drain upsets for a moment.
func (s *subject) awaitEvenSpread() {
	s.r.must(localcluster.Until(s.r.ctx, "each node holds one copy", func() bool {
		holders := map[string]bool{}
		for _, n := range s.each() {
			var status admin.Status
			s.r.must(n.api.Call(s.r.ctx, http.MethodGet, "/api/status", nil, &status))
			holders[status.Copies.Holder] = true
			if status.Copies.Wanted == 1 {
				return true
			}
		}
		return len(holders) == len(s.nodes) && !holders[""]
	}))
}

// clusterRate is one round of 1 KiB bodies with the connections shared between the nodes. All must be delivered.
func (s *subject) clusterRate(sender localcluster.Headers) (rate float64) {
	s.awaitEvenSpread()
	nodes := s.each()
	var waits []func() load
	for i, n := range nodes {
		waits = append(waits, s.r.startLoadOn((connections+i)/len(nodes), n.url(), "", sender, s.r.round))
	}
	var loads []load
	for _, wait := range waits {
		loads = append(loads, wait())
	}
	for i, l := range loads {
		s.r.require(l.bad == 0 && l.good > 0, "%s gave %d good replies and %d errors", nodes[i].Name, l.good, l.bad)
		nodes[i].settle(l.good)
		rate += l.rate
	}
	return rate
}

// jetStreamRate runs the benchmark that drives three replicas directly, which only a process that embeds them can.
func (r *run) jetStreamRate() float64 {
	out, err := exec.CommandContext(r.ctx, "go", "test", "./messaging/topics", "-run", "^$", "-bench", "ArgoAgainstJetStream", "-benchtime", "3x").CombinedOutput()
	r.require(err == nil, "the JetStream benchmark: %v\n%s", err, out)
	return r.number(`([\d.]+) direct/s`, string(out))
}

func secondCopy(r *run) {
	p := r.startCopyPair()
	var one, two samples
	for range r.rounds {
		one.add(p.one.clusterRate(p.oneSender))
		p.two.profile("copies")
		two.add(p.two.clusterRate(p.twoSender))
	}
	report("Three nodes with two copies, 1 KiB bodies, 64 connections in all", fmt.Sprintf("%s a second; %s × the %s with one copy",
		two.show("%.0f"), two.over(one).show("%.2f"), one.show("%.0f")), "0.7 ×", two.over(one).median() >= 0.7)
	r.cleanUp()
	direct := r.jetStreamRate()
	report("… against three replicas of JetStream, driven directly", fmt.Sprintf("%.2f × its %.0f", two.median()/direct, direct), "2 ×", two.median() >= 2*direct)
}

func secondCopyLarge(r *run) {
	p := r.startCopyPair()
	var one, two samples
	speed := func(s *subject, sender localcluster.Headers) float64 {
		s.awaitEvenSpread()
		defer s.settle(1)
		return 1024 / seconds(func() { s.stream(gibibyte, sender) })
	}
	for range r.rounds {
		one.add(speed(p.one, p.oneSender))
		p.two.profile("copies-large")
		two.add(speed(p.two, p.twoSender))
	}
	peak := 0.0
	for _, n := range p.two.each() {
		n.resident() // forgets the peak so far, which includes the key's Argon2
	}
	speed(p.two, p.twoSender)
	for _, n := range p.two.each() {
		_, own := n.resident()
		peak = max(peak, own)
	}
	report("One 1 GiB body with two copies, until the 200", fmt.Sprintf("%s MiB/s; %s × the %s with one copy; at most %.0f MiB on any node",
		two.show("%.0f"), two.over(one).show("%.2f"), one.show("%.0f"), peak), "0.5 ×", two.over(one).median() >= 0.5)
}
