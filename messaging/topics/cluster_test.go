package topics_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"feedgate/cluster"
	"feedgate/internal/units"
	"feedgate/messaging/topics"
	"feedgate/test/testcluster"
	"feedgate/test/testutil"
	"feedgate/test/topicstest"
)

// eventually repeats a call for as long as messaging is unavailable.
func eventually(t *testing.T, call func() error) {
	t.Helper()
	var err error
	defer func() {
		if err != nil {
			t.Fatal(err)
		}
	}()
	testutil.Until(t, "messaging is available", func() bool { err = call(); return !errors.Is(err, topics.ErrUnavailable) })
}

// put publishes a word as the message at an offset, and repeats it only if it was not stored.
func put(t *testing.T, n *topicstest.Node, name topics.Name, offset uint64, word string) {
	t.Helper()
	ctx := t.Context()
	eventually(t, func() error {
		topic, err := n.Engine.Ensure(ctx, name)
		if err != nil {
			return err
		}
		bounds, err := n.Engine.Bounds(ctx, topic)
		if err == nil && bounds.Next <= offset {
			_, err = n.Engine.Publish(ctx, topic, texts(word)...)
		}
		return err
	})
}

func cursorOf(t *testing.T, e *topics.Engine, s topics.Subscription) topics.Cursor {
	t.Helper()
	cursor, _, err := e.Cursor(t.Context(), must(e.TopicOf(t.Context(), s)), s.ID)
	wantError(t, err, nil)
	return cursor
}

func awaitCopies(t *testing.T, n *topicstest.Node, next uint64) {
	t.Helper()
	testutil.Until(t, "the topic has three good copies", func() bool {
		stats := must(n.Engine.Stats())
		return len(stats) > 0 && stats[0].Next == next && stats[0].Copies == 3 && len(n.Engine.Status().Problems) == 0
	})
}

func TestAnyNodeServesAndTheLossOfOneLosesNothing(t *testing.T) {
	t.Parallel()
	nodes, ctx := topicstest.Start(t, 3), t.Context()
	put(t, nodes[0], "t", 0, "a")
	topic := must(nodes[1].Engine.Topic(ctx, "t"))
	listener := must(nodes[2].Engine.Listen(ctx, "t", topics.Everything(), topics.DefaultBuffer()))
	defer listener.Close()
	subscription := must(nodes[0].Engine.Subscribe(ctx, topic, "s", 10))
	must(nodes[1].Engine.Publish(ctx, topic, texts("b", "c")...))
	must(nodes[0].Engine.PublishRetained(ctx, topic, texts("d")[0]))

	nodes[0].Stop()
	put(t, nodes[1], "t", 4, "e")
	put(t, nodes[1], "made-by-two", 0, "x")
	wantLog(t, nodes[2].Engine, "t", "a", "b", "c", "d", "e")
	for _, want := range []string{"b", "c", "d", "e"} {
		if got := must(listener.Next(testcluster.Context(t))); string(got.Data) != want {
			t.Fatalf("the listener got %q, want %q", got.Data, want)
		}
	}
	if c, values := cursorOf(t, nodes[2].Engine, subscription), retained(t, nodes[2].Engine, "/tt/t"); c.Next != 1 || len(values) != 1 {
		t.Errorf("the cursor is at %d and the retained values are %q", c.Next, values)
	}

	nodes[1].Stop()
	testutil.Until(t, "a node alone says so", func() bool { return nodes[2].Engine.Status().State == "unavailable" })
	_, err := nodes[2].Engine.Publish(ctx, topic, texts("refused")...)
	wantError(t, err, topics.ErrUnavailable)
}

