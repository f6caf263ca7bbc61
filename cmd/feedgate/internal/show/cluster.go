package show

import (
	"fmt"
	"io"
	"strings"

	"feedgate/admin"
	"feedgate/admin/termtext"
)

// Overview prints the verdict first, and what is wrong last.
func Overview(w io.Writer, o admin.Overview) {
	ready, verdict := 0, "is well"
	for _, n := range o.Nodes {
		if n.Report != nil && n.Report.Ready {
			ready++
		}
	}
	if !o.Healthy {
		verdict = "has problems"
	}
	termtext.Linef(w, "The cluster %s: %d of %d nodes take data (as seen from %s).", verdict, ready, len(o.Nodes), o.Node)
	fmt.Fprintln(w)
	nodes(w, o.Nodes)
	fmt.Fprintln(w)
	backlog(w, o.Nodes)
	if len(o.Nodes) > 1 {
		fmt.Fprintln(w)
		secondCopies(w, o.Nodes)
	}

	ids := o.Identities
	fmt.Fprintf(w, "\nIdentities: %d live, %d expired, %d expire within 24h", ids.Live(), ids.Expired, ids.Day)
	if ids.Day > 0 {
		fmt.Fprintf(w, " (%d with no later one)", ids.Lapsing)
	}
	if fmt.Fprint(w, "."); ids.Revoked > 0 {
		fmt.Fprintf(w, " Revoked: %d.", ids.Revoked)
	}
	if !ids.NextExpiry.IsZero() {
		fmt.Fprintf(w, " The next expires at %s.", moment(ids.NextExpiry))
	}
	fmt.Fprintln(w)
	if o.Messaging.Enabled {
		fmt.Fprintf(w, "Topics: %d.\n", o.Messaging.Topics)
	}
	list(w, "Notices", o.Notices)
	list(w, "Warnings", o.Warnings)
	list(w, "Problems", o.Problems)
}

func nodes(w io.Writer, all []admin.Node) {
	t := newTable(w, "NODE", "ROLE", "STATE", "LAG", "FILES", "FILE ERRORS", "SPOOL", "STARTED", "VERSION")
	defer t.end()
	for _, n := range all {
		r := n.Report
		if r == nil {
			t.row(n.Name, "", "unreachable", "", "", "", "", "", "")
			continue
		}
		role, state := r.Role, "ready"
		if !n.Voter {
			role = "non-voter"
		}
		if !r.Ready {
			state = "not ready"
		}
		t.row(n.Name, role, state, r.Lag, r.Files.InForce, r.Files.Errors, size(r.Spool.UsedBytes), relative(r.Started), r.Version)
	}
}

func backlog(w io.Writer, all []admin.Node) {
	t := newTable(w, "NODE", "DESTINATION", "BACKLOG", "SIZE", "OLDEST", "SET ASIDE", "DELIVERED", "LAST DELIVERY", "ADDRESS")
	defer t.end()
	for _, n := range all {
		if n.Report == nil {
			continue
		}
		for _, d := range n.Report.Destinations {
			t.row(n.Name, d.Name, d.BacklogItems, size(d.BacklogBytes), relative(d.Oldest), d.FailedItems, d.DeliveredItems, relative(d.LastDelivery),
				d.Address)
		}
	}
}

func secondCopies(w io.Writer, all []admin.Node) {
	t := newTable(w, "NODE", "HOLDER", "ONE COPY", "SIZE", "HOLDS FOR OTHERS", "LAST KNOWN BACKLOG", "TAKEOVER")
	defer t.end()
	for _, n := range all {
		switch last := n.LastKnown; {
		case n.Report != nil && n.Report.Copies != nil:
			c := n.Report.Copies
			t.row(n.Name, c.Holder, c.OneCopyItems, size(c.OneCopyBytes), size(c.HeldBytes), "", "")
		case last != nil:
			takeover := relative(last.TakeoverDue)
			if last.TakenOverBy != "" {
				takeover = "by " + last.TakenOverBy
			}
			t.row(n.Name, last.Holder, last.OneCopyItems, "", "", fmt.Sprintf("%d (%s)", last.BacklogItems, size(last.BacklogBytes)), takeover)
		default:
			t.row(n.Name, "", "", "", "", "", "")
		}
	}
}

// Reloads prints what each node has made of its settings.
func Reloads(w io.Writer, outcomes []admin.Reload) {
	for _, o := range outcomes {
		switch {
		case o.Error != "":
			fmt.Fprintln(w, termtext.EscapeLines(o.Node+" has failed: "+o.Error))
			continue
		case len(o.Changed) > 0:
			termtext.Linef(w, "%s has changed %s.", o.Node, strings.Join(o.Changed, ", "))
		default:
			termtext.Linef(w, "%s has changed nothing.", o.Node)
		}
		if len(o.NeedRestart) > 0 {
			termtext.Linef(w, "%s needs a restart for %s.", o.Node, strings.Join(o.NeedRestart, ", "))
		}
	}
}

// Topics prints a page of topics.
func Topics(w io.Writer, l admin.TopicList) {
	if !l.Enabled {
		fmt.Fprintln(w, "Messaging is off on this node; see messaging.enabled.")
		return
	}
	t := newTable(w, "TOPIC", "MESSAGES", "NEXT OFFSET", "SUBSCRIPTIONS", "CREATED")
	for _, topic := range l.Topics {
		var messages, next any = "", ""
		if topic.Log != nil {
			messages, next = topic.Log.Messages, topic.Log.NextOffset
		}
		t.row(topic.Name, messages, next, topic.Subscriptions, stamp(topic.Created))
	}
	t.end()
	footer(w, len(l.Topics), l.Total, nil)
	if l.Problem != "" {
		list(w, "Problems", []string{l.Problem})
	}
}
