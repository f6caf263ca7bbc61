package copies

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"feedgate/cluster"
	"feedgate/internal/release"
)

// Status is how safe one node's undelivered data is, and what that node knows of those that are silent.
type Status struct {
	Wanted int    `json:"wanted"` // copies of each item: 1 on a single node, or with spool.copies: 1
	Holder string `json:"holder,omitempty"`
	// NoHolder says why there is none, if one is wanted.
	NoHolder string `json:"noHolder,omitempty"`
	// ReportedItems is the backlog, set-aside data included, that every node which answers was last told of.
	ReportedItems int64 `json:"reportedItems"`
	OneCopyItems  int64 `json:"oneCopyItems"` // of the backlog, those that no other running node has
	OneCopyBytes  int64 `json:"oneCopyBytes"`

	HeldBytes  int64 `json:"heldBytes"` // for other nodes
	LimitBytes int64 `json:"limitBytes"`

	Silent []Silent `json:"silent,omitempty"`
	// TakingOver names the nodes whose data this one is about to take over, or has not yet given a second copy again.
	TakingOver []string `json:"takingOver,omitempty"`
	Losses     []Loss   `json:"losses,omitempty"`
	Problem    string   `json:"problem,omitempty"` // why a takeover is held up
}

// Silent is the last that was heard of a member's data.
type Silent struct {
	NodeID       string    `json:"nodeId"`
	Node         string    `json:"node"`
	AsOf         time.Time `json:"asOf"`
	BacklogItems int64     `json:"backlogItems"`
	BacklogBytes int64     `json:"backlogBytes"`
	OneCopyItems int64     `json:"oneCopyItems"` // only on that node's disk
	Holder       string    `json:"holder,omitempty"`
	// TakeoverDue is set by a node that has a copy to take over, while there is a quorum.
	TakeoverDue time.Time `json:"takeoverDue,omitzero"`
	TakenOverBy string    `json:"takenOverBy,omitempty"`
}

func silentFrom(r report) Silent {
	return Silent{
		NodeID: r.NodeID, Node: r.Node, AsOf: r.Version.Time.UTC(), BacklogItems: r.Backlog.Items, BacklogBytes: r.Backlog.Bytes,
		OneCopyItems: r.Uncopied.Items, Holder: r.Holder,
	}
}

// Merge returns the later of two nodes' accounts of one member, with what either knows of its takeover.
func (s Silent) Merge(other Silent) Silent {
	if other.AsOf.After(s.AsOf) {
		s, other = other, s
	}
	if s.TakeoverDue.IsZero() {
		s.TakeoverDue = other.TakeoverDue
	}
	if s.AsOf.Sub(other.AsOf) < 2*quietAfter { // or else that was an earlier silence
		s.TakenOverBy = cmp.Or(s.TakenOverBy, other.TakenOverBy)
	}
	return s
}

// Status answers from memory.
func (s *Service) Status() Status {
	members := s.Cluster.Members()
	status := Status{Wanted: 1, Silent: s.holder.silent(members), TakingOver: s.holder.takingOver(members), Losses: s.claims.losses()}
	status.HeldBytes, status.LimitBytes, _ = s.Spool.CopySpace()
	s.holder.mu.Lock()
	status.Problem = s.holder.problem
	s.holder.mu.Unlock()

	s.mu.Lock()
	status.OneCopyItems, status.OneCopyBytes = s.summary.oneCopy.Items, s.summary.oneCopy.Bytes
	status.ReportedItems = s.summary.backlog.Items
	for _, p := range s.peers {
		if p.session.usable() && p.session.told.state.Backlog.Items != s.summary.backlog.Items {
			status.ReportedItems = p.session.told.state.Backlog.Items
		}
	}
	if s.current != nil {
		status.Holder = s.current.peer.name
	}
	s.mu.Unlock()
	if len(members) > 1 {
		status.Wanted = s.Config.Copies
	}
	if status.Wanted > 1 && status.Holder == "" {
		status.NoHolder = s.whyNoHolder()
	}
	return status
}

func (o *owner) whyNoHolder() string {
	var reasons []string
	for _, m := range o.Cluster.Members() {
		o.mu.Lock()
		if p := o.peers[m.ID]; p != nil {
			reasons = append(reasons, m.Name+": "+cmp.Or(p.problem, "it has failed lately"))
		} else if m.Reads < release.Second {
			reasons = append(reasons, m.Name+": it runs an earlier release; upgrade it")
		}
		o.mu.Unlock()
	}
	return cmp.Or(strings.Join(reasons, "; "), "there is no other member")
}

func (h *holder) takingOver(members []cluster.Member) (names []string) {
	for _, c := range h.allCopies() {
		if n := c.read(); c.owes() && (n.Retired || !c.heard() && gone(members, c.spoolID, n.State.NodeID)) {
			names = append(names, n.State.Node)
		}
	}
	for _, c := range h.claims.all() {
		if c.By.Spool == h.Spool.ID() && c.Stage != copied {
			names = append(names, c.Report.Node)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// silent lists the members that this node has a report of, from its copies or from claims, and does not hear now.
func (h *holder) silent(members []cluster.Member) (all []Silent) {
	claims, copies := h.claims.all(), h.allCopies()
	for _, m := range members {
		var known Silent
		heard := m.ID == h.Cluster.ID() || wentBack(members, m.ID)
		for _, c := range copies {
			if n := c.read(); n.State.NodeID == m.ID {
				heard, known = heard || c.heard(), known.Merge(h.silentCopy(c, n))
			}
		}
		for _, c := range claims {
			if c.Report.NodeID == m.ID && !c.Report.Version.Time.IsZero() {
				taken := silentFrom(c.Report)
				if c.hasData() {
					taken.TakenOverBy = c.By.Node
				}
				known = known.Merge(taken)
			}
		}
		if !heard && !known.AsOf.IsZero() {
			all = append(all, known)
		}
	}
	return all
}

func (h *holder) silentCopy(c *held, n note) Silent {
	s := silentFrom(n.State.report)
	if !n.Retired && n.State.Held.Items > 0 && h.Cluster.InTouch() {
		c.mu.Lock()
		defer c.mu.Unlock()
		s.TakeoverDue = time.Now().Add(max(0, h.Config.TakeoverAfter.Std()-c.silence)).UTC().Round(time.Second)
	}
	return s
}
