package usage

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"feedgate/receive"
	"feedgate/test/testutil"
)

func noon() time.Time { return time.Date(2030, 1, 31, 12, 0, 30, 0, time.UTC) }

func open(t testing.TB, path string) *Meter {
	logger, _ := testutil.NewLogger(t)
	m, err := Open(path, logger)
	testutil.Must(t, err)
	return m
}

func fresh(t testing.TB) *Meter { return open(t, filepath.Join(t.TempDir(), "usage.json")) }

func sent(owner, feed string, at time.Time) *receive.Outcome {
	return &receive.Outcome{Time: at, Status: 200, Account: owner, Feed: feed, Items: 1, Bytes: 10, Decoded: 100}
}

func totals(m *Meter, q Question, now time.Time) string {
	text := ""
	for _, t := range Merge(m.Totals(q, now), "name") {
		text += fmt.Sprintf("%s:%d/%d/%d/%d ", t.Name, t.Requests, t.Items, t.Bytes, t.Refusals)
	}
	return text
}

func TestEachSpanCountsItsOwnTimeAndEachFeedOfAZip(t *testing.T) {
	m, now := fresh(t), noon()
	for _, age := range []time.Duration{31 * day, 29 * day, 23 * time.Hour, 50 * time.Minute} {
		m.Observe(sent("a", "one", now.Add(-age)))
	}
	zip := sent("b", "ONE", now)
	zip.Feeds = []receive.FeedShare{{Name: "ONE", Items: 2, Decoded: 20}, {Name: "TWO", Items: 3, Decoded: 30}}
	m.Observe(zip)
	m.Observe(&receive.Outcome{Time: now, Status: 401, Feed: "TWO"})
	m.Observe(&receive.Outcome{Time: now, Status: 401, Feed: "INVENTED"})
	m.Observe(&receive.Outcome{Time: now, Status: 429, Feed: "NEW", Account: "a"})
	for q, want := range map[Question]string{
		{Span: Hour}:                           ":0/0/0/2 a:1/1/100/1 b:1/5/50/0 ",
		{Span: Day, Owner: "a"}:                "a:2/2/200/1 ",
		{Span: Month, Owner: "a"}:              "a:3/3/300/1 ",
		{Span: Hour, ByFeed: true}:             ":0/0/0/1 NEW:0/0/0/1 ONE:2/3/120/0 TWO:1/3/30/1 ",
		{Span: Hour, Feed: "two", Owner: "b"}:  "b:1/3/30/0 ",
		{Span: Hour, ByFeed: true, Owner: "b"}: "ONE:1/2/20/0 TWO:1/3/30/0 ",
	} {
		if got := totals(m, q, now); got != want {
			t.Errorf("%+v gives %s, want %s", q, got, want)
		}
	}
	if later := m.Totals(Question{Owner: "b"}, now.Add(day)); len(later) != 1 || later[0].Items != 0 || !later[0].LastReceipt.Equal(now) {
		t.Errorf("a day later: %+v", later)
	}
	if m.forget(now.Add(31 * day)); len(m.rows)+len(m.pulses)+len(m.feedsOf) > 0 {
		t.Error("rows outlast a month")
	}
}

func TestTheSeriesHoldsItsSpanAndThePeakOfTheBacklog(t *testing.T) {
	m, now := fresh(t), noon()
	for _, age := range []time.Duration{2 * time.Hour, 61 * time.Minute, 59 * time.Minute, 20 * time.Second, 0} {
		m.Observe(sent("a", "A", now.Add(-age)))
	}
	m.Observe(&receive.Outcome{Time: now, Status: 401})
	m.sample(now, 7)
	m.sample(now.Add(10*time.Second), 5)
	sums := Sum(m.Points(Question{Step: 60}, now), Hour, time.Minute, now)
	want := map[int]Point{0: {Accepted: 1, Bytes: 10}, 59: {Accepted: 2, Refused: 1, Bytes: 20, Backlog: 7}}
	for i := range 60 {
		point := want[i]
		if point.Time = now.Truncate(time.Minute).Add(time.Duration(i-59) * time.Minute); sums[i] != point {
			t.Errorf("point %d is %+v, want %+v", i, sums[i], point)
		}
	}
}

