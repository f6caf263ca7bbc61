package copies

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"time"

	"feedgate/cluster"
	"feedgate/fsm"
)

// acknowledgedPrefix is followed by a spool's id. The record holds how many lost items an operator has been told of.
const acknowledgedPrefix = "loss-acknowledged/"

// ErrUnknownLoss means that no loss is waiting to be acknowledged under a name.
var ErrUnknownLoss = errors.New("no loss is reported under that name or id; see feedgate status")

// Loss is undelivered data that went with a node's disk, by the last report of that node.
type Loss struct {
	ID    string    `json:"id"` // of the spool
	Node  string    `json:"node"`
	AsOf  time.Time `json:"asOf"`
	Items int64     `json:"items"`
	Bytes int64     `json:"bytes"`
	// WaitsFor names the members that have a copy and have not yet taken it over. Until they do, it counts as lost.
	WaitsFor []string `json:"waitsFor,omitempty"`
}

// lossOf judges the claims on one spool that is gone.
func lossOf(claims, all []claim, members []cluster.Member) Loss {
	last := lastReport(claims)
	loss := Loss{ID: claims[0].Spool, Node: last.Node, AsOf: last.Version.Time.UTC()}
	lost, unsaved, copyLost := last.Uncopied, last.Backlog, false
	if answersForAnother(loss.ID, all, members) {
		lost = lost.Plus(last.Borrowed)
	}
	for _, holder := range last.Copies {
		i := slices.IndexFunc(claims, func(c claim) bool {
			return c.By.Copy == holder.Copy && (c.Stage != claimed || !gone(members, c.By.Spool, c.By.NodeID))
		})
		if i >= 0 {
			unsaved = unsaved.Minus(claims[i].Report.Held)
			continue
		}
		// A copy that was dismissed after this report is gone too, but only because another had all that it had.
		if copyLost = true; !gone(members, holder.Spool, holder.NodeID) {
			loss.WaitsFor = append(loss.WaitsFor, holder.Node)
		}
	}
	if copyLost && unsaved.Items > lost.Items {
		lost = unsaved
	}
	loss.Items, loss.Bytes = lost.Items, max(0, lost.Bytes)
	return loss
}

func lastReport(claims []claim) report {
	return slices.MaxFunc(claims, func(a, b claim) int { return a.Report.Version.compare(b.Report.Version) }).Report
}

// answersForAnother reports whether a spool had adopted data and not yet copied it, whose former owner is gone and
// was relying on it. An owner that came back in between has made other copies.
func answersForAnother(spoolID string, all []claim, members []cluster.Member) bool {
	for claims := range bySpool(all) {
		last := lastReport(claims)
		for _, c := range claims {
			if c.By.Spool == spoolID && c.Stage == adopted && gone(members, c.Spool, last.NodeID) && slices.Contains(last.Copies, c.By) {
				return true
			}
		}
	}
	return false
}

// bySpool yields the claims on each spool.
func bySpool(all []claim) iter.Seq[[]claim] {
	return func(yield func([]claim) bool) {
		for len(all) > 0 {
			n := 1
			for n < len(all) && all[n].Spool == all[0].Spool {
				n++
			}
			if !yield(all[:n]) {
				return
			}
			all = all[n:]
		}
	}
}

// lossGrace keeps the moment between two nodes' claims from showing as a loss.
const lossGrace = 10 * time.Second

// losses returns those that no operator has acknowledged. Every node works out the same from the replicated claims.
func (r *claimRecords) losses() (all []Loss) {
	members, made := r.cluster.Members(), r.all()
	for claims := range bySpool(made) {
		last := claims[len(claims)-1]
		if len(members) == 0 || !gone(members, last.Spool, last.Report.NodeID) {
			continue
		}
		loss := lossOf(claims, made, members)
		if len(loss.WaitsFor) > 0 && time.Since(last.Time).Abs() < lossGrace {
			continue
		}
		if loss.Items > r.acknowledged(loss.ID) {
			all = append(all, loss)
		}
	}
	return all
}

func (r *claimRecords) acknowledged(spoolID string) (items int64) {
	if entry := r.store.State().Record(acknowledgedPrefix + spoolID); entry != nil {
		items, _ = strconv.ParseInt(string(entry.Data), 10, 64)
	}
	return items
}

// Acknowledge stops the reports of the losses of a node, or of the one with an id, and returns them. It needs a quorum.
func (s *Service) Acknowledge(ctx context.Context, nodeOrID string) (done []Loss, err error) {
	if err := s.Cluster.CatchUp(ctx); err != nil {
		return nil, err
	}
	for _, loss := range s.claims.losses() {
		if loss.Node != nodeOrID && loss.ID != nodeOrID {
			continue
		}
		name := acknowledgedPrefix + loss.ID
		if err := s.Store.PutRecord(ctx, name, strconv.AppendInt(nil, loss.Items, 10), fsm.VersionOf(s.Store.State().Record(name))); err != nil {
			return done, err
		}
		done = append(done, loss)
	}
	if len(done) == 0 {
		return nil, fmt.Errorf("%q: %w", nodeOrID, ErrUnknownLoss)
	}
	return done, nil
}

// forgetOld deletes the claims on each spool whose takeover ended long ago and left no loss to report. An owner that
// returns after that delivers its data again.
func (r *claimRecords) forgetOld(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, commitWait)
	defer cancel()
	losses := r.losses()
	for claims := range bySpool(r.all()) {
		id := claims[0].Spool
		if slices.ContainsFunc(claims, func(c claim) bool {
			return time.Since(c.Time) < claimsLast || c.Stage == claimed ||
				slices.ContainsFunc(losses, func(l Loss) bool { return l.ID == id || l.ID == c.By.Spool })
		}) {
			continue
		}
		for _, c := range claims {
			if r.store.DeleteRecord(ctx, c.Name, c.version) != nil {
				return // the next round goes on
			}
		}
		if entry := r.store.State().Record(acknowledgedPrefix + id); entry != nil {
			_ = r.store.DeleteRecord(ctx, entry.Name, entry.Version)
		}
	}
}
