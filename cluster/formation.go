package cluster

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"feedgate/cluster/internal/link"
	"feedgate/internal/pause"
)

const callPledge = "cluster/pledge"

// founder is one of a cluster's first voters.
type founder struct {
	ID   string `json:"id"`
	Name string `json:"name"`
}

// pledge is a blank node's durable promise to take part in one formation and no other. A proposer founds a cluster
// only when it holds the pledge of every node that it has met, so two proposers that have met a common node never
// both succeed.
type pledge struct {
	Cluster  string `json:"cluster"`
	Proposer string `json:"proposer"`
}

// findCluster returns true once this node belongs to a cluster, or false if ctx ends first.
func (n *Node) findCluster(ctx context.Context) bool {
	for n.storage.self().Cluster == "" {
		err := n.formOrAdopt(ctx)
		if ctx.Err() != nil {
			return false
		}
		n.health.report(topicFormation, err)
		if err != nil && !pause.For(ctx, 100*time.Millisecond, nil) {
			return false
		}
	}
	return true
}

func (n *Node) formOrAdopt(ctx context.Context) error {
	if err := n.withdraw(); err != nil {
		return err
	}
	unanswered := n.gossip.SeedErrors() // before listing the peers, so that all who answered are in the list
	met := n.survey(ctx, n.gossip.Alive())
	var existing *description
	for _, peer := range met {
		switch {
		case peer.err != nil:
			unanswered = append(unanswered, fmt.Errorf("%s does not answer on its Raft port: %w", peer.Name, peer.err))
		case peer.Cluster == "":
		case existing == nil || peer.Replaces == existing.Cluster:
			existing = &peer.description
		case existing.Cluster != peer.Cluster && existing.Replaces != peer.Cluster:
			return errors.New("the nodes at the --join addresses hold the data of different clusters; stop those that do not belong")
		}
	}
	if existing != nil {
		return n.adopt(*existing)
	}
	if len(unanswered) > 0 {
		return fmt.Errorf("waiting to form a cluster: %s", strings.ReplaceAll(errors.Join(unanswered...).Error(), "\n", "; "))
	}
	return n.found(ctx, met)
}

// adopt enters a cluster: with a vote if this node is among its founders, and otherwise by checking in.
func (n *Node) adopt(existing description) error {
	n.logger.Info("joining a cluster", "cluster", existing.Cluster)
	return n.storage.update(func(me *self) error {
		me.Cluster, me.Replaces, me.Founders, me.Pledge = existing.Cluster, existing.Replaces, existing.Founders, pledge{}
		return nil
	})
}

// found makes a new cluster of the blank nodes that were met, if this node has the lowest id among them.
func (n *Node) found(ctx context.Context, met []surveyed) error {
	if len(met) < n.options.Expect {
		return fmt.Errorf("waiting to form a cluster: %d of the %d nodes that --expect asks for have met", len(met), n.options.Expect)
	}
	var founders []founder
	named := map[string]bool{}
	for _, peer := range met {
		if named[peer.Name] {
			return fmt.Errorf("waiting to form a cluster: two nodes have the name %s; give each its own --node-name", peer.Name)
		}
		named[peer.Name] = true
		if len(founders) < maxVoters {
			founders = append(founders, founder{peer.ID, peer.Name})
		}
	}
	if met[0].ID != n.id {
		return fmt.Errorf("waiting for %s to form the cluster", met[0].Name)
	}

	proposal := pledge{Cluster: newID(), Proposer: n.id}
	for _, peer := range met { // this node first
		attempt, cancel := context.WithTimeout(ctx, rpcTimeout)
		_, err := link.Call[struct{}](attempt, n.introductions, peer.ID, callPledge, proposal)
		cancel()
		if err != nil {
			return fmt.Errorf("waiting to form a cluster: %s: %w", peer.Name, errors.Join(err, n.withdraw()))
		}
	}
	n.logger.Info("founding a cluster", "cluster", proposal.Cluster, "voters", len(founders))
	return n.storage.update(func(me *self) error {
		me.Cluster, me.Founders, me.Pledge = proposal.Cluster, founders, pledge{}
		return nil
	})
}

// withdraw gives up this node's own proposal, if it has one, which frees those who pledged to it.
func (n *Node) withdraw() error {
	if n.storage.self().Pledge.Proposer != n.id {
		return nil
	}
	return n.storage.update(func(me *self) error {
		me.Pledge = pledge{}
		return nil
	})
}

func (n *Node) answerPledge(ctx context.Context, proposal pledge) (struct{}, error) {
	held := n.storage.self().Pledge
	if held != (pledge{}) && held != proposal {
		proposer, err := n.describeNode(ctx, held.Proposer)
		if err != nil {
			return struct{}{}, fmt.Errorf("it began to form a cluster with a node that no longer answers; "+
				"start that node, or stop this one and remove %s", n.options.Dir)
		}
		if proposer.Pledge == held || proposer.Cluster == held.Cluster {
			return struct{}{}, errors.New("it is forming a cluster with other nodes")
		}
	}
	return struct{}{}, n.storage.update(func(me *self) error {
		if me.Cluster != "" || me.Pledge != held {
			return errors.New("it has just chosen another cluster")
		}
		me.Pledge = proposal
		return nil
	})
}