func TestAClockThatIsSetBackLosesNoCount(t *testing.T) {
	m, now := fresh(t), noon()
	m.Observe(sent("a", "A", now.Add(3*day)))
	m.Observe(sent("a", "A", now))
	if got := totals(m, Question{}, now); got != "a:2/2/200/0 " || m.Pulses()["A"].Last != now.Unix() {
		t.Errorf("got %s", got)
	}
}

func TestNoOwnerTakesTheTableAndTheTableIsBounded(t *testing.T) {
	m, now := fresh(t), noon()
	for i := range 2 * MaxFeedsOfOwner {
		m.Observe(sent("greedy", fmt.Sprint("F", i), now))
	}
	if got, want := totals(m, Question{ByFeed: true, Feed: Other}, now), "(other):2000/2000/200000/0 "; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for i := range 2 * MaxRows {
		m.Observe(sent(fmt.Sprint(i), "A", now))
	}
	var counted uint64
	for _, total := range m.Totals(Question{}, now) {
		counted += total.Requests
	}
	if len(m.rows) > MaxRows+1 || counted != 2*MaxRows+2*MaxFeedsOfOwner {
		t.Errorf("%d rows count %d requests", len(m.rows), counted)
	}
}

func TestCountsOutlastARestartAndDamageCostsOnlyThem(t *testing.T) {
	path, now := filepath.Join(t.TempDir(), "usage.json"), time.Now()
	m := open(t, path)
	stop := testutil.Go(t, func(ctx context.Context) error { return m.Run(ctx, func() int64 { return 3 }) })
	m.Observe(sent("a", "A", now))
	stop()
	again := open(t, path)
	if !reflect.DeepEqual(again.rows, m.rows) || !reflect.DeepEqual(again.node, m.node) || len(again.Pulses()) != 1 {
		t.Errorf("read back %+v", again)
	}
	for text, refused := range map[string]bool{`{"version": 1, "ro`: false, `{"version": 2, "rows": 1}`: true} {
		testutil.Must(t, os.WriteFile(path, []byte(text), 0o600))
		if _, err := Open(path, m.logger); (err != nil) != refused {
			t.Errorf("%s gave %v", text, err)
		}
	}
}

func TestAFeedIsQuietOnlyOnceItsSilenceIsUnusual(t *testing.T) {
	const h = time.Hour
	for name, c := range map[string]struct {
		sends       func(hoursAgo int) bool
		usual, late time.Duration // silences; late is 0 if none is
	}{
		"all the time":      {func(int) bool { return true }, h, h + time.Minute},
		"with one outage":   {func(ago int) bool { return ago < 50 || ago > 90 }, h, 2 * h},
		"daily":             {func(ago int) bool { return ago%24 == 0 }, 30 * h, 36 * h},
		"twice so far":      {func(ago int) bool { return ago == 0 || ago == 24 }, 30 * h, 36 * h},
		"on working days":   {func(ago int) bool { return ago%168 < 120 && ago%24 < 9 }, 70 * h, 100 * h},
		"a test, only once": {func(ago int) bool { return ago == 0 }, 500 * h, 0},
	} {
		nodes, last := []*Meter{fresh(t), fresh(t), fresh(t)}, noon()
		for ago := 1000; ago >= 0; ago-- {
			if c.sends(ago) { // to each node in turn, so that none alone knows the habit
				nodes[(ago+ago/24)%3].Observe(sent("a", "FEED", last.Add(-time.Duration(ago)*h)))
			}
		}
		pulses := []map[string]Pulse{nodes[0].Pulses(), nodes[1].Pulses(), nodes[2].Pulses()}
		if quiet := FindQuiet(pulses, h, last.Add(c.usual)); quiet != nil {
			t.Errorf("%s: reported after %s: %+v", name, c.usual, quiet)
		}
		if quiet := FindQuiet(pulses, h, last.Add(c.late)); c.late > 0 && (len(quiet) != 1 || !quiet[0].LastReceipt.Equal(last)) {
			t.Errorf("%s: after %s: %+v", name, c.late, quiet)
		}
	}
}

func TestObserveAllocatesNothingForAKnownRow(t *testing.T) {
	m, o := fresh(t), sent("a", "A", noon())
	if allocations := testing.AllocsPerRun(100, func() { m.Observe(o) }); allocations != 0 {
		t.Fatalf("%v allocations", allocations)
	}
}

func BenchmarkObserve(b *testing.B) {
	m, o := fresh(b), sent("1000", "AUDIT-EVENTS", noon())
	for b.Loop() {
		m.Observe(o)
	}
}
