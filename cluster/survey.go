package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"feedgate/cluster/internal/gossip"
	"feedgate/cluster/internal/link"
	"feedgate/internal/pause"
)

const (
	callDescribe    = "cluster/describe"
	describeTimeout = 2 * time.Second
)

// description is what a node tells any holder of the secret about itself.
type description struct {
	Cluster  string    `json:"cluster,omitempty"`
	Replaces string    `json:"replaces,omitempty"`
	Founders []founder `json:"founders,omitempty"`
	Pledge   pledge    `json:"pledge,omitzero"`
	Leader   string    `json:"leader,omitempty"`
	Members  int       `json:"members,omitempty"`
}

func (n *Node) describe(context.Context, struct{}) (description, error) {
	me := n.storage.self()
	leader, _ := n.leader.get()
	return description{me.Cluster, me.Replaces, me.Founders, me.Pledge, leader, len(n.servers())}, nil
}

func (n *Node) describeNode(ctx context.Context, id string) (description, error) {
	if id == n.id {
		return n.describe(ctx, struct{}{})
	}
	ctx, cancel := context.WithTimeout(ctx, describeTimeout)
	defer cancel()
	return link.Call[description](ctx, n.introductions, id, callDescribe, struct{}{})
}

type surveyed struct {
	gossip.Peer
	description
	err error
}

// survey asks all the peers at once, and returns their answers in the same order.
func (n *Node) survey(ctx context.Context, peers []gossip.Peer) []surveyed {
	answers := make([]surveyed, len(peers))
	var asking sync.WaitGroup
	for i, peer := range peers {
		answers[i].Peer = peer
		asking.Go(func() { answers[i].description, answers[i].err = n.describeNode(ctx, peer.ID) })
	}
	asking.Wait()
	return answers
}

// answeringVoters returns the ids of the voters that can be reached now, this node included.
func (n *Node) answeringVoters(ctx context.Context) (ids []string) {
	var voters []gossip.Peer
	for _, server := range n.servers() {
		if server.Suffrage == raft.Voter {
			voters = append(voters, gossip.Peer{ID: string(server.ID)})
		}
	}
	for _, voter := range n.survey(ctx, voters) {
		if voter.err == nil {
			ids = append(ids, voter.ID)
		}
	}
	return ids
}

// findLeader asks around, for a node that no leader sends heartbeats to: a new one, or one that was removed.
func (n *Node) findLeader(ctx context.Context) string {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	cluster, peers := n.storage.self().Cluster, n.gossip.Alive()
	leaders := make(chan string, len(peers))
	for _, peer := range peers {
		go func() {
			answer, err := n.describeNode(ctx, peer.ID)
			if err != nil || answer.Cluster != cluster {
				answer.Leader = ""
			}
			leaders <- answer.Leader
		}()
	}
	for range peers {
		if leader := <-leaders; leader != "" {
			return leader
		}
	}
	return ""
}

// watchPeers looks for nodes that do not belong or do not agree, until ctx ends.
func (n *Node) watchPeers(ctx context.Context) {
	for {
		n.health.report(topicAddresses, n.rememberMembers())
		n.health.report(topicSettings, n.compareSettings())
		wrongSecret := slices.DeleteFunc(n.gossip.SeedErrors(), func(err error) bool { return !errors.Is(err, gossip.ErrWrongSecret) })
		n.health.report(topicSecret, errors.Join(wrongSecret...))
		n.checkStrangers(ctx)
		if !pause.For(ctx, n.options.ElectionTimeout.Std(), nil) {
			return
		}
	}
}

// rememberMembers keeps the members' addresses, so that a node finds them again even if --join does not list them.
func (n *Node) rememberMembers() error {
	var peers []gossip.Peer
	for _, server := range n.servers() {
		if peer, _ := n.gossip.Find(string(server.ID)); peer.ID != "" && peer.ID != n.id {
			peers = append(peers, peer)
		}
	}
	if reflect.DeepEqual(peers, n.storage.self().Peers) {
		return nil
	}
	n.gossip.Remember(peers)
	return n.storage.update(func(me *self) error {
		me.Peers = peers
		return nil
	})
}

// SetTag changes one of Options.Tags to a value of the same length.
func (n *Node) SetTag(name, value string) { n.gossip.SetTag(name, value) }

func (n *Node) compareSettings() error {
	var differences []error
	self, _ := n.gossip.Find(n.id)
	for _, member := range n.Members() {
		for _, tag := range slices.Sorted(maps.Keys(n.options.Agree)) {
			if member.Alive && member.Tags[tag] != self.Tags[tag] {
				differences = append(differences, fmt.Errorf("%s has different %s from %s; give every node the same",
					member.Name, n.options.Agree[tag], n.options.Name))
			}
		}
	}
	return errors.Join(differences...)
}

// checkStrangers reports nodes of another cluster. Revocations do not cross between clusters, so the side that is out
// of place stops taking data: the one that was replaced by a restore, or else the smaller one.
func (n *Node) checkStrangers(ctx context.Context) {
	strangers := slices.DeleteFunc(n.gossip.Alive(), func(peer gossip.Peer) bool {
		_, member := n.server(peer.ID)
		return member || peer.ID == n.id
	})
	mine, _ := n.describe(ctx, struct{}{})
	var found []error
	for _, other := range n.survey(ctx, strangers) {
		if other.err != nil || other.Cluster == "" || other.Cluster == mine.Cluster {
			continue
		}
		outnumbered := other.Leader != "" && other.Members > mine.Members && mine.Replaces != other.Cluster
		if outnumbered || other.Replaces == mine.Cluster {
			n.health.refuse(topicStrangers, fmt.Errorf("this node holds another cluster's data (%s) than %s (%s); "+
				"to join it as a new member, stop this node and move %s away", mine.Cluster, other.Name, other.Cluster, n.options.Dir))
			return
		}
		found = append(found, fmt.Errorf("%s holds another cluster's data (%s) and is refused", other.Name, other.Cluster))
	}
	n.health.report(topicStrangers, errors.Join(found...))
}
