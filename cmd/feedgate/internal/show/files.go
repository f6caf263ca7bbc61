package show

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"feedgate/admin"
	"feedgate/admin/termtext"
)

// Files prints a column for each node, and then the causes of what is amiss.
func Files(w io.Writer, l admin.FileList) {
	heads := []any{"FILE", "KIND", "ENTRIES", "LAST EXPIRY", "CHANGED"}
	for _, node := range l.Nodes {
		heads = append(heads, node)
	}
	t := newTable(w, heads...)
	var problems []string
	for _, f := range l.Files {
		cells := []any{f.Name, f.Kind, f.Entries, relative(f.Expiry), relative(f.Changed.Time)}
		for _, problem := range f.Problems {
			problems = append(problems, f.Name+": "+problem)
		}
		for _, node := range l.Nodes {
			standing := f.Nodes[node]
			cells = append(cells, standing.State)
			if standing.Error != "" {
				problems = append(problems, fmt.Sprintf("%s on %s: %s", f.Name, node, standing.Error))
			}
			for _, aside := range standing.SetAside {
				problems = append(problems, fmt.Sprintf("%s on %s: it has the conflict copy %s", f.Name, node, aside))
			}
		}
		t.row(cells...)
	}
	t.end()
	list(w, "Problems", problems)
	footer(w, len(l.Files), l.Total, l.Unreachable)
}

// FileChange prints what became of a put or a deletion.
func FileChange(w io.Writer, c admin.FileChange) {
	reached, notes := arrivals(c.Nodes)
	switch {
	case c.Version == 0 || len(c.Cleared) > 0 && !c.Deleted: // it was only cleared
	case c.Deleted:
		termtext.Linef(w, "%s is revoked%s (version %d).", c.Name, reached, c.Version)
	case reached != "":
		termtext.Linef(w, "%s is in force%s (version %d).", c.Name, reached, c.Version)
	default:
		termtext.Linef(w, "%s is committed (version %d).", c.Name, c.Version)
	}
	if len(c.Revoked) > 0 {
		notes = append(notes, "these entries stay revoked: "+strings.Join(c.Revoked, ", "))
	}
	indent(w, append(notes, c.Problems...))
	for _, cleared := range c.Cleared {
		if cleared.Error != "" {
			termtext.Linef(w, "%s could not clear its broken text: %s.", cleared.Node, cleared.Error)
		} else {
			termtext.Linef(w, "%s has cleared %s; its directory now follows the cluster.", cleared.Node, strings.Join(cleared.Names, ", "))
		}
	}
}

// arrivals returns " on a, b" or "", and a note for each node that lacks the change.
func arrivals(nodes []admin.Arrival) (reached string, notes []string) {
	var names []string
	for _, n := range nodes {
		if n.InForce {
			names = append(names, n.Node)
		} else {
			notes = append(notes, n.Node+": "+n.Error)
		}
	}
	if len(names) > 0 {
		reached = " on " + strings.Join(names, ", ")
	}
	return reached, notes
}

// History prints a page of changes.
func History(w io.Writer, h admin.History) {
	t := newTable(w, "TIME", "FILE", "ACTION", "VERSION", "NODE", "BY")
	for _, c := range h.Changes {
		t.row(stamp(c.Time), c.Name, c.Action, c.Version, c.Node, cmp.Or(c.By, "unknown"))
	}
	t.end()
	footer(w, len(h.Changes), h.Total, nil)
}
