package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"feedgate/fsm"
	"feedgate/internal/release"
)

const (
	// maxVoters is where more voters stop adding safety worth their cost. Further nodes replicate without a vote.
	maxVoters    = 5
	memberPrefix = "member/"
	callRemove   = "cluster/remove"
)

// memberRecord is replicated under a node's id. It outlives the member, so that a removed node cannot drift back in.
type memberRecord struct {
	Name    string        `json:"name"`
	Removed bool          `json:"removed,omitempty"`
	Reads   release.Level `json:"reads,omitempty"` // as it last announced
}

// refusal is the leader's considered no: asking again at once will not help.
type refusal string

func (r refusal) Error() string { return string(r) }

// IsRefusal reports whether err says that a change of membership is not allowed, rather than that it failed.
func IsRefusal(err error) bool { return errors.As(err, new(refusal)) }

func (n *Node) memberRecord(id string) (record memberRecord) {
	if entry := n.State().Record(memberPrefix + id); entry != nil {
		_ = json.Unmarshal(entry.Data, &record) // setMemberRecord wrote it
	}
	return record
}

func (n *Node) setMemberRecord(ctx context.Context, id string, record memberRecord) error {
	data, err := json.Marshal(record)
	if err != nil {
		return err
	}
	name := memberPrefix + id
	command := fsm.Command{
		Op: fsm.PutRecord, Name: name, Prev: fsm.VersionOf(n.State().Record(name)), Data: data,
		Origin: fsm.Origin{Node: n.options.Name, Time: time.Now()},
	}
	result, err := n.commit(ctx, command.Encode())
	if err != nil {
		return err
	}
	return result.Outcome.Err()
}

func (n *Node) nameOf(id string) string {
	peer, _ := n.gossip.Find(id)
	return cmp.Or(n.memberRecord(id).Name, peer.Name, id)
}

// tidyMembers finishes what an earlier leader or the formation left undone.
func (n *Node) tidyMembers(ctx context.Context, r *raft.Raft) error {
	n.membersMu.Lock()
	defer n.membersMu.Unlock()
	for _, f := range n.storage.self().Founders {
		if n.State().Record(memberPrefix+f.ID) == nil {
			if err := n.setMemberRecord(ctx, f.ID, memberRecord{Name: f.Name}); err != nil {
				return err
			}
		}
	}
	for _, server := range n.servers() {
		if n.memberRecord(string(server.ID)).Removed {
			return await(ctx, r.RemoveServer(server.ID, 0, rpcTimeout))
		}
	}
	return nil
}

// admit adds a node without a vote, or records a member's new name or level. A new node takes the place of a silent
// member of its name.
func (n *Node) admit(ctx context.Context, r *raft.Raft, node checkIn) error {
	n.membersMu.Lock()
	defer n.membersMu.Unlock()
	if n.memberRecord(node.ID).Removed {
		return errRemoved
	}
	if node.Reads.OrFirst() < n.State().Level() {
		return refusal("this cluster uses what a later release brought, which this node cannot read; upgrade this node")
	}
	_, member := n.server(node.ID)
	for _, holder := range n.Members() {
		if holder.Name != node.Name || holder.ID == node.ID {
			continue
		}
		if _, err := n.describeNode(ctx, holder.ID); err == nil {
			return refusal(fmt.Sprintf("the name %s belongs to a member that still answers at %s; "+
				"give this node another --node-name, or stop that one", node.Name, holder.Address))
		}
		if member {
			return refusal(fmt.Sprintf("the name %s belongs to another member; give this node its former --node-name", node.Name))
		}
		if err := n.expel(ctx, r, holder); err != nil {
			return err
		}
	}
	if err := n.setMemberRecord(ctx, node.ID, memberRecord{Name: node.Name, Reads: node.Reads}); err != nil || member {
		return err
	}
	n.logger.Info("adding a member", "member", node.Name, "id", node.ID)
	return await(ctx, r.AddNonvoter(raft.ServerID(node.ID), raft.ServerAddress(node.ID), 0, rpcTimeout))
}

// promote gives a vote to a member that has caught up, if there is one to give.
func (n *Node) promote(ctx context.Context, r *raft.Raft, node checkIn) error {
	n.membersMu.Lock()
	defer n.membersMu.Unlock()
	if n.voters() >= maxVoters || n.memberRecord(node.ID).Removed {
		return nil
	}
	if _, err := n.describeNode(ctx, node.ID); err != nil { // a voter that the leader cannot reach costs the quorum
		return refusal("this node has no vote, because the leader cannot reach it (see --advertise-host): " + err.Error())
	}
	n.logger.Info("giving a member the vote", "member", node.Name)
	return await(ctx, r.AddVoter(raft.ServerID(node.ID), raft.ServerAddress(node.ID), 0, rpcTimeout))
}

func (n *Node) voters() (count int) {
	for _, server := range n.servers() {
		if server.Suffrage == raft.Voter {
			count++
		}
	}
	return count
}

func (n *Node) expel(ctx context.Context, r *raft.Raft, member Member) error {
	n.logger.Info("removing a member", "member", member.Name, "id", member.ID)
	if err := n.setMemberRecord(ctx, member.ID, memberRecord{Name: member.Name, Removed: true}); err != nil {
		return err
	}
	return await(ctx, r.RemoveServer(raft.ServerID(member.ID), 0, rpcTimeout))
}

// Remove takes the member with this name or id out of the cluster for good. It refuses if that would cost the quorum.
func (n *Node) Remove(ctx context.Context, nameOrID string) error {
	if err := n.CatchUp(ctx); err != nil {
		return err
	}
	members := n.Members()
	i := slices.IndexFunc(members, func(m Member) bool { return m.Name == nameOrID || m.ID == nameOrID })
	if i < 0 {
		return refusal(fmt.Sprintf("no member is named %q; `feedgate status` lists them", nameOrID))
	}
	reason, err := askLeader(ctx, n, callRemove, members[i], n.answerRemove)
	if err == nil && reason != "" {
		return reason
	}
	return err
}

func (n *Node) answerRemove(ctx context.Context, member Member) (refusal, error) {
	r, err := n.leading(ctx)
	if err != nil {
		return "", err
	}
	n.membersMu.Lock()
	defer n.membersMu.Unlock()
	server, present := n.server(member.ID)
	if !present {
		return "", nil
	}
	if server.Suffrage == raft.Voter {
		remaining := n.voters() - 1
		answering := slices.DeleteFunc(n.answeringVoters(ctx), func(id string) bool { return id == member.ID })
		if len(answering) <= remaining/2 {
			return refusal(fmt.Sprintf("without %s only %d of %d voters would answer, which is no quorum; "+
				"start, add or remove the others first", member.Name, len(answering), remaining)), nil
		}
	}
	if member.ID == n.id {
		n.handOver()
		return "", errNotLeader // the caller asks the next leader
	}
	return "", n.expel(ctx, r, member)
}
