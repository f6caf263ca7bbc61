package backlog

import (
	"strconv"
	"testing"
	"time"

	"feedgate/store/spool"
)

// The tracker is fed as a route feeds it, with a destination that takes nothing until reading has to pause.
func TestTheTrackerIsBoundedAndAlwaysHasSomethingToSend(t *testing.T) {
	const total = 10_000
	for _, feeds := range []int64{1, 10, 150, total} {
		l, now := NewTracker(Limits{Frequency: 10 * time.Second, MaxItems: 1000, MaxBytes: 1 << 30}, spool.Mark{}, Checkpoint{}), time.Now()
		l.most = bounds{items: 2500, batches: 200, doneFeeds: 1000}
		pauses := 0
		for i := range int64(total) {
			r := spool.Record{Feed: strconv.FormatInt(i%feeds, 10), Ref: spool.Ref{Offset: i, Length: 1}, At: spool.Mark{Offset: i, Items: i}, Time: now}
			if l.Add(&r, spool.Mark{Offset: i + 1, Items: i + 1}) {
				continue
			}
			pauses++
			if l.pending.Items > l.most.items || len(l.feeds) > l.most.batches || len(l.saved.Done) > l.most.doneFeeds+l.most.batches {
				t.Fatalf("%d feeds: it holds %+v in %d feeds", feeds, l.pending, len(l.feeds))
			}
			for l.SealDue(now, false, false); !l.Ready.Next().IsZero(); {
				q, _ := l.Ready.Take(t.Context())
				l.Finish(l.Head(q))
			}
			l.Checkpoint()
			if _, room := l.SealDue(now, false, false); !room {
				t.Fatalf("%d feeds: stuck with nothing to send", feeds)
			}
		}
		if pauses == 0 {
			t.Fatalf("%d feeds: reading never paused", feeds)
		}
	}
}

func TestNoAggregatePassesTheLimitsOfADefaultReceiver(t *testing.T) {
	for _, item := range []spool.Record{{Meta: make([]byte, 900<<10)}, {Meta: make([]byte, 600)}, {Size: 7 << 30}} {
		l := NewTracker(Limits{Frequency: time.Hour, MaxItems: 100_000, MaxBytes: 1 << 50}, spool.Mark{}, Checkpoint{})
		for i := int64(0); l.Ready.Next().IsZero(); i++ {
			item.At.Offset = i
			l.Add(&item, spool.Mark{Offset: i + 1})
		}
		q, _ := l.Ready.Take(t.Context())
		const grown = 1000 // a hop adds less to each meta file
		if b := l.Head(q); b.Bytes > 64<<30 || b.Items*int64(len(item.Meta)+grown) > spool.MaxMetaBytes {
			t.Errorf("items with %d bytes of meta make an aggregate of %+v", len(item.Meta), b.Tally)
		}
	}
}