func TestTopicsSurviveGrowingFromOneNodeToThree(t *testing.T) {
	t.Parallel()
	first, ctx := topicstest.Start(t, 1)[0], t.Context()
	topic := must(first.Engine.Ensure(ctx, "t"))
	must(first.Engine.Ensure(ctx, "unused"))
	must(first.Engine.PublishRetained(ctx, topic, texts("a")[0]))
	subscription := must(first.Engine.Subscribe(ctx, topic, "s", 10))
	published := must(first.Engine.Read(ctx, topic, 0, 1))[0].Time

	second := topicstest.On(t, testcluster.NewNode(t, "n2", first.Node))
	second.Start()
	second.Node.AwaitReady()
	put(t, first, "t", 1, "b")
	third := topicstest.On(t, testcluster.NewNode(t, "n3", first.Node))
	third.Start()
	second.AwaitReady()
	third.AwaitReady()

	first.Stop()
	put(t, third, "t", 2, "c")
	wantLog(t, second.Engine, "t", "a", "b", "c")
	if c, values := cursorOf(t, third.Engine, subscription), retained(t, third.Engine, "/tt/t"); c.Next != 1 || len(values) != 1 {
		t.Errorf("the cursor is at %d and the retained values are %q", c.Next, values)
	}
	if got := must(third.Engine.Read(ctx, topic, 0, 1))[0].Time; !got.Equal(published) {
		t.Errorf("the time of publishing moved from %s to %s", published, got)
	}
}

func TestAReplacedNodeGetsItsCopiesBack(t *testing.T) {
	t.Parallel()
	for name, replace := range map[string]func(*testing.T, []*topicstest.Node){
		"wiped": func(t *testing.T, nodes []*topicstest.Node) {
			wantError(t, errors.Join(os.RemoveAll(nodes[2].Dir()), os.RemoveAll(nodes[2].Options.Dir)), nil)
		},
		"topics wiped": func(t *testing.T, nodes []*topicstest.Node) { wantError(t, os.RemoveAll(nodes[2].Dir()), nil) },
		"removed": func(t *testing.T, nodes []*topicstest.Node) {
			testutil.Until(t, "n3 is removed", func() bool { return nodes[0].Cluster.Remove(t.Context(), "n3") == nil })
			nodes[2] = topicstest.On(t, testcluster.NewNode(t, "n4", nodes[0].Node))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			nodes := topicstest.Start(t, 3)
			put(t, nodes[0], "t", 0, "a")
			nodes[2].Stop()
			replace(t, nodes)
			nodes[2].Start()
			put(t, nodes[2], "t", 1, "b")
			awaitCopies(t, nodes[2], 2)

			nodes[0].Stop()
			put(t, nodes[2], "t", 2, "c")
			put(t, nodes[2], "u", 0, "needs the metadata's quorum")
			wantLog(t, nodes[2].Engine, "t", "a", "b", "c")
		})
	}
}

func TestTopicsSurviveARestartAtNewAddressesWithANewSecret(t *testing.T) {
	t.Parallel()
	nodes := topicstest.Start(t, 3)
	put(t, nodes[0], "t", 0, "a")
	for _, n := range nodes {
		n.Stop()
		n.Config.RouteListen, n.Options.Keys = testcluster.Address(t), testcluster.Keys(t, "test", "new")
	}
	nodes[1].Options.Keys = testcluster.Keys(t, "new", "test")
	for _, n := range nodes {
		n.Start()
		time.Sleep(300 * time.Millisecond) // so that it starts from the addresses that it remembers
	}
	put(t, nodes[1], "t", 1, "b")
	awaitCopies(t, nodes[0], 2)
	wantLog(t, nodes[0].Engine, "t", "a", "b")
}

func TestASingleNodeKeepsItsTopicsOverARestartAndAppliesNewLimits(t *testing.T) {
	t.Parallel()
	n := topicstest.Start(t, 1)[0]
	put(t, n, "t", 0, "a")
	n.Stop()
	n.Start()
	n.AwaitReady()
	wantLog(t, n.Engine, "t", "a")
	n.Stop()
	n.Config.MaxAge = units.Duration(time.Second)
	n.Start()
	n.AwaitReady()
	topic := must(n.Engine.Topic(t.Context(), "t"))
	testutil.Until(t, "the message expires", func() bool {
		return must(n.Engine.Bounds(t.Context(), topic)) == topics.Bounds{Oldest: 1, Next: 1}
	})
}

