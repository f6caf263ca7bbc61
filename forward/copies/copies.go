// Package copies keeps a node's undelivered data on a second node, its holder, and delivers the data of a node that
// has gone.
//
// Every node plays both parts. As an owner it keeps a session with each other member. It ships every batch of its spool
// to the one that is its holder, fills in what that one lacks in the background, and tells all of them several times a
// second what it still owes. None of that needs a quorum. As a holder it keeps such copies, and when an owner is gone it
// commits a claim through Raft and makes the data its own. docs/architecture.md explains why nothing is lost.
package copies

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/store"
	"feedgate/store/spool"
)

// The gossip tags that this package reads.
const (
	spoolTag = "spool"
	zoneTag  = "zone"
)

// beat is how often owners report, and holders look at who is silent.
const beat = 250 * time.Millisecond

// Tags returns what a node with this spool must announce, in cluster.Options.Tags.
func Tags(s *spool.Spool, zone string) map[string]string {
	tags := map[string]string{spoolTag: s.ID()}
	if zone != "" {
		tags[zoneTag] = zone
	}
	return tags
}

// Options are what a Service needs.
type Options struct {
	Config  spool.Config
	Spool   *spool.Spool
	Cluster *cluster.Node
	Store   *store.Store
	// AskWait is how long a restarted node tries to learn what was taken over, before it delivers regardless.
	AskWait time.Duration
	Logger  *slog.Logger

	// leeway, if set, gives a holder longer to answer, for tests on a machine that may stall.
	leeway func(holder string) time.Duration
}

// Service is safe for concurrent use.
type Service struct {
	*owner
	holder *holder
}

// Open loads the copies that this node holds, and becomes the spool's mirror. It must come before the spool is read
// or written, and so before the Forwarder is made.
func Open(o Options) (*Service, error) {
	records := &claimRecords{store: o.Store, cluster: o.Cluster}
	h, err := openHolder(o, records)
	if err != nil {
		return nil, fmt.Errorf("open the copies of other nodes' data: %w", err)
	}
	s := &Service{newOwner(o, records), h}
	h.announce = s.reportNow
	o.Spool.SetMirror(s)
	return s, nil
}

// Use names the Forwarder of the spool. It must be called once, before Run.
func (s *Service) Use(f *forward.Forwarder) {
	s.forwarder, s.holder.forwarder = f, f
	f.MendFrom(s.fetchKept)
}

// Run makes and holds copies until ctx ends. Stop it after the Forwarder, so that its last report is final.
func (s *Service) Run(ctx context.Context) error {
	var group sync.WaitGroup
	group.Go(func() { s.run(ctx) })
	group.Go(func() { s.holder.run(ctx, s.adoptedIsCopied) })
	group.Wait()
	return nil
}
