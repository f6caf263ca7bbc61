// Package metrics describes a node to Prometheus.
//
// Every value is read from its owner when it is scraped. Label values come from fixed lists and from the settings,
// never from a sender or a file.
package metrics

import (
	"net/http"
	"runtime"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"feedgate/admin/activity"
	"feedgate/admin/inventory"
	"feedgate/auth"
	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/forward/copies"
	"feedgate/internal/buildinfo"
	"feedgate/messaging/live"
	"feedgate/store/spool"
)

// Reading is a node at one moment.
type Reading struct {
	Time              time.Time
	Ready             bool
	Requests          activity.Totals
	DroppedLogLines   uint64
	Auth              auth.Stats
	Cluster           cluster.Status
	Files             inventory.FileCounts
	DirectoryProblems int
	Warnings          int
	ReceiptProblems   int
	QuietFeeds        int
	ReloadFailed      bool
	AwaitingRestart   int
	Identities        inventory.Census
	OwnersLapsing     int
	Spool             spool.Stats
	SpoolFloor        int64 // the free disk space at which data is refused
	Destinations      []forward.Status
	Copies            copies.Status
	Topics            *Topics // nil if messaging is off
}

// Topics describes the messaging engine.
type Topics struct {
	Ready   bool
	Count   int
	Devices live.Stats
}

// LapseWithin is how far ahead Reading.OwnersLapsing looks. Keys that last 26 hours and are renewed daily stay out of it.
const LapseWithin = time.Hour

// Handler serves the metrics of the Go runtime, of the process, and of what read returns.
func Handler(read func() Reading) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector(read))
	// The route is open, and a reading visits every identity.
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

type collector func() Reading

// Describe sends nothing, which lets the set of metrics vary from one scrape to the next.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (read collector) Collect(out chan<- prometheus.Metric) {
	r, s := read(), sink(out)
	s.gauge("build_info", "Always 1.", 1, "version", buildinfo.Version(), "go_version", runtime.Version())
	s.gauge("ready", "1 if the node takes data.", one(r.Ready))
	s.gauge("settings_reload_failed", "1 if the last reload of the settings was refused.", one(r.ReloadFailed))
	s.gauge("settings_awaiting_restart", "Settings that the last reload found changed, and that need a restart.", float64(r.AwaitingRestart))
	s.gauge("quiet_feeds", "Feeds that have been silent in the whole cluster for longer than is usual for them.", float64(r.QuietFeeds))
	s.requests(r)
	s.cluster(r.Cluster, r.Time)
	s.files(r)
	s.spool(r.Spool, r.SpoolFloor)
	s.copies(r.Copies)
	for _, d := range r.Destinations {
		s.destination(d, r.Time)
	}
	if r.Topics != nil {
		s.gauge("messaging_ready", "1 if topics can be used through this node.", one(r.Topics.Ready))
		s.gauge("topics", "Topics in the cluster.", float64(r.Topics.Count))
		s.devices(r.Topics.Devices)
	}
}

func (s sink) devices(d live.Stats) {
	for _, k := range []live.Kind{{Protocol: "MQTT"}, {Protocol: "MQTT", WebSocket: true}, {Protocol: "STOMP", WebSocket: true}} {
		s.gauge("device_connections", "Open MQTT and STOMP connections.", float64(d.Open[k]),
			"protocol", k.Protocol, "websocket", strconv.FormatBool(k.WebSocket))
	}
	s.counter("device_connections_refused_total", "Connections over a limit.", float64(d.Refused))
	s.counter("slow_subscribers_total", "Subscribers that were disconnected for falling behind.", float64(d.Slow))
}

func (s sink) requests(r Reading) {
	t := r.Requests
	for class, count := range t.Requests {
		s.counter("receipts_total", "Requests to store data, by outcome.", float64(count), "outcome", activity.Class(class).String())
	}
	s.counter("received_items_total", "Items stored.", float64(t.Items))
	s.counter("dropped_items_total", "Items that a receipt check dropped, though their senders got a 200.", float64(t.Dropped))
	s.gauge("receipt_problems", "Problems with downstreamHost, its rules and dirScanner that feedgate status lists for this node.", float64(r.ReceiptProblems))
	s.counter("received_bytes_total", "Bytes of accepted requests, as sent.", float64(t.Bytes))
	buckets, sum := map[float64]uint64{}, uint64(0)
	for i, bound := range activity.LatencyBounds() {
		sum += t.Latency[i]
		buckets[bound.Seconds()] = sum
	}
	latency := describe("receive_duration_seconds", "Time from the headers of an accepted request to its sync.", nil)
	s <- prometheus.MustNewConstHistogram(latency, t.Requests[activity.Accepted], t.Seconds, buckets)
	s.counter("receive_log_dropped_lines_total", "Lines that the receive log lost.", float64(r.DroppedLogLines))
	s.counter("slow_hashes_total", "bcrypt and Argon2 runs for data feed keys.", float64(r.Auth.SlowHashes))
	s.gauge("slow_hash_queue_length", "Credentials waiting for a slow hash.", float64(r.Auth.Queued))
	s.counter("slow_hash_refusals_total", "Credentials that a full queue turned away.", float64(r.Auth.Refused))
	s.counter("key_search_restarts_total", "Searches for a key's identity that began again, because a file arrived meanwhile.", float64(r.Auth.Restarts))
	s.gauge("known_keys", "Keys that need no further slow hash.", float64(r.Auth.KnownKeys))
}

