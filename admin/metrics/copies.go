package metrics

import "feedgate/forward/copies"

func (s sink) copies(c copies.Status) {
	s.gauge("copies_wanted", "Copies of undelivered data that the node aims for.", float64(c.Wanted))
	if c.Holder != "" {
		s.gauge("copy_holder", "Always 1. It is absent while no node holds this one's copy.", 1, "holder", c.Holder)
	}
	s.gauge("one_copy_items", "Undelivered items that no other running node has.", float64(c.OneCopyItems))
	s.gauge("one_copy_bytes", "Their uncompressed size.", float64(c.OneCopyBytes))
	s.gauge("copies_held_bytes", "What this node holds for others.", float64(c.HeldBytes))
	s.gauge("copies_limit_bytes", "The most that it would.", float64(c.LimitBytes))
	s.gauge("takeover_held_up", "1 if this node cannot finish taking over another's data.", one(c.Problem != ""))
	for _, silent := range c.Silent {
		waiting := silent.BacklogItems
		if silent.TakenOverBy != "" {
			waiting = silent.OneCopyItems
		}
		s.gauge("silent_backlog_items", "Items of a silent member, by its last report, that have not been taken over.", float64(waiting), "member", silent.Node)
		if !silent.TakeoverDue.IsZero() {
			s.gauge("takeover_due_timestamp_seconds", "When this node will take them over.", float64(silent.TakeoverDue.Unix()), "member", silent.Node)
		}
	}
	var items, bytes int64
	for _, loss := range c.Losses {
		items, bytes = items+loss.Items, bytes+loss.Bytes
	}
	s.gauge("lost_items", "Items that were lost with a node's disk, until an operator acknowledges that.", float64(items))
	s.gauge("lost_bytes", "Their uncompressed size.", float64(bytes))
}
