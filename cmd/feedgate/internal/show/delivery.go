package show

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"feedgate/admin"
	"feedgate/forward/receipts"
)

// Failures prints what is held or set aside.
func Failures(w io.Writer, failures []admin.SetAside) {
	t := newTable(w, "ID", "TIME", "DESTINATION", "FEED", "ITEMS", "STATUS", "NODE", "STATE", "MESSAGE")
	defer t.end()
	for _, f := range failures {
		state := "set-aside"
		if f.Held {
			state = "held"
		} else if f.Damaged {
			state = "damaged"
		}
		t.row(f.ID, stamp(f.Time), f.Destination, f.Feed, f.Items, fmt.Sprintf("%d/%d", f.HTTPStatus, f.StroomStatus), f.Node, state, f.Message)
	}
}

// Receipt prints a request, and then what each destination has of it.
func Receipt(w io.Writer, r admin.Receipt) {
	var feeds []string
	for _, feed := range r.Feeds {
		feeds = append(feeds, fmt.Sprintf("%s (items: %d)", feed.Name, feed.Items))
	}
	facts := newTable(w)
	facts.row("Receipt:", r.ID)
	facts.row("Received:", moment(r.Time)+" on "+r.Node)
	facts.row("Sender:", cmp.Or(r.Sender, "not proven")+" from "+cmp.Or(r.Client, "an unknown address"))
	facts.row("Feeds:", strings.Join(feeds, ", "))
	switch {
	case r.Reason != "":
		facts.row("Refused:", fmt.Sprintf("HTTP %d: %s", r.Status, r.Reason))
	case r.Copies == 0:
		facts.row("Copies:", "not on record")
	default:
		facts.row("Copies:", r.Copies)
	}
	if r.Dropped > 0 {
		facts.row("Dropped:", fmt.Sprintf("%d items, by a receipt check; the receive log says why", r.Dropped))
	}
	if r.TakenOverBy != "" {
		facts.row("Taken over by:", r.TakenOverBy)
	}
	facts.end()
	if len(r.Destinations) > 0 {
		fmt.Fprintln(w)
		t := newTable(w, "DESTINATION", "STATE", "ITEMS", "NODE", "WHEN", "AGGREGATE", "ITS RECEIPT, OR THE CAUSE")
		for _, f := range r.Destinations {
			if f.To != "" {
				f.State += receipts.Kind(" to " + f.To)
			}
			t.row(f.Destination, f.State, f.Items, f.Node, stamp(f.Time), f.Aggregate, cmp.Or(f.Receipt, f.Reason))
		}
		t.end()
	}
	footer(w, 0, 0, r.Unreachable)
}