func (s sink) cluster(c cluster.Status, now time.Time) {
	for _, role := range []string{"leader", "follower", "candidate"} {
		s.gauge("raft_role", "1 for the node's role, and 0 for the others.", one(c.Role == role), "role", role)
	}
	var voters, alive, leaders float64
	for _, m := range c.Members {
		voters, alive, leaders = voters+one(m.Voter), alive+one(m.Voter && m.Alive), leaders+one(m.Leader)
	}
	s.gauge("raft_has_leader", "1 if the node knows of a leader.", leaders)
	s.gauge("raft_voters", "Members that vote.", voters)
	s.gauge("raft_voters_alive", "Voters that gossip sees.", alive)
	s.gauge("raft_term", "The Raft term.", float64(c.Term))
	s.gauge("raft_applied_index", "The index of the last change applied.", float64(c.Index))
	s.gauge("raft_lag_entries", "Log entries behind the leader's latest answer.", float64(c.Lag))
	if !c.FreshAt.IsZero() {
		s.gauge("raft_state_age_seconds", "Time since the node's state was known to be complete.", age(c.FreshAt, now))
	}
	s.gauge("cluster_problems", "Problems with the cluster that feedgate status lists for this node.", float64(len(c.Problems)))
}

func (s sink) files(r Reading) {
	s.gauge("files", "Files in force.", float64(r.Files.InForce))
	s.gauge("files_pending", "Files with a change on its way to or from the cluster.", float64(r.Files.Pending))
	s.gauge("file_errors", "Files that cannot be read, replicated, written or loaded.", float64(r.Files.Errors))
	s.gauge("file_conflicts", "Files that have a conflict copy.", float64(r.Files.Conflicts))
	s.gauge("files_with_skipped_entries", "Files in force without some of their entries.", float64(r.Files.Skipping))
	s.gauge("directory_problems", "Problems with the identities directory as a whole.", float64(r.DirectoryProblems))
	s.gauge("credential_warnings", "Names with clashing secrets, and files that the settings leave without effect.", float64(r.Warnings))
	const help = "Identities in the files in force."
	s.gauge("identities", help, float64(r.Identities.Live()), "state", "live")
	s.gauge("identities", help, float64(r.Identities.Revoked), "state", "revoked")
	s.gauge("identities", help, float64(r.Identities.Expired), "state", "expired")
	s.gauge("owners_lapsing", "Owners whose last identity expires within an hour.", float64(r.OwnersLapsing))
	if next := r.Identities.NextExpiry; !next.IsZero() {
		s.gauge("next_expiry_timestamp_seconds", "When the next identity expires.", float64(next.Unix()))
	}
}

func (s sink) spool(stats spool.Stats, floor int64) {
	room := max(0, min(stats.LimitBytes-stats.UsedBytes, stats.FreeBytes-floor))
	s.gauge("spool_room_bytes", "What the spool can still take, within its limit and the disk's.", float64(room))
	s.gauge("spool_used_bytes", "What counts toward the spool's limit.", float64(stats.UsedBytes))
	s.gauge("spool_limit_bytes", "The spool's limit.", float64(stats.LimitBytes))
	s.gauge("spool_disk_free_bytes", "Free space on the spool's disk.", float64(stats.FreeBytes))
	s.gauge("spool_damaged", "Damaged stretches of the spool that are set aside.", float64(stats.Damaged))
	s.counter("spool_syncs_total", "Syncs of the spool's log.", float64(stats.Syncs))
}

func (s sink) destination(d forward.Status, now time.Time) {
	label := []string{"destination", d.Name}
	s.gauge("backlog_items", "Items still to be delivered.", float64(d.BacklogItems), label...)
	s.gauge("backlog_bytes", "Their uncompressed size.", float64(d.BacklogBytes), label...)
	s.gauge("backlog_oldest_age_seconds", "Time since the oldest of them was received, or 0.", age(d.Oldest, now), label...)
	s.gauge("held_items", "Items of feeds that are being retried.", float64(d.HeldItems), label...)
	s.gauge("set_aside_items", "Items that wait for an operator to retry or discard them.", float64(d.FailedItems), label...)
	s.gauge("destination_failing", "1 if the destination has an error that no delivery has cleared.", one(d.LastError != ""), label...)
	s.gauge("destination_paused", "1 if an operator has paused the destination.", one(d.Paused), label...)
	s.counter("delivered_items_total", "Items delivered.", float64(d.DeliveredItems), label...)
	s.counter("delivered_bytes_total", "Their uncompressed size.", float64(d.DeliveredBytes), label...)
}

// sink takes labels as pairs of name and value.
type sink chan<- prometheus.Metric

func (s sink) gauge(name, help string, value float64, labels ...string) {
	s.send(describe(name, help, labels), prometheus.GaugeValue, value)
}

func (s sink) counter(name, help string, value float64, labels ...string) {
	s.send(describe(name, help, labels), prometheus.CounterValue, value)
}

func (s sink) send(desc *prometheus.Desc, kind prometheus.ValueType, value float64) {
	metric, err := prometheus.NewConstMetric(desc, kind, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	s <- metric
}

func describe(name, help string, pairs []string) *prometheus.Desc {
	labels := prometheus.Labels{}
	for i := 0; i < len(pairs); i += 2 {
		labels[pairs[i]] = pairs[i+1]
	}
	return prometheus.NewDesc("feedgate_"+name, help, nil, labels)
}

func one(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func age(since, now time.Time) float64 {
	if since.IsZero() {
		return 0
	}
	return max(0, now.Sub(since).Seconds())
}
