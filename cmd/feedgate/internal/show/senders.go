package show

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"feedgate/admin"
	"feedgate/admin/explain"
	"feedgate/admin/termtext"
	"feedgate/store/identity"
)

// Identities prints a page of identities.
func Identities(w io.Writer, l admin.IdentityList) {
	t := newTable(w, "OWNER", "TYPE", "EXPIRES", "LAST USE", "FILE", "ENTRY", "ID", "DETAIL", "META")
	for _, id := range l.Identities {
		expires, used := cmp.Or(moment(id.Expiry), "never"), ""
		if id.Revoked {
			expires = stamp(id.Expiry) + " (revoked)"
		} else if id.Expired {
			expires = stamp(id.Expiry) + " (expired)"
		}
		var entries []string
		for _, key := range slices.Sorted(maps.Keys(id.Meta)) {
			entries = append(entries, key+"="+id.Meta[key])
		}
		if !id.LastUse.IsZero() {
			used = relative(id.LastUse) + " on " + id.LastUseNode
		}
		t.row(id.Owner, id.Type, expires, used, id.File, id.Position, id.ID, cmp.Or(id.DN, id.Algorithm, id.Terms), strings.Join(entries, ", "))
	}
	t.end()
	footer(w, len(l.Identities), l.Total, l.Unreachable)
}

// Revocations prints a page of revocations.
func Revocations(w io.Writer, l admin.RevocationList) {
	t := newTable(w, "ID", "OWNER", "TYPE", "REVOKED", "BY", "WAS IN", "DN")
	for _, r := range l.Revocations {
		t.row(r.ID, r.Owner, r.Type, stamp(r.Time), r.By, r.File, r.DN)
	}
	t.end()
	footer(w, len(l.Revocations), l.Total, nil)
}

// RevocationChange prints what was revoked, or with undone what no longer is.
func RevocationChange(w io.Writer, c admin.RevocationChange, undone bool) {
	reached, notes := arrivals(c.Nodes)
	state := "revoked"
	if undone {
		state = "no longer revoked"
	}
	for _, r := range c.Revocations {
		termtext.Linef(w, "%s, %s of the owner %s, is %s%s.", r.ID, cmp.Or(r.DN, "a key"), r.Owner, state, reached)
	}
	indent(w, notes)
}

// Refusals prints a page of refusals.
func Refusals(w io.Writer, l admin.RefusalList) {
	t := newTable(w, "LATEST", "TIMES", "NODE", "CLIENT", "SENDER", "FEED", "STATUS", "REASON")
	for _, r := range l.Refusals {
		t.row(stamp(r.Time), r.Count, r.Node, r.Client, r.Sender, r.Feed, fmt.Sprintf("%d/%d", r.Status, r.Code), r.Reason)
	}
	t.end()
	footer(w, len(l.Refusals), l.Total, l.Unreachable)
}

// Answer prints the verdict, and then who and what decided.
func Answer(w io.Writer, a explain.Answer) {
	t := newTable(w)
	defer t.end()
	line := func(label, text string) {
		if text != "" {
			t.row(label+":", text)
		}
	}
	if a.Allowed && a.Receipt != nil && a.Receipt.Action == "DROP" {
		line("Verdict", "dropped, with a 200")
	} else if a.Allowed {
		line("Verdict", "allowed")
	} else {
		line("Verdict", fmt.Sprintf("refused with %d, Stroom status %d", a.Status, a.Code))
	}
	line("Reason", a.Reason)
	id, p := a.Identity, a.Permission
	if id == nil || p == nil {
		line("Identity", "none")
		return
	}
	line("Identity", id.Source)
	line("Id", id.ID)
	line("Type", id.Scheme)
	line("User", id.User)
	line("Owner", id.Owner)
	line("Expires", moment(id.Expiry))
	line("Authorities", strings.Join(id.Authorities, ", "))
	if id.Limit != (identity.Limit{}) {
		line("Limit", id.Limit.String())
	}
	for _, key := range slices.Sorted(maps.Keys(id.Meta)) {
		line("Sets meta", key+"="+id.Meta[key])
	}
	line("Request", fmt.Sprintf("%s %q in the system %s", p.Action, p.Feed, cmp.Or(p.System, "(default)")))
	line("Permission", cmp.Or(p.GrantedBy, "none grants it"))
	if r := a.Receipt; r != nil {
		line("Receipt check", fmt.Sprintf("%s, in the mode %s", r.Action, r.Mode))
		line("Decided by", r.DecidedBy)
	}
}
