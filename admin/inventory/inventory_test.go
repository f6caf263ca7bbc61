package inventory

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"feedgate/store/identity"
)

const start = 1_900_000_000_000

func now() time.Time { return time.UnixMilli(start) }

func entry(owner string, left time.Duration) string {
	return fmt.Sprintf(`{"type": "CERTIFICATE_DN", "certificateDn": "CN=%s", "expiryDateEpochMs": %d, "streamMetaData": {"AccountId": %[1]q}}`,
		owner, start+left.Milliseconds())
}

func viewOf(t testing.TB, entries ...string) *identity.View {
	view := identity.EmptyView()
	for name, text := range map[string]string{
		"a.json":          `{"dataFeedIdentities": [` + strings.Join(entries, ",") + `]}`,
		"authority.json":  `{"permissions": [{"action": "put", "user": "lapsing", "entity": "A"}]}`,
		"tbwg.users.json": `{"users": [{"username": "user"}]}`,
	} {
		file, err := identity.Parse(name, []byte(text), identity.Options{})
		if err != nil {
			t.Fatal(err)
		}
		view = view.With(file)
	}
	return view
}

func TestIdentitiesAreCountedPickedAndOrderedByExpiry(t *testing.T) {
	view := viewOf(t, entry("gone", 0), entry("renewed", 40*day), entry("renewed", time.Minute), entry("lapsing", time.Hour), entry("week", 2*day))
	want := Census{Total: 6, Expired: 1, Day: 2, Week: 1, Later: 1, Never: 1, NextExpiry: now().Add(time.Minute).UTC(),
		Lapsing: 1, NextLapse: now().Add(time.Hour).UTC()}
	if got := Survey(view, now()).Count(); got != want {
		t.Errorf("census %+v", got)
	}
	if got := Survey(view, now()).OwnersLapsing(time.Hour); got != 1 {
		t.Errorf("%d owners lapse", got)
	}
	for filter, want := range map[Filter][]string{
		{}:                 {"renewed", "lapsing", "week", "renewed", "user", "gone"},
		{ExpiresBy: now()}: {"gone"},
		{ExpiresAfter: now(), ExpiresBy: now().Add(day)}:                {"renewed", "lapsing"},
		{ExpiresAfter: now().Add(30 * day)}:                             {"renewed", "user"},
		{ExpiresAfter: now(), ExpiresBy: now().Add(day), Lapsing: true}: {"lapsing"},
		{Text: "cn=WEE"}:          {"week"},
		{Type: "permission"}:      {"lapsing"},
		{File: "tbwg.users.json"}: {"user"},
	} {
		found, _ := Find(view, filter, now())
		Sort(found, "expiry")
		if !slices.EqualFunc(found, want, func(id *Identity, owner string) bool { return id.Owner == owner }) {
			got, _ := json.Marshal(found)
			t.Errorf("%+v picks %s", filter, got)
		}
	}
}

func TestAnExpiryBeyondTheCalendarCanBeListed(t *testing.T) {
	view := viewOf(t, strings.Replace(entry("a", 0), fmt.Sprint(start), "9223372036854775807", 1))
	found, census := Find(view, Filter{Owner: "a"}, now())
	if _, err := json.Marshal([]any{found, census, LastExpiry(view.File("a.json"))}); err != nil || census.Later != 1 {
		t.Fatalf("census %+v, %v", census, err)
	}
}

func BenchmarkAHundredThousand(b *testing.B) {
	entries := make([]string, 100_000)
	for i := range entries {
		entries[i] = entry(fmt.Sprint("owner", i), time.Duration(i*7919%100_000)*time.Minute)
	}
	view := viewOf(b, entries...)
	b.Run("list", func(b *testing.B) {
		for b.Loop() {
			found, _ := Find(view, Filter{}, now())
			Sort(found, "expiry")
		}
	})
	b.Run("scrape", func(b *testing.B) {
		for b.Loop() {
			all := Survey(view, now())
			all.Count()
			all.OwnersLapsing(time.Hour)
		}
	})
}

func TestARevokedIdentityNeitherExpiresNorTakesAnothersPlace(t *testing.T) {
	view := viewOf(t, entry("revoked", time.Minute), entry("kept", time.Minute))
	c := view.File("a.json").Entries()[0].Credential
	view = view.WithRevocations(map[identity.Credential]*identity.Revocation{c: {Credential: c}})
	if got := Survey(view, now()).Count(); got.Revoked != 1 || got.Lapsing != 1 || got.Live() != 2 || Survey(view, now()).OwnersLapsing(time.Hour) != 1 {
		t.Errorf("census %+v", got)
	}
	for filter, want := range map[Filter]string{{Revoked: true}: "revoked", {Text: c.ID()}: "revoked", {ExpiresBy: now().Add(day)}: "kept"} {
		if found, _ := Find(view, filter, now()); len(found) != 1 || found[0].Owner != want {
			t.Errorf("%+v picks %d", filter, len(found))
		}
	}
}