func TestARestoredClusterHasItsDefinitionsAndEmptyLogs(t *testing.T) {
	t.Parallel()
	n, ctx := topicstest.Start(t, 1)[0], t.Context()
	put(t, n, "t", 0, "a")
	subscription := must(n.Engine.Subscribe(ctx, must(n.Engine.Topic(ctx, "t")), "s", 10))
	n.Stop()
	remains := must(cluster.ReadRemains(n.Options.Dir, n.Options.Logger))
	must(cluster.Reseed(n.Options.Dir, "n1", remains.Cluster, remains.State, n.Options.Logger))
	n.Start()
	put(t, n, "t", 0, "b")
	wantLog(t, n.Engine, "t", "b")
	if c := cursorOf(t, n.Engine, must(n.Engine.Subscription(ctx, "default", subscription.Name))); c.Next != 0 {
		t.Errorf("the cursor skips to %d", c.Next)
	}
	if problems := fmt.Sprint(n.Engine.Status().Problems); !strings.Contains(problems, remains.Cluster) {
		t.Errorf("the former store is not reported: %s", problems)
	}
}

func TestANodeThatIsShortOfSpaceStopsPublishersOnEveryNode(t *testing.T) {
	t.Parallel()
	var nodes []*topicstest.Node
	for i, node := range testcluster.New(t, 3) {
		if nodes = append(nodes, topicstest.On(t, node)); i == 2 {
			nodes[i].Config.MinFreeSpace = 1 << 60
		}
		nodes[i].Start()
	}
	var topic topics.Topic
	eventually(t, func() (err error) { topic, err = nodes[0].Engine.Ensure(t.Context(), "t"); return err })
	testutil.Until(t, "publishing is refused", func() bool {
		_, err := nodes[0].Engine.Publish(t.Context(), topic, texts("a")...)
		return errors.Is(err, topics.ErrFull) && strings.Contains(err.Error(), "n3")
	})
}

func TestATakenPortIsReportedAndTriedAgain(t *testing.T) {
	t.Parallel()
	var nodes []*topicstest.Node
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	for i, node := range testcluster.New(t, 3) {
		if nodes = append(nodes, topicstest.On(t, node)); i == 0 {
			nodes[i].Config.RouteListen = taken.Addr().String()
		}
		nodes[i].Start()
	}
	testutil.Until(t, "the port is reported", func() bool { return strings.Contains(fmt.Sprint(nodes[0].Engine.Ready()), "already in use") })
	wantError(t, taken.Close(), nil)
	put(t, nodes[0], "t", 0, "a")
}

func TestAnExternalClusterServesInPlaceOfTheEmbeddedOne(t *testing.T) {
	t.Parallel()
	nats := must(server.NewServer(&server.Options{Host: "127.0.0.1", Port: -1, JetStream: true, StoreDir: t.TempDir(), NoSigs: true}))
	nats.Start()
	defer nats.Shutdown()
	testutil.Until(t, "NATS listens", func() bool { return nats.ReadyForConnections(time.Second) })
	n := topicstest.Start(t, 1, func(c *topics.Config) { c.URL, c.Replicas, c.MaxTopicSize = nats.ClientURL(), 1, 4*units.MiB })[0]
	topic := must(n.Engine.Ensure(t.Context(), "t"))
	must(n.Engine.Publish(t.Context(), topic, texts("a", "b")...))
	_, err := n.Engine.Publish(t.Context(), topic, texts("c", strings.Repeat("x", 1<<20))...)
	wantError(t, err, topics.ErrTooLarge)
	wantLog(t, n.Engine, "t", "a", "b")
	if _, err := os.Stat(n.Dir()); err == nil {
		t.Error("a store was made on the node")
	}
	nats.Shutdown()
	_, err = n.Engine.Publish(t.Context(), topic, texts("c")...)
	wantError(t, err, topics.ErrUnavailable)
}
