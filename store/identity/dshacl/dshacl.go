// Package dshacl is DSH's permissions: what one allows, and when one lies within another.
//
// A pattern is compared level by level. A literal stands for itself, + for any one level that is not a wildcard, and a
// final # for whatever follows. That is stricter than MQTT's own matching: site/+ lets a device subscribe to one site
// at a time, never to site/+.
package dshacl

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// The actions.
const (
	Publish   = "publish"
	Subscribe = "subscribe"
)

const (
	resourceType    = "topic"
	prefix          = "/tt"
	maxPatternBytes = 1024
)

// streamName is the spelling of a topic's name.
var streamName = regexp.MustCompile(`^([\w-]{1,128}\.)?[\w-]{1,128}$`)

// Permission allows one action on the keys of one stream that fit a pattern.
type Permission struct {
	Action   string   `json:"action"`
	Resource Resource `json:"resource"`
}

// Resource is where a Permission applies.
type Resource struct {
	Type   string `json:"type"`
	Prefix string `json:"prefix"`
	Stream string `json:"stream"`
	Topic  string `json:"topic"` // the pattern
}

// New returns a permission in the form that Normalize gives, without checking it.
func New(action, stream, pattern string) Permission {
	return Permission{action, Resource{resourceType, prefix, stream, pattern}}
}

// Normalize checks a permission, and returns it with the action in lower case and all fields present.
// The rest of this package expects that form. The error quotes nothing.
func (p Permission) Normalize() (Permission, error) {
	action, r := strings.ToLower(p.Action), p.Resource
	switch {
	case action != Publish && action != Subscribe:
		return p, errors.New("action must be publish or subscribe")
	case r.Type != "" && !strings.EqualFold(r.Type, resourceType):
		return p, errors.New("resource.type must be " + resourceType)
	case r.Prefix != "" && r.Prefix != prefix:
		return p, errors.New("resource.prefix must be " + prefix)
	case !streamName.MatchString(r.Stream) || strings.HasPrefix(r.Stream, "default."):
		return p, errors.New("resource.stream must be TOPIC, or PROJECT.TOPIC for a project other than default, " +
			"each part with 1 to 128 letters, digits, _ or -")
	case !isPattern(r.Topic):
		return p, errors.New("resource.topic must be a pattern of 1 to 1024 bytes such as site/+/#, " +
			"where + and # are whole levels and # comes last")
	}
	return New(action, r.Stream, r.Topic), nil
}

func isPattern(text string) bool {
	if text == "" || len(text) > maxPatternBytes || !utf8.ValidString(text) {
		return false
	}
	levels := strings.Split(text, "/")
	for i, level := range levels {
		wildcard := level == "+" || level == "#" && i == len(levels)-1
		if !wildcard && strings.ContainsAny(level, "+#\x00") {
			return false
		}
	}
	return true
}

func (p Permission) levels() []string { return strings.Split(p.Resource.Topic, "/") }

func (p Permission) concerns(action, stream string) bool {
	return p.Action == action && p.Resource.Stream == stream
}

// List is a set of permissions. An empty one allows nothing.
type List []Permission

// Allows reports whether the action may be done with these levels of a key or, to subscribe, of a filter.
func (l List) Allows(action, stream string, levels []string) bool {
	return slices.ContainsFunc(l, func(p Permission) bool { return p.concerns(action, stream) && fits(p.levels(), levels, false) })
}

// Covers reports whether one permission of the list allows all that wanted does.
func (l List) Covers(wanted Permission) bool {
	levels := wanted.levels()
	return slices.ContainsFunc(l, func(p Permission) bool {
		return p.concerns(wanted.Action, wanted.Resource.Stream) && fits(p.levels(), levels, true)
	})
}

// fits lets + stand for + only if levels are a pattern too.
func fits(pattern, levels []string, arePattern bool) bool {
	for i, want := range pattern {
		switch {
		case want == "#":
			return true
		case i == len(levels), levels[i] == "#", levels[i] == "+" && !arePattern:
			return false
		case want != "+" && want != levels[i]:
			return false
		}
	}
	return len(pattern) == len(levels)
}

// Intersect returns the permissions that allow what both lists allow. It stops at limit, and is never nil.
func (l List) Intersect(other List, limit int) List {
	both, seen := List{}, map[Permission]bool{}
	for _, a := range l {
		for _, b := range other {
			if !b.concerns(a.Action, a.Resource.Stream) {
				continue
			}
			levels, overlap := common(a.levels(), b.levels())
			if p := New(a.Action, a.Resource.Stream, strings.Join(levels, "/")); overlap && !seen[p] {
				if seen[p], both = true, append(both, p); len(both) == limit {
					return both
				}
			}
		}
	}
	return both
}

func common(a, b []string) (levels []string, overlap bool) {
	for i := 0; ; i++ {
		switch {
		case i < len(a) && a[i] == "#":
			return append(levels, b[i:]...), true
		case i < len(b) && b[i] == "#":
			return append(levels, a[i:]...), true
		case i == len(a) || i == len(b):
			return levels, len(a) == len(b)
		case a[i] == "+":
			levels = append(levels, b[i])
		case b[i] == "+" || a[i] == b[i]:
			levels = append(levels, a[i])
		default:
			return nil, false
		}
	}
}
