package show

import (
	"cmp"
	"io"
	"strings"

	"feedgate/admin"
	"feedgate/admin/termtext"
	"feedgate/store/identity"
)

// Usage prints a page of owners or feeds.
func Usage(w io.Writer, l admin.UsageList) {
	unnamed := map[string]string{"owner": "(not proven)", "feed": "(no known feed)"}[l.By]
	t := newTable(w, strings.ToUpper(l.By), "REQUESTS", "ITEMS", "BYTES", "REFUSALS", "LAST RECEIPT", "NOTE")
	for _, r := range l.Rows {
		note := ""
		if r.Quiet {
			note = "gone quiet"
		} else if r.Limit != (identity.Limit{}) {
			note = r.Limit.String()
		}
		t.row(cmp.Or(r.Name, unnamed), r.Requests, r.Items, size(int64(r.Bytes)), r.Refusals, moment(r.LastReceipt), note)
	}
	t.end()
	footer(w, len(l.Rows), l.Total, l.Unreachable)
}

// Limits prints a page of limits.
func Limits(w io.Writer, l admin.LimitList) {
	t := newTable(w, "OWNER", "LIMIT ON EACH NODE", "FILES")
	for _, limit := range l.Limits {
		t.row(limit.Owner, limit.Limit, strings.Join(limit.Files, ", "))
	}
	t.end()
	footer(w, len(l.Limits), l.Total, nil)
}

// Limit prints what is in force for an owner after a change.
func Limit(w io.Writer, l admin.OwnerLimit) {
	reached, notes := arrivals(l.Nodes)
	if len(l.Files) > 0 {
		notes = append(notes, "from "+strings.Join(l.Files, " and "))
	} else if l.Limit != (identity.Limit{}) {
		notes = append(notes, "from the entry for *")
	}
	termtext.Linef(w, "Owner %s%s: %s.", l.Owner, reached, l.Limit)
	indent(w, notes)
}
