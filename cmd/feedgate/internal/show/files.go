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
				problems = append(problems, fmt.Sprintf("%s on %s: a losing text is set aside as %s", f.Name, node, aside))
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
	what, where := "is committed", ""
	if c.Deleted {
		what = "is revoked"
	}
	var reached, notes []string
	for _, n := range c.Nodes {
		if n.InForce {
			reached = append(reached, n.Node)
		} else {
			notes = append(notes, n.Node+": "+n.Error)
		}
	}
	if len(reached) > 0 {
		where = " on " + strings.Join(reached, ", ")
		if !c.Deleted {
			what = "is in force"
		}
	}
	termtext.Linef(w, "%s %s%s (version %d).", c.Name, what, where, c.Version)
	for _, note := range append(notes, c.Problems...) {
		termtext.Linef(w, "  %s", note)
	}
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
