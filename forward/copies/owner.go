package copies

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/internal/pause"
	"feedgate/internal/release"
	"feedgate/store/spool"
)

// owner is the part that copies this node's data. It is the spool's Mirror.
type owner struct {
	Options
	claims    *claimRecords
	forwarder *forward.Forwarder
	started   time.Time

	hasHolder   atomic.Bool
	handingOver atomic.Int32
	tokens      atomic.Int64
	early, late chan struct{} // bound the connections for bodies that are still arriving, and for those that are whole
	flight      flight        // for the spool's writer

	planning sync.Mutex // held while plans are made, and taken before mu
	listing  listing
	skipping sync.Mutex
	skipped  map[string]bool // the claims on this node's data that delivery has been told of

	mu        sync.Mutex
	peers     map[string]*peer // by node id
	listed    bool             // peers has been compared with the members
	order     []string         // their ids, in order of preference
	current   *session         // with the holder, or nil
	tenure    context.Context  // ends when current changes
	endTenure context.CancelFunc
	changed   chan struct{} // closed when a session opens or fails to
	refused   []spool.Span
	summary   summary
	handOver  handOver
}

// peer is another member that can hold copies. Its fields are guarded by the owner's mu.
type peer struct {
	id, name  string
	otherZone bool
	stop      context.CancelFunc
	session   *session // the latest, which may have ended; nil before the first
	problem   string   // why it is of no use as a holder, or ""

	awaited  time.Time // until then a session is expected to open
	failedAt time.Time
	barred   time.Time // until then it gets no data
	bar      time.Duration
}

func newOwner(o Options, claims *claimRecords) *owner {
	ow := &owner{
		Options: o, claims: claims, started: time.Now(), peers: map[string]*peer{}, changed: make(chan struct{}), skipped: map[string]bool{},
		early: make(chan struct{}, bodyConnections), late: make(chan struct{}, bodyConnections),
	}
	ow.tenure, ow.endTenure = context.WithCancel(context.Background())
	return ow
}

func (o *owner) copying() bool { return o.Config.Copies > 1 || o.handingOver.Load() > 0 }

// Expect implements spool.Mirror.
func (o *owner) Expect() (int, error) {
	if o.hasHolder.Load() {
		return 2, nil
	}
	return o.alone()
}

// alone is the outcome for data that no other node has taken.
func (o *owner) alone() (int, error) {
	if o.Config.MinCopies > 1 {
		return 1, spool.ErrTooFewCopies
	}
	return 1, nil
}

func (o *owner) run(ctx context.Context) {
	sessions, endSessions := context.WithCancel(context.WithoutCancel(ctx))
	var group sync.WaitGroup
	for live := true; live; {
		began := time.Now()
		for _, p := range o.listPeers(sessions) {
			group.Go(p)
		}
		o.plan()
		if err := o.skipTakenOver(o.claims.of(o.Spool.ID())); err != nil {
			o.Logger.Warn("data that another node has taken over may be delivered from here too", "err", err)
		}
		wait := max(beat, 4*time.Since(began))
		if time.Since(o.started) < o.AskWait && !o.hasPeers() { // so that sessions open while the node catches up
			wait = beat / 10
		}
		live = pause.For(ctx, wait, nil)
	}
	o.reportNow(sessions)
	endSessions()
	group.Wait()
}

func (o *owner) hasPeers() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.peers) > 0
}

// listPeers makes peers match the members, and returns what must be run for each new one.
func (o *owner) listPeers(ctx context.Context) (started []func()) {
	members := slices.DeleteFunc(o.Cluster.Members(), func(m cluster.Member) bool { return m.Reads < release.Second })
	self := slices.IndexFunc(members, func(m cluster.Member) bool { return m.ID == o.Cluster.ID() })
	o.mu.Lock()
	defer o.mu.Unlock()
	o.order, o.listed = nil, self >= 0
	if self >= 0 {
		for _, m := range preferredHolders(members, self) {
			p := o.peers[m.ID]
			if p == nil {
				own, stop := context.WithCancel(ctx)
				p = &peer{id: m.ID, stop: stop, awaited: time.Now().Add(searchWait), problem: "it has not answered yet"}
				o.peers[m.ID], started = p, append(started, func() { o.keepSession(own, p) })
			}
			p.name, p.otherZone = m.Name, m.Tags[zoneTag] != members[self].Tags[zoneTag]
			o.order = append(o.order, m.ID)
		}
	}
	for id, p := range o.peers {
		if !slices.Contains(o.order, id) {
			p.stop()
			delete(o.peers, id)
		}
	}
	o.choose()
	return started
}
