package topics_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"feedgate/messaging/topics"
	"feedgate/test/testcluster"
	"feedgate/test/topicstest"
)

func TestReadersOfALostLogStartAgainAndThatIsReported(t *testing.T) {
	t.Parallel()
	n, ctx := topicstest.Start(t, 1)[0], testcluster.Context(t)
	e := n.Engine
	for name, fresh := range map[topics.Name][]string{"shorter": {"x"}, "as-long": {"x", "y", "z"}, "longer": {"v", "w", "x", "y", "z"}} {
		topic := must(e.Ensure(ctx, name))
		listener := must(e.Listen(ctx, name, topics.Everything(), topics.DefaultBuffer()))
		defer listener.Close()
		must(e.Publish(ctx, topic, texts("a", "b", "c")...))
		for range 3 {
			must(listener.Next(ctx))
		}
		late := must(e.Listen(ctx, name, topics.Everything(), topics.DefaultBuffer()))
		defer late.Close()
		cursors := map[string]topics.Cursor{topic.ID + "read": {Next: 3}, topic.ID + "pulled": {Pending: 3}}
		for id, at := range cursors {
			wantError(t, e.MoveCursor(ctx, topic, id, func(c *topics.Cursor, _ topics.Log) error { *c = at; return nil }), nil)
		}
		cursors[topic.ID+"old"] = topics.Cursor{Next: 2}
		wantError(t, e.SaveCursorAsFirstRelease(ctx, topic.ID+"old", topics.Cursor{Next: 2}), nil)
		expect := func(kept bool) {
			for id, want := range cursors {
				if got, _, err := e.Cursor(ctx, topic, id); err != nil || kept && got != want || !kept && got != (topics.Cursor{}) {
					t.Errorf("%s: the cursor %+v is now %+v, %v", name, want, got, err)
				}
			}
		}
		expect(true)

		wantError(t, e.LoseLog(ctx, topic), nil)
		must(e.Publish(ctx, topic, texts(fresh...)...))
		expect(false)
		for _, want := range fresh {
			if a, b := must(listener.Next(ctx)), must(late.Next(ctx)); string(a.Data) != want || string(b.Data) != want {
				t.Errorf("%s: the listeners got %q and %q, want %q", name, a.Data, b.Data, want)
			}
		}
		if problems := fmt.Sprint(e.Status().Problems); !strings.Contains(problems, string(name)+" was lost") {
			t.Errorf("the status says %s", problems)
		}
	}
	if !strings.Contains(n.Log.String(), "log was lost") {
		t.Error("the node's log says nothing")
	}
}

func TestAReplayMeetsTheLiveMessagesWithoutAGapOrARepeat(t *testing.T) {
	t.Parallel()
	e, ctx := topicstest.Start(t, 1)[0].Engine, testcluster.Context(t)
	topic := must(e.Ensure(ctx, "t"))
	must(e.Publish(ctx, topic, texts("too early")...))
	since := must(e.Read(ctx, topic, 0, 1))[0].Time.Add(time.Nanosecond)
	must(e.Publish(ctx, topic, make([]topics.Message, 200)...))
	const end = 211
	var got, want []uint64
	// The buffer is far smaller than the backlog, and each of the last messages is published while the one before is sent.
	listener := must(e.Replay(ctx, "t", topics.Everything(), since, topics.Buffer{Messages: 20, Bytes: 1 << 20}, func(m topics.Message) error {
		if got = append(got, m.Offset); m.Offset >= 200 {
			must(e.Publish(ctx, topic, topics.Message{}))
		}
		return nil
	}))
	defer listener.Close()
	for must(e.Bounds(ctx, topic)).Next < end {
		must(e.Publish(ctx, topic, topics.Message{}))
	}
	for got[len(got)-1] < end-1 {
		got = append(got, must(listener.Next(ctx)).Offset)
	}
	for offset := uint64(1); offset < end; offset++ {
		want = append(want, offset)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got the offsets %v", got)
	}
}
