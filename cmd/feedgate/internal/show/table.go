// Package show prints the admin API's replies for people. All text passes through termtext.
package show

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"feedgate/admin"
	"feedgate/admin/termtext"
)

type table struct{ *tabwriter.Writer }

func newTable(w io.Writer, heads ...any) table {
	t := table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(heads) > 0 {
		t.row(heads...)
	}
	return t
}

// row writes - for an empty cell, so that columns can be cut apart.
func (t table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = cmp.Or(termtext.Escape(fmt.Sprint(cell)), "-")
	}
	fmt.Fprintln(t, strings.Join(texts, "\t"))
}

func (t table) end() { _ = t.Flush() } // nobody is left to tell

func list(w io.Writer, title string, lines []string) {
	if len(lines) > 0 {
		fmt.Fprintf(w, "\n%s:\n", title)
	}
	indent(w, lines)
}

func indent(w io.Writer, lines []string) {
	for _, line := range lines {
		termtext.Linef(w, "  %s", line)
	}
}

// footer says what a list leaves out.
func footer(w io.Writer, shown, total int, unreachable []admin.Unreachable) {
	if shown < total {
		fmt.Fprintf(w, "\nShowing %d of %d; see --limit and --offset.\n", shown, total)
	}
	var lines []string
	for _, u := range unreachable {
		lines = append(lines, u.Node+": "+u.Error)
	}
	list(w, "Unreachable, and so left out", lines)
}

func stamp(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// relative says "in 3h" or "2d ago".
func relative(t time.Time) string {
	switch ahead := time.Until(t); {
	case t.IsZero():
		return ""
	case ahead > 0:
		return "in " + span(ahead)
	default:
		return span(ahead.Abs()) + " ago"
	}
}

func span(d time.Duration) string {
	const day, year = 24 * time.Hour, 365 * 24 * time.Hour
	switch {
	case d < 2*time.Minute:
		return fmt.Sprintf("%ds", d/time.Second)
	case d < 2*time.Hour:
		return fmt.Sprintf("%dm", d/time.Minute)
	case d < 2*day:
		return fmt.Sprintf("%dh", d/time.Hour)
	case d < 100*year:
		return fmt.Sprintf("%dd", d/day)
	}
	return "100y+"
}

func moment(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return stamp(t) + " (" + relative(t) + ")"
}

func size(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%dB", bytes)
	}
	value, units := float64(bytes)/1024, "KMGTPE"
	for value >= 1024 {
		value, units = value/1024, units[1:]
	}
	return fmt.Sprintf("%.1f%ciB", value, units[0])
}
