package cluster

import (
	"cmp"
	"slices"
	"time"

	"feedgate/internal/release"

	"github.com/hashicorp/raft"
)

// Member is a node in the Raft configuration.
type Member struct {
	ID      string            `json:"id"`
	Name    string            `json:"name"`
	Voter   bool              `json:"voter"`
	Leader  bool              `json:"leader"`
	Alive   bool              `json:"alive"`             // as gossip sees it, which lags by seconds
	Address string            `json:"address,omitempty"` // of its Raft port
	Reads   release.Level     `json:"reads"`             // the level that it has announced
	Tags    map[string]string `json:"-"`
}

// Status is the cluster as one node sees it.
type Status struct {
	ID       string    `json:"id"`
	Name     string    `json:"name"`
	Cluster  string    `json:"cluster"`
	Role     string    `json:"role"` // leader, follower or candidate
	Term     uint64    `json:"term"`
	Index    uint64    `json:"index"`
	Lag      uint64    `json:"lag"`              // log entries behind the leader's latest answer
	FreshAt  time.Time `json:"freshAt,omitzero"` // when the state was last known to be complete
	Gossip   string    `json:"gossip"`           // what another node gives to --join
	Members  []Member  `json:"members"`
	Problems []string  `json:"problems,omitempty"`
}

// Members returns the members in order of name.
func (n *Node) Members() []Member {
	leader, _ := n.leader.get()
	members := []Member{}
	for _, server := range n.servers() {
		id := string(server.ID)
		peer, alive := n.gossip.Find(id)
		members = append(members, Member{
			ID: id, Name: n.nameOf(id), Voter: server.Suffrage == raft.Voter, Leader: id == leader,
			Alive: alive, Address: peer.Address, Reads: n.reads(id), Tags: peer.Tags,
		})
	}
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	return members
}

// Status answers from this node's memory.
func (n *Node) Status() Status {
	s := Status{
		ID: n.id, Name: n.options.Name, Cluster: n.storage.self().Cluster, Role: "follower",
		Index: n.State().Index, Gossip: n.gossip.Self().Gossip, Members: n.Members(), Problems: n.health.list(),
	}
	s.Lag = max(n.health.leaderIndex.Load(), s.Index) - s.Index
	if at := n.health.freshAt.Load(); at != nil {
		s.FreshAt = *at
	}
	if r := n.raft.Load(); r != nil {
		s.Term = r.CurrentTerm()
		if state := r.State(); state == raft.Leader {
			s.Role = "leader"
		} else if state == raft.Candidate {
			s.Role = "candidate"
		}
	}
	return s
}

// ClusterID returns the id of the cluster that this node is in, or "".
func (n *Node) ClusterID() string { return n.storage.self().Cluster }
