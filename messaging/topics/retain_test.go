package topics_test

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"feedgate/internal/release"
	"feedgate/internal/units"
	"feedgate/messaging/topics"
	"feedgate/test/testcluster"
	"feedgate/test/topicstest"
)

func keyed(key, data string) topics.Message {
	return topics.Message{Key: topics.Key{key}, Data: []byte(data)}
}

func TestTheRetainedValueIsItsKeysLastMessage(t *testing.T) {
	t.Parallel()
	nodes, ctx := topicstest.Start(t, 3), t.Context()
	put(t, nodes[0], "t", 0, "made")
	topic := must(nodes[0].Engine.Topic(ctx, "t"))
	for key := range 25 {
		var racing sync.WaitGroup
		for i := range 6 {
			e, m := nodes[i%3].Engine, keyed(strconv.Itoa(key), fmt.Sprint("from ", i))
			publish := e.PublishRetained
			if i == key%12 {
				publish, m.Data = e.PublishClearing, nil
			}
			racing.Go(func() {
				for _, err := publish(ctx, topic, m); errors.Is(err, topics.ErrUnavailable); {
					_, err = publish(ctx, topic, m)
				}
			})
		}
		racing.Wait()
	}
	last := map[string]string{}
	for next := uint64(1); next < must(nodes[1].Engine.Bounds(ctx, topic)).Next; {
		for _, m := range must(nodes[1].Engine.Read(ctx, topic, next, topics.MaxBatch)) {
			last[m.Key[0]], next = string(m.Data), m.Offset+1
		}
	}
	for key, data := range last {
		want := []string{"/tt/t/" + key + "=" + data}
		if data == "" {
			want = nil
		}
		if got := retained(t, nodes[2].Engine, "/tt/t/"+key); len(last) != 25 || !slices.Equal(got, want) {
			t.Errorf("of %d keys, %s retains %q, and its last message is %q", len(last), key, got, data)
		}
	}
}

func TestASlowWriterWhoseTurnWasTakenKeepsTheLogsOrder(t *testing.T) {
	t.Parallel()
	e, ctx := topicstest.Start(t, 1)[0].Engine, testcluster.Context(t)
	topic := must(e.Ensure(ctx, "t"))
	appendFirst, settleFirst := e.BeginRetained(ctx, topic, keyed("a", "slow"))
	appendLast, settleLast := e.BeginRetained(ctx, topic, keyed("b", "slow"))
	appendFirst()
	must(e.PublishRetained(ctx, topic, keyed("a", "quick")))
	must(e.PublishRetained(ctx, topic, keyed("b", "quick")))
	appendLast()
	wantError(t, errors.Join(settleFirst(), settleLast()), nil)
	if got := strings.Join(retained(t, e, "/tt/t/#"), " "); got != "/tt/t/a=quick /tt/t/b=slow" {
		t.Errorf("the values are %s", got)
	}
}

func TestASlowWriterWhoseTurnAClearTookKeepsTheLogsOrder(t *testing.T) {
	t.Parallel()
	e, ctx := topicstest.Start(t, 1)[0].Engine, testcluster.Context(t)
	topic := must(e.Ensure(ctx, "t"))
	appendFirst, settleFirst := e.BeginRetained(ctx, topic, keyed("a", "slow"))
	appendLast, settleLast := e.BeginRetained(ctx, topic, keyed("b", "slow"))
	appendFirst()
	must(e.PublishClearing(ctx, topic, keyed("b", "")))
	appendLast()
	must(e.PublishClearing(ctx, topic, keyed("a", "")))
	wantError(t, errors.Join(settleFirst(), settleLast()), nil)
	if got := strings.Join(retained(t, e, "/tt/t/#"), " "); got != "/tt/t/b=slow" {
		t.Errorf("the values are %q", got)
	}
}

func TestTheFirstReleaseSettingItsLimitDropsNoValue(t *testing.T) {
	t.Parallel()
	var nodes []*topicstest.Node
	for i, node := range testcluster.New(t, 3) {
		n := topicstest.On(t, node)
		if n.Config.MaxRetainedSize = 32 * units.KiB; i == 2 {
			n.Options.Reads = release.First
		}
		n.Start()
		nodes = append(nodes, n)
	}
	for _, n := range nodes {
		n.AwaitReady()
	}
	put(t, nodes[0], "t", 0, "made")
	e, ctx := nodes[0].Engine, t.Context()
	topic := must(e.Topic(ctx, "t"))
	for _, key := range []string{"a", "b", "c"} {
		must(e.PublishRetained(ctx, topic, keyed(key, strings.Repeat("x", 10_500))))
	}
	wantError(t, e.RetainAsFirstRelease(ctx, topic, keyed("d", strings.Repeat("x", 10_500))), topics.ErrFull)
	wantError(t, e.LimitRetainedAsFirstRelease(ctx, topic), nil)
	if got := retained(t, e, "/tt/t/a"); len(got) != 1 {
		t.Error("the oldest value is gone")
	}
	must(e.PublishRetained(ctx, topic, keyed("small", strings.Repeat("x", 200))))
	must(e.PublishClearing(ctx, topic, topics.Message{Key: topics.Key{"b"}, Sender: topics.Sender{User: strings.Repeat("u", 2000)}}))
	if got := retained(t, e, "/tt/t/b"); len(got) != 0 {
		t.Error("a full store kept a value that was cleared")
	}
}

func TestAFullRetainedStoreRefusesOnlyGrowth(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1, 3} {
		t.Run(fmt.Sprint(size, " nodes"), func(t *testing.T) {
			t.Parallel()
			n, ctx := topicstest.Start(t, size, func(c *topics.Config) { c.MaxRetainedSize = 32 * units.KiB })[0], t.Context()
			put(t, n, "t", 0, "made")
			e, topic := n.Engine, must(n.Engine.Topic(ctx, "t"))
			set := func(key string, size int, want error) {
				t.Helper()
				_, err := e.PublishRetained(ctx, topic, keyed(key, strings.Repeat("x", size)))
				wantError(t, err, want)
			}
			for _, key := range []string{"a", "b", "c"} {
				set(key, 10_500, nil)
			}
			set("d", 10_500, topics.ErrFull)
			set("a", 20_000, topics.ErrFull)
			if next := must(e.Bounds(ctx, topic)).Next; next != 4 {
				t.Errorf("refused values reached the log, which ends at %d", next)
			}
			set("a", 10_500, nil)
			wantError(t, e.LimitRetainedAsFirstRelease(ctx, topic), nil)
			set("b", 9000, nil)
			must(e.PublishClearing(ctx, topic, keyed("never set", "")))
			must(e.PublishClearing(ctx, topic, keyed("c", "")))
			set("d", 10_500, nil)
			if got := retained(t, e, "/tt/t/#"); len(got) != 3 {
				t.Errorf("%d values are retained", len(got))
			}
		})
	}
}
