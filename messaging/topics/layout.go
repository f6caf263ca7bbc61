package topics

import (
	"context"
	"errors"
	"net"
	"slices"

	"feedgate/cluster"
)

const (
	layoutRecord = "topics/layout"
	peerPrefix   = "topics/peer/"
	routeTag     = "topics"
	// sharedReplicas is also the fewest nodes that run JetStream together.
	sharedReplicas = 3
)

var errNoQuorum = errors.New("the cluster has no quorum")

// Tags returns what other nodes need to know to reach this one's topics, for cluster.Options.
func (c Config) Tags(advertiseHost string) map[string]string {
	if !c.Embedded() {
		return nil
	}
	host, port, _ := net.SplitHostPort(c.RouteListen)
	if advertiseHost != "" || net.ParseIP(host).IsUnspecified() {
		host = "" // the one that the node is known by
	}
	return map[string]string{routeTag: net.JoinHostPort(host, port)}
}

// routeOf returns where a member listens for routes, or "" if it has messaging off or has not been heard of.
func routeOf(m cluster.Member) string {
	host, port, err := net.SplitHostPort(m.Tags[routeTag])
	if err == nil && host == "" {
		host, _, err = net.SplitHostPort(m.Address)
	}
	if err != nil {
		return ""
	}
	return net.JoinHostPort(host, port)
}

// layout is the cluster's agreement on where its topics are. JetStream cannot turn a lone server into one of a cluster,
// so topics go through three stages, one way: on Home alone, being copied from Home (Shared too), and Shared.
type layout struct {
	Cluster string `json:"cluster"`
	Home    string `json:"home,omitempty"` // a member's id
	Shared  bool   `json:"shared,omitempty"`
}

// next returns the layout that should follow, as the member self sees it.
func (l layout) next(clusterID, self string, members []cluster.Member) layout {
	if l.Cluster != clusterID {
		l = layout{Cluster: clusterID}
	}
	if !slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == l.Home }) {
		l.Home = "" // what it held went with it
	}
	able := slices.DeleteFunc(slices.Clone(members), func(m cluster.Member) bool { return !m.Voter || routeOf(m) == "" })
	switch {
	case l.Shared:
	case len(able) >= sharedReplicas && (l.Home == "" || l.Home == self):
		l.Shared = true
	case l.Home == "" && len(able) > 0:
		l.Home = able[0].ID
	}
	return l
}

// agreeLayout needs a quorum only when the layout has to change.
func (e *Engine) agreeLayout(ctx context.Context, clusterID string) (layout, error) {
	for fresh := false; ; fresh = true {
		now, version, err := readRecord[layout](e, layoutRecord)
		if err != nil && !errors.Is(err, ErrNotFound) {
			return now, err
		}
		next := now.next(clusterID, e.o.Cluster.ID(), e.o.Cluster.Members())
		switch {
		case next == now:
			return now, nil
		case fresh:
			return next, writeRecord(ctx, e, layoutRecord, next, version)
		}
		if e.CatchUp(ctx) != nil {
			return now, errNoQuorum
		}
	}
}

// strangers returns those of JetStream's peers that are no member's. A node records its peer before it starts it, so
// with peers read first and the state made fresh after, a newcomer is never among them.
func (e *Engine) strangers(peers []string) []string {
	for _, m := range e.o.Cluster.Members() {
		known, _, err := readRecord[string](e, peerPrefix+m.ID)
		if err != nil && !errors.Is(err, ErrNotFound) {
			return nil
		}
		peers = slices.DeleteFunc(slices.Clone(peers), func(peer string) bool { return peer == known })
	}
	return peers
}

// forgetFormerMembers deletes their peer records. A removed node never hears of that change, so it cannot catch up,
// and does not start its server again.
func (e *Engine) forgetFormerMembers(ctx context.Context) error {
	state := e.o.Store.State()
	members := e.o.Cluster.Members() // after the state, so that it has everyone who has a record
	for entry := range state.Records(peerPrefix) {
		if !slices.ContainsFunc(members, func(m cluster.Member) bool { return peerPrefix+m.ID == entry.Name }) {
			if err := e.o.Store.DeleteRecord(ctx, entry.Name, entry.Version); err != nil {
				return err
			}
		}
	}
	return nil
}
