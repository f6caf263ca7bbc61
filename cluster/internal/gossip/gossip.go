// Package gossip finds the other nodes and their addresses. It is only an address book: who is a member is Raft's
// business, and gossip losing sight of a node changes nothing there.
package gossip

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"feedgate/cluster/internal/logbridge"
	"feedgate/internal/release"
)

// Peer is what a running node announces. Only its tags change while the node runs.
type Peer struct {
	ID      string            `json:"id"`
	Name    string            `json:"name"`
	Address string            `json:"address"` // of its Raft port
	Gossip  string            `json:"gossip,omitempty"`
	Started int64             `json:"started"`
	Reads   release.Level     `json:"reads,omitempty"`
	Tags    map[string]string `json:"tags,omitempty"`
}

// Options describes this node.
type Options struct {
	Self          Peer // without addresses
	Listen        string
	AdvertiseHost string
	RaftAddress   netip.AddrPort // as bound
	Keys          [][]byte       // the first encrypts
	Seeds         []string
	Remembered    []Peer
	Logger        *slog.Logger
}

// Gossip is this node's part in the gossip pool.
type Gossip struct {
	list  *memberlist.Memberlist
	seeds []string
	self  Peer

	mu         sync.Mutex
	announced  Peer // as in meta
	meta       []byte
	alive      map[string]Peer // by memberlist name, of which a restarted node briefly has two
	remembered map[string]Peer // by id
	contacts   map[string]*contact
}

// Start listens for gossip. Run makes contact.
func Start(o Options) (*Gossip, error) {
	g := &Gossip{seeds: o.Seeds, self: o.Self, alive: map[string]Peer{}, contacts: map[string]*contact{}}
	g.Remember(o.Remembered)
	config, err := configure(o)
	if err != nil {
		return nil, err
	}
	g.self.Started = time.Now().UnixMilli()
	g.self.Address = raftAddress(o)
	g.announced = g.self
	if g.meta, err = json.Marshal(g.self); err != nil || len(g.meta) > memberlist.MetaMaxSize {
		return nil, fmt.Errorf("the node's name and addresses take more than gossip's %d bytes; shorten them", memberlist.MetaMaxSize)
	}
	config.Delegate, config.Events = delegate{g}, delegate{g}
	if g.list, err = memberlist.Create(config); err != nil {
		return nil, fmt.Errorf("gossip on %s (see --gossip-listen and --advertise-host): %w", o.Listen, err)
	}
	g.self, _ = g.Find(g.self.ID)
	return g, nil
}

func configure(o Options) (*memberlist.Config, error) {
	bind, err := net.ResolveTCPAddr("tcp", o.Listen)
	if err != nil {
		return nil, fmt.Errorf("--gossip-listen: %w", err)
	}
	config := memberlist.DefaultLANConfig()
	// A new name at each start lets a node come back at another address without a conflict with its former self.
	config.Name = o.Self.ID + "-" + rand.Text()[:6]
	config.Logger = logbridge.Gossip(o.Logger)
	config.TCPTimeout = 2 * time.Second
	config.BindPort, config.AdvertisePort = bind.Port, bind.Port
	if bind.IP != nil && !bind.IP.IsUnspecified() {
		config.BindAddr = bind.IP.String()
	}
	if o.AdvertiseHost != "" {
		advertised, err := net.ResolveIPAddr("ip", o.AdvertiseHost)
		if err != nil {
			return nil, fmt.Errorf("--advertise-host: %w", err)
		}
		config.AdvertiseAddr = advertised.IP.String()
	}
	config.Keyring, err = memberlist.NewKeyring(o.Keys, o.Keys[0])
	return config, err
}

// raftAddress leaves the host empty when it is to be the one that gossip reaches this node at.
func raftAddress(o Options) string {
	host := ""
	if bound := o.RaftAddress.Addr().Unmap(); o.AdvertiseHost == "" && !bound.IsUnspecified() {
		host = bound.String()
	}
	return net.JoinHostPort(host, strconv.Itoa(int(o.RaftAddress.Port())))
}

// Self returns this node as others see it.
func (g *Gossip) Self() Peer { return g.self }

// Alive returns the nodes that gossip believes to be running, this one included, in order of id.
func (g *Gossip) Alive() []Peer {
	g.mu.Lock()
	defer g.mu.Unlock()
	peers := slices.SortedFunc(maps.Values(g.alive), func(a, b Peer) int {
		return cmp.Or(cmp.Compare(a.ID, b.ID), cmp.Compare(b.Started, a.Started))
	})
	return slices.CompactFunc(peers, func(a, b Peer) bool { return a.ID == b.ID })
}

// Find returns a node's latest announcement, or else what was remembered of it. The Peer is zero if neither exists.
func (g *Gossip) Find(id string) (peer Peer, alive bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	peer = g.remembered[id]
	for _, candidate := range g.alive {
		if candidate.ID == id && (!alive || candidate.Started > peer.Started) {
			peer, alive = candidate, true
		}
	}
	return peer, alive
}

// Remember sets the nodes to keep looking for when gossip has lost them.
func (g *Gossip) Remember(peers []Peer) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.remembered = map[string]Peer{}
	for _, peer := range peers {
		g.remembered[peer.ID] = peer
	}
}

// SetTag announces a new value, which must be no longer than the one that the tag began with.
func (g *Gossip) SetTag(name, value string) {
	g.mu.Lock()
	same := g.announced.Tags[name] == value
	g.announced.Tags = maps.Clone(g.announced.Tags)
	g.announced.Tags[name] = value
	g.meta, _ = json.Marshal(g.announced) // it did at the start
	g.mu.Unlock()
	if !same {
		_ = g.list.UpdateNode(time.Second) // it goes on spreading after the wait
	}
}

// Close leaves the pool. Run must have returned.
func (g *Gossip) Close() {
	_ = g.list.Leave(300 * time.Millisecond) // a courtesy: the others would notice within seconds
	_ = g.list.Shutdown()
}

// Run keeps contacting the seeds and lost nodes until ctx ends. memberlist alone forgets a node after about 30 s,
// and so would never heal a longer partition. While eager is true, the seeds are asked several times a second.
func (g *Gossip) Run(ctx context.Context, eager func() bool) {
	ticker := time.NewTicker(100 * time.Millisecond)
	defer ticker.Stop()
	for {
		for _, address := range g.dueContacts(eager()) {
			go g.contact(address) // bounded by TCPTimeout; not awaited, so that a dead seed cannot delay a stop
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

type delegate struct{ *Gossip }

func (d delegate) NodeMeta(int) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.meta
}

func (delegate) NotifyMsg([]byte)                     {}
func (delegate) GetBroadcasts(int, int) [][]byte      { return nil }
func (delegate) LocalState(bool) []byte               { return nil }
func (delegate) MergeRemoteState([]byte, bool)        {}
func (d delegate) NotifyUpdate(node *memberlist.Node) { d.NotifyJoin(node) }

func (d delegate) NotifyJoin(node *memberlist.Node) {
	var peer Peer
	if json.Unmarshal(node.Meta, &peer) != nil {
		return
	}
	peer.Gossip = node.Address()
	if host, port, _ := net.SplitHostPort(peer.Address); host == "" {
		peer.Address = net.JoinHostPort(node.Addr.String(), port)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.alive[node.Name] = peer
}

func (d delegate) NotifyLeave(node *memberlist.Node) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.alive, node.Name)
}
