package dshacl_test

import (
	"strings"
	"testing"

	"feedgate/messaging/topics"
	"feedgate/store/identity/dshacl"
)

func TestPlusStandsForOneConcreteLevel(t *testing.T) {
	acl := dshacl.List{dshacl.New(dshacl.Subscribe, "meters", "site/+/#")}
	for filter, want := range map[string]bool{
		"site/4": true, "site/4/kwh/l1": true, "site/4/#": true, "site/4/+/l1": true, "site//": true,
		"site/+/kwh": false, "site/#": false, "site": false, "depot/4": false, "#": false, "+/4": false, "Site/4": false,
	} {
		if got := acl.Allows(dshacl.Subscribe, "meters", strings.Split(filter, "/")); got != want {
			t.Errorf("subscribing to %s: %v", filter, got)
		}
	}
	if key := []string{"site", "4"}; acl.Allows(dshacl.Publish, "meters", key) || acl.Allows(dshacl.Subscribe, "pumps", key) {
		t.Error("a permission reaches another action or stream")
	}
	for pattern, want := range map[string]bool{"site/+/#": true, "site/+": true, "site/4/+": true, "site/#": false, "+/4": false, "site": false} {
		if got := acl.Covers(dshacl.New(dshacl.Subscribe, "meters", pattern)); got != want {
			t.Errorf("covering %s: %v", pattern, got)
		}
	}
}

// FuzzPatterns holds the rules against each other, and against the engine's own matching.
func FuzzPatterns(f *testing.F) {
	f.Add("meters", "site/+/#", "site/4/+", "site/4/#", "site/4/kwh")
	f.Add("a.b", "#", "+/+", "a/b", "a/b")
	f.Add("default.a", "a/#", "a", "a", "a")
	f.Add("a", "+/#", "/+", "/", "/")
	f.Add("a", "a/+", "a/#", "a/+", "a/b")
	f.Add("a b", "a#", "+a/\x00", "#/", "")
	f.Fuzz(func(t *testing.T, stream, first, second, filterText, keyText string) {
		_, ours := dshacl.New(dshacl.Publish, stream, "#").Normalize()
		if _, theirs := topics.ParseName(stream); (ours == nil) != (theirs == nil) {
			t.Fatalf("a permission says %v of the stream, and the engine %v", ours, theirs)
		}
		p, errP := dshacl.New(dshacl.Subscribe, "s", first).Normalize()
		q, errQ := dshacl.New(dshacl.Subscribe, "s", second).Normalize()
		_, filter, errFilter := topics.ParseFilter("/tt/s/" + filterText)
		_, key, errKey := topics.ParsePath("/tt/s/" + keyText)
		if errP != nil || errQ != nil || errFilter != nil || errKey != nil {
			return
		}
		a, b := dshacl.List{p}, dshacl.List{q}
		allows := func(l dshacl.List, levels []string) bool { return l.Allows(dshacl.Subscribe, "s", levels) }
		switch {
		case allows(a, key) != topics.Filter(strings.Split(first, "/")).Matches(key):
			t.Fatal("a pattern and a filter disagree about a key")
		case allows(a, filter) && filter.Matches(key) && !allows(a, key):
			t.Fatal("an allowed filter matches a key that is not allowed")
		case a.Covers(q) && allows(b, filter) && !allows(a, filter):
			t.Fatal("a covered pattern allows more than its cover")
		case allows(a.Intersect(b, 10), filter) != (allows(a, filter) && allows(b, filter)):
			t.Fatalf("the intersection %v is wrong", a.Intersect(b, 10))
		}
	})
}
