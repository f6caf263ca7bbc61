package admin

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"feedgate/forward/copies"
)

// judgeCopies adds what the nodes' reports say of second copies, silent members and lost data.
func (o *Overview) judgeCopies() {
	silent, losses := map[string]copies.Silent{}, map[string]copies.Loss{}
	for _, n := range o.Nodes {
		if n.Report == nil {
			continue
		}
		o.Warnings = append(o.Warnings, copyWarnings(n, len(o.Nodes) > 1)...)
		if c := n.Report.Copies; c != nil {
			for _, s := range c.Silent {
				silent[s.NodeID] = silent[s.NodeID].Merge(s)
			}
			for _, loss := range c.Losses {
				losses[loss.ID] = loss
			}
		}
	}
	for i, n := range o.Nodes {
		if last, known := silent[n.ID]; known && !n.Reachable {
			o.Nodes[i].LastKnown = &last
			if last.BacklogItems > 0 {
				o.Problems = append(o.Problems, n.Name+": "+describeSilent(last))
			}
		}
	}
	o.Losses = []copies.Loss{}
	for _, id := range slices.Sorted(maps.Keys(losses)) {
		o.Losses, o.Problems = append(o.Losses, losses[id]), append(o.Problems, describeLoss(losses[id]))
	}
}

func copyWarnings(n Node, inCluster bool) (warnings []string) {
	switch c := n.Report.Copies; {
	case c == nil:
		warnings = append(warnings, n.Name+" holds no copies and makes none until it is upgraded, so its undelivered data is on its disk alone")
	case c.NoHolder != "":
		warnings = append(warnings, fmt.Sprintf("no node holds a copy for %s (items with one copy: %d): %s", n.Name, c.OneCopyItems, c.NoHolder))
	}
	if c := n.Report.Copies; c != nil && len(c.TakingOver) > 0 {
		warnings = append(warnings, n.Name+" is taking over the data of "+strings.Join(c.TakingOver, ", ")+"; keep its disk until that is done")
	}
	for _, d := range n.Report.Destinations {
		if d.InDataDir && inCluster {
			warnings = append(warnings, fmt.Sprintf("destination %s is inside the data directory of %s, so what was delivered there is lost with that disk", d.Name, n.Name))
		}
	}
	return warnings
}

func describeSilent(s copies.Silent) string {
	text := fmt.Sprintf("it last reported undelivered data (items: %d) at %s", s.BacklogItems, s.AsOf.Format(time.RFC3339))
	switch {
	case s.TakenOverBy != "":
		text += "; " + s.TakenOverBy + " has taken it over"
	case !s.TakeoverDue.IsZero():
		text += "; the takeover is due at " + s.TakeoverDue.Format(time.RFC3339)
	case s.OneCopyItems < s.BacklogItems:
		text += "; the takeover waits for a quorum, and for its holder " + s.Holder
	}
	if s.OneCopyItems > 0 {
		text += fmt.Sprintf("; some is on its disk alone (items: %d)", s.OneCopyItems)
	}
	return text
}

func describeLoss(l copies.Loss) string {
	text := fmt.Sprintf("data was lost with the disk of %s (items: %d, bytes: %d, by its last report at %s)", l.Node, l.Items, l.Bytes, l.AsOf.Format(time.RFC3339))
	if len(l.WaitsFor) > 0 {
		text += ", unless " + strings.Join(l.WaitsFor, " or ") + " returns with its copy"
	}
	return text + "; `feedgate node acknowledge-loss " + l.Node + "` ends this report"
}

func (s *server) acknowledgeLoss(r *http.Request) (any, error) {
	ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
	defer cancel()
	losses, err := s.Copies.Acknowledge(ctx, r.PathValue("name"))
	for _, l := range losses {
		s.Logger.Warn("an operator acknowledged a loss of data", "node", l.Node, "items", l.Items, "by", operatorOf(r).by())
	}
	if errors.Is(err, copies.ErrUnknownLoss) {
		err = statusError{http.StatusNotFound, err}
	}
	return losses, err
}
