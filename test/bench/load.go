package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"feedgate/internal/loopback"
	"feedgate/node/localcluster"
)

const connections = 64

// Lua for wrk. Every script prints its counts in one line, and sends the same 1 KiB body unless it sets another.
const (
	commonLua = `
wrk.method = "POST"
wrk.body = string.rep("0123456789abcdef", 64)
wrk.headers["Feed"] = "BENCH"
done = function(s)
  local e = s.errors
  print(string.format("good=%d bad=%d micros=%d", s.requests - e.status, e.status + e.connect + e.read + e.write, s.duration))
end
`
	filePerRequestLua = `
local n = 0
request = function() n = n + 1; return wrk.format("PUT", "/files/" .. n) end
`
	// This one cuts the body into parts of partSize, and sends them in turn. Their requests are made beforehand.
	partsInTurnLua = `
local whole, requests, n = wrk.body, {}, 0
init = function()
  for from = 1, #whole, partSize do
    table.insert(requests, wrk.format(nil, nil, nil, whole:sub(from, from + partSize - 1)))
  end
end
request = function() n = n % #requests + 1; return requests[n] end
`
	// Each key is new, well formed, and claims an owner that has real keys: the dearest kind to refuse.
	wrongKeysLua = `
local n, rest = 0, string.rep("A", 116)
request = function()
  n = n + 1
  local digits = string.gsub(string.format("%012d", n), "0", "z")
  wrk.headers["Authorization"], wrk.headers["AccountId"] = "Bearer sdk_000_" .. digits .. rest, "owner1"
  return wrk.format()
end
`
)

type load struct {
	good, bad int
	rate      float64 // of good replies, per second
}

// including returns the rate as if the round had also taken the time of some work that it left behind.
func (l load) including(work func()) float64 {
	return float64(l.good) / (float64(l.good)/l.rate + seconds(work))
}

// bodyLua returns the part of a script that sends body.
func (r *run) bodyLua(body []byte) string {
	path := filepath.Join(r.folder(), "body")
	r.must(os.WriteFile(path, body, 0o600))
	return fmt.Sprintf("wrk.body = io.open(%q, 'rb'):read('*a')\n", path)
}

// startLoad runs wrk in the background. wait returns its counts.
func (r *run) startLoad(url, lua string, headers localcluster.Headers, d time.Duration) (wait func() load) {
	return r.startLoadOn(connections, url, lua, headers, d)
}

func (r *run) startLoadOn(connections int, url, lua string, headers localcluster.Headers, d time.Duration) (wait func() load) {
	script := filepath.Join(r.folder(), "load.lua")
	r.must(os.WriteFile(script, []byte(commonLua+lua), 0o600))
	args := []string{"-t1", fmt.Sprint("-c", connections), fmt.Sprintf("-d%.0fs", d.Seconds()), "--timeout=60s", "-s", script}
	for name, value := range headers {
		args = append(args, "-H", name+": "+value)
	}
	var out bytes.Buffer
	wrk := exec.CommandContext(r.ctx, "wrk", append(args, url)...)
	wrk.Stdout, wrk.Stderr = &out, &out
	r.must(wrk.Start())
	return func() load {
		err := wrk.Wait()
		r.require(err == nil, "wrk: %v\n%s", err, &out)
		good := r.number(`good=(\d+)`, out.String())
		return load{int(good), int(r.number(`bad=(\d+)`, out.String())), good * 1e6 / r.number(`micros=(\d+)`, out.String())}
	}
}

// rate is one round of load that must meet no error.
func (r *run) rate(url, lua string, headers localcluster.Headers) load {
	return r.rateOn(connections, url, lua, headers)
}

func (r *run) rateOn(connections int, url, lua string, headers localcluster.Headers) load {
	l := r.startLoadOn(connections, url, lua, headers, r.round)()
	r.require(l.bad == 0 && l.good > 0, "%s gave %d good replies and %d errors", url, l.good, l.bad)
	return l
}

// rate is one round of 1 KiB bodies, all of which must be delivered.
func (s *subject) rate(sender localcluster.Headers) float64 {
	l := s.r.rate(s.url(), "", sender)
	s.settle(l.good)
	return l.rate
}

func (r *run) address() string {
	address, release, err := loopback.Reserve()
	r.must(err)
	r.later(release)
	return address
}
