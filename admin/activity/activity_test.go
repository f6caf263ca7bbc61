package activity

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"feedgate/admin/inventory"
	"feedgate/receive"
	"feedgate/store/identity"
	"feedgate/test/testutil"
)

func accepted(source string, at time.Time) *receive.Outcome {
	return &receive.Outcome{Time: at, Duration: 3 * time.Millisecond, Source: source, Status: 200, Items: 1, Bytes: 10}
}

func refused(reason string, at time.Time) *receive.Outcome {
	return &receive.Outcome{Time: at, ReceiptID: "id", Client: netip.MustParseAddr("192.0.2.1"), Status: 401, Code: 313, Reason: reason}
}

func TestOutcomesAreCountedByClass(t *testing.T) {
	for want, o := range map[Class]receive.Outcome{
		Accepted: {Status: 200}, Unauthenticated: {Status: 401}, Forbidden: {Status: 403}, TooLarge: {Status: 413},
		Invalid: {Status: 500, Code: 400}, Unavailable: {Status: 503}, Failed: {Status: 500, Code: 999}, Limited: {Status: 429, Limited: true},
	} {
		r := NewRecorder()
		if r.Observe(&o); r.Totals().Requests[want] != 1 {
			t.Errorf("%d/%d is not counted as %s", o.Status, o.Code, want)
		}
	}
}

func TestRepeatedRefusalsHideNoOthersAndDifferentOnesAreBounded(t *testing.T) {
	r, now := NewRecorder(), time.Now()
	r.Observe(refused("rare", now))
	for range 3 * KeptRefusals {
		r.Observe(refused("flood", now.Add(time.Second)))
	}
	if got := r.Refusals(); len(got) != 2 || got[0].Count != 3*KeptRefusals || got[1].Reason != "rare" || got[1].Client != "192.0.2.1" {
		t.Fatalf("got %+v", got)
	}
	for i := range 3 * KeptRefusals {
		r.Observe(refused(fmt.Sprint(i, strings.Repeat("x", 5000)), now.Add(time.Duration(i)*time.Second)))
	}
	if got := r.Refusals(); len(got) != KeptRefusals || len(got[0].Reason) != maxTextBytes || !strings.HasPrefix(got[0].Reason, "1535x") {
		t.Fatalf("kept %d, the latest being %.20q", len(got), got[0].Reason)
	}
}

func TestObserveAllocatesNothing(t *testing.T) {
	r, good, bad := NewRecorder(), accepted("a.json entry 1", time.Now()), refused("no", time.Now())
	if allocations := testing.AllocsPerRun(100, func() { r.Observe(good); r.Observe(bad) }); allocations != 0 {
		t.Fatalf("%v allocations", allocations)
	}
}

func BenchmarkObserve(b *testing.B) {
	for _, senders := range []int{1, 1000, 100_000} {
		b.Run(fmt.Sprint("accepted/senders=", senders), func(b *testing.B) {
			r, o, sources := NewRecorder(), accepted("", time.Now()), make([]string, senders)
			for i := range sources {
				sources[i] = fmt.Sprint("key-1000-20300101.json entry ", i)
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				o.Source = sources[i%senders]
				r.Observe(o)
			}
		})
	}
	b.Run("refused", func(b *testing.B) {
		r, o := NewRecorder(), refused("the data feed key is not known; check that it was copied whole", time.Now())
		b.ReportAllocs()
		for b.Loop() {
			r.Observe(o)
		}
	})
}

type files struct{ view *identity.View }

func (f *files) View() *identity.View     { return f.view }
func (f *files) Changed() <-chan struct{} { return nil }

// write puts a.json in force with one certificate identity for each name.
func (f *files) write(t *testing.T, names ...string) {
	var entries []string
	for _, name := range names {
		entries = append(entries, fmt.Sprintf(
			`{"type": "CERTIFICATE_DN", "certificateDn": "CN=%s", "expiryDateEpochMs": 4102444800000, "streamMetaData": {"AccountId": "1"}}`, name))
	}
	file, err := identity.Parse("a.json", []byte(`{"dataFeedIdentities": [`+strings.Join(entries, ",")+`]}`), identity.Options{})
	if err != nil {
		t.Fatal(err)
	}
	f.view = identity.EmptyView().With(file)
}

func TestALastUseFollowsItsEntryThroughEditsAndRestarts(t *testing.T) {
	path, f, r := filepath.Join(t.TempDir(), "last-use.json"), &files{}, NewRecorder()
	logger, _ := testutil.NewLogger(t)
	open := func() *LastUse {
		l, err := OpenLastUse(path, r, f, logger)
		if err != nil {
			t.Fatal(err)
		}
		return l
	}
	expect := func(l *LastUse, want ...int64) {
		t.Helper()
		places := []inventory.Place{{File: "a.json", Position: 1}, {File: "a.json", Position: 2}}
		if got := l.At(places); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
	f.write(t, "a", "b")
	l := open()
	stop := testutil.Go(t, l.Run)
	r.Observe(accepted("a.json entry 2", time.Unix(1000, 0)))
	expect(l, 0, 1000)
	stop()

	f.write(t, "b", "c")
	expect(l, 1000, 0)
	l = open()
	expect(l, 1000, 0)

	f.view = identity.EmptyView()
	expect(l, 0, 0)
	f.write(t, "b", "c")
	expect(l, 0, 0)
}

func TestDamagedLastUsesAreDroppedAndNewerOnesRefused(t *testing.T) {
	for text, refused := range map[string]bool{`{"version": 1, "fi`: false, `{"version": 2, "files": []}`: true} {
		path := filepath.Join(t.TempDir(), "last-use.json")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		logger, _ := testutil.NewLogger(t)
		if _, err := OpenLastUse(path, NewRecorder(), &files{identity.EmptyView()}, logger); (err != nil) != refused {
			t.Errorf("%s gave %v", text, err)
		}
	}
}
