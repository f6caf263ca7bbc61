package cluster

import (
	"slices"
	"strings"

	"feedgate/internal/release"
)

// UpgradeError means that something was not done, because members run a release that could not read it.
type UpgradeError struct {
	Nodes []string // their names
}

func (e *UpgradeError) Error() string {
	names := strings.Join(e.Nodes, ", ")
	return "this needs a later release than is known to run on " + names + "; upgrade " + names + " first"
}

// Require returns an *UpgradeError unless the given members, or with none given all members, have announced a level.
// It answers from memory. Propose makes this check itself, for Command.Needs.
func (n *Node) Require(level release.Level, memberIDs ...string) error {
	if len(memberIDs) == 0 {
		memberIDs = n.memberIDs()
	}
	if behind := n.behind(level, memberIDs); len(behind) > 0 {
		return &UpgradeError{Nodes: behind}
	}
	return nil
}

func (n *Node) behind(level release.Level, memberIDs []string) (names []string) {
	for _, id := range memberIDs {
		if n.reads(id) < level {
			names = append(names, n.nameOf(id))
		}
	}
	slices.Sort(names)
	return names
}

// reads returns what a running node announces, or what a silent one was last known to. Gossip needs no quorum, and
// the replicated record serves the nodes that have never met this one.
func (n *Node) reads(id string) release.Level {
	peer, alive := n.gossip.Find(id)
	if alive {
		return peer.Reads.OrFirst()
	}
	return max(peer.Reads, n.memberRecord(id).Reads).OrFirst()
}

func (n *Node) memberIDs() (ids []string) {
	for _, server := range n.servers() {
		ids = append(ids, string(server.ID))
	}
	return ids
}
