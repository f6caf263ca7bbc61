package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/testcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

const argoAdminKey, argoProbeKey = "an-admin-key-for-tests", "a-probe-key-for-tests"

// startWithTopics starts nodes with messaging on and the example's users and roles. more continues the messaging section.
func startWithTopics(t *testing.T, size int, more string) *localcluster.Cluster {
	t.Helper()
	c := testnode.New(t, size, "")
	for _, n := range c.Nodes {
		n.ConfigFile = filepath.Join(n.Home, "feedgate.yml")
		settings := fmt.Sprintf("%smessaging:\n  enabled: true\n  minFreeSpace: 0\n  mqttListen: ''\n  routeListen: %s\n%s",
			testnode.Settings, testcluster.Address(t), more)
		testnode.Must(t, os.WriteFile(n.ConfigFile, []byte(settings), 0o600))
	}
	testnode.Must(t, c.Start(testnode.Context(t)))
	roles, err := os.ReadFile("../../examples/argo/roles.json")
	testnode.Must(t, err)
	users, err := os.ReadFile("../../examples/argo/users.json.example")
	testnode.Must(t, err)
	for _, key := range []string{argoAdminKey, argoProbeKey} {
		users = bytes.Replace(users, []byte(`"token": ""`), fmt.Appendf(nil, `"token": %q`, key), 1)
	}
	testnode.Must(t, c.Nodes[0].Drop("roles.json", roles))
	testnode.Must(t, c.Nodes[0].Drop("argo-users.json", users))
	for _, n := range c.Nodes {
		testutil.Until(t, n.Name+" serves ARGO", func() bool {
			return tryArgo(t, n, "GET", "topics", "").Status == http.StatusOK &&
				localcluster.Get(t.Context(), "http://"+n.Listen+"/v1/status").Status == http.StatusOK
		})
	}
	return c
}

func tryArgo(t *testing.T, n *localcluster.Node, method, path, body string) localcluster.Reply {
	return localcluster.Do(t.Context(), method, "http://"+n.Listen+"/v1/projects/ARGO/"+path, body, localcluster.Headers{"x-api-key": argoAdminKey})
}

// callArgo repeats a call while it gets 503, and then requires a 200.
func callArgo(t *testing.T, n *localcluster.Node, method, path, body string) string {
	t.Helper()
	var reply localcluster.Reply
	testutil.Until(t, path+" is available", func() bool {
		reply = tryArgo(t, n, method, path, body)
		return reply.Status != http.StatusServiceUnavailable
	})
	if reply.Status != http.StatusOK {
		t.Fatalf("%s answers %s with %d %s", n.Name, path, reply.Status, reply.Body)
	}
	return reply.Body
}

func subscribeTo(t *testing.T, n *localcluster.Node, topic string) {
	t.Helper()
	callArgo(t, n, "PUT", "topics/"+topic, "")
	callArgo(t, n, "PUT", "subscriptions/"+topic, `{"ackDeadlineSeconds":600,"topic":"projects/ARGO/topics/`+topic+`"}`)
}

func batchOf(texts ...string) string {
	var messages []string
	for _, text := range texts {
		messages = append(messages, `{"data":"`+base64.StdEncoding.EncodeToString([]byte(text))+`"}`)
	}
	return `{"messages":[` + strings.Join(messages, ",") + `]}`
}

type pulled struct {
	AckID   string
	Message struct {
		Data       []byte
		Attributes map[string]string
	}
}

func pullFrom(t *testing.T, n *localcluster.Node, subscription string) []pulled {
	t.Helper()
	var reply struct{ ReceivedMessages []pulled }
	body := callArgo(t, n, "POST", "subscriptions/"+subscription+":pull", `{"maxMessages":"1000"}`)
	testnode.Must(t, json.Unmarshal([]byte(body), &reply))
	return reply.ReceivedMessages
}

func dataOf(messages []pulled) (texts []string) {
	for _, m := range messages {
		texts = append(texts, string(m.Message.Data))
	}
	return texts
}

func itemsOf(t *testing.T, c *localcluster.Cluster, feed string) (items []localcluster.Item) {
	t.Helper()
	for _, n := range c.Nodes {
		testnode.Must(t, localcluster.EachDelivered(n.Output, func(item localcluster.Item) {
			if item.Meta.Get("Feed") == feed {
				items = append(items, item)
			}
		}))
	}
	return items
}

func TestMessagesAndCursorsSurviveAKilledNodeAndDatafeedOutlivesMessaging(t *testing.T) {
	t.Parallel()
	c := startWithTopics(t, 3, "")
	sender := grant(t, "alice", c.Nodes...)
	subscribeTo(t, c.Nodes[0], "t")
	callArgo(t, c.Nodes[0], "POST", "topics/t:publish", batchOf("read"))
	first := pullFrom(t, c.Nodes[1], "t")
	callArgo(t, c.Nodes[2], "POST", "subscriptions/t:acknowledge", `{"ackIds":["`+first[0].AckID+`"]}`)
	callArgo(t, c.Nodes[0], "POST", "topics/t:publish", batchOf("a", "b"))

	c.Nodes[0].Kill()
	callArgo(t, c.Nodes[1], "POST", "topics/t:publish", batchOf("c")) // a try that timed out may have been stored too
	if got := slices.Compact(dataOf(pullFrom(t, c.Nodes[2], "t"))); !slices.Equal(got, []string{"a", "b", "c"}) {
		t.Errorf("pulled %q", got)
	}

	c.Nodes[1].Kill()
	if reply := tryArgo(t, c.Nodes[2], "POST", "topics/t:publish", batchOf("d")); reply.Status != http.StatusServiceUnavailable {
		t.Errorf("a node alone answers a publisher with %d %s", reply.Status, reply.Body)
	}
	accepted(t, c.Nodes[2], sender, "while messaging is down")
	testnode.Must(t, c.Nodes[2].Stop(testnode.Context(t)))
	testnode.Must(t, c.Nodes[2].Start())
	testnode.Must(t, c.Nodes[2].AwaitReady(testnode.Context(t)))
	accepted(t, c.Nodes[2], sender, "after a restart alone")
}

func TestATopicIsSpooledOnceInTheClusterWithItsSender(t *testing.T) {
	t.Parallel()
	c := startWithTopics(t, 3, "  topicFeeds: [{topic: ARGO.t, feed: DEVICES}]\n")
	callArgo(t, c.Nodes[0], "PUT", "topics/t", "")
	const count = 600
	texts := make([]string, count-1)
	for i := range texts {
		texts[i] = fmt.Sprint(i)
	}
	callArgo(t, c.Nodes[1], "POST", "topics/t:publish", batchOf(texts...))
	callArgo(t, c.Nodes[2], "POST", "topics/t:publish", `{"messages":[{"data":"aGk=","attributes":{"UploadUserId":"mallory","Feed":"X"}}]}`)
	var items []localcluster.Item
	testutil.Until(t, "all are delivered", func() bool { items = itemsOf(t, c, "DEVICES"); return len(items) >= count })
	offsets := map[string]bool{}
	for _, item := range items {
		m := item.Meta
		if offsets[m.Get("TopicOffset")] = true; m.Get("UploadUserId") != "john" || m.Get("AccountId") != "ARGO" || m.Get("RemoteAddress") != "127.0.0.1" {
			t.Fatalf("an item has the meta\n%s", m.Encode())
		}
	}
	if len(items) != count || len(offsets) != count {
		t.Errorf("%d items for %d of %d messages", len(items), len(offsets), count)
	}
}

func TestBridgesInBothDirectionsDoNotLoop(t *testing.T) {
	t.Parallel()
	c := startWithTopics(t, 1, `  maxMessageSize: 100
  topicFeeds: [{topic: ARGO.t, feed: TEST}]
forwardTopicDestinations: [{name: bus, feed: TEST, topic: ARGO.t}]
`)
	n, probe := c.Nodes[0], localcluster.Headers{"x-api-key": argoProbeKey}
	subscribeTo(t, n, "t")
	refused(t, n, localcluster.Headers{"x-api-key": argoAdminKey}, http.StatusForbidden)
	callArgo(t, n, "POST", "topics/t:publish", batchOf("published"))
	testutil.Until(t, "the message is spooled", func() bool { return len(itemsOf(t, c, "TEST")) == 1 })

	accepted(t, n, localcluster.Headers{"x-api-key": argoProbeKey, "Feed": "OTHER"}, "another feed")
	accepted(t, n, probe, strings.Repeat("too large ", 20))
	var zipped bytes.Buffer
	compressor := gzip.NewWriter(&zipped)
	fmt.Fprint(compressor, "sent")
	testnode.Must(t, compressor.Close())
	accepted(t, n, localcluster.Headers{"x-api-key": argoProbeKey, "Compression": "GZIP"}, zipped.String())
	testutil.Until(t, "the item is published", func() bool { return len(pullFrom(t, n, "t")) > 1 })
	testutil.Until(t, "the large item is set aside", func() bool { return strings.Contains(n.Log(), "too large for a message") })

	// Once this has come round, so has anything before it that was going to.
	callArgo(t, n, "POST", "topics/t:publish", batchOf("last"))
	testutil.Until(t, "the last message is spooled", func() bool {
		return slices.ContainsFunc(itemsOf(t, c, "TEST"), func(item localcluster.Item) bool { return string(item.Data) == "last" })
	})
	messages := pullFrom(t, n, "t")
	if got, items := dataOf(messages), itemsOf(t, c, "TEST"); !slices.Equal(got, []string{"published", "sent", "last"}) || len(items) != 4 {
		t.Fatalf("the topic holds %q, and the feed %d items", got, len(items))
	}
	if meta := messages[1].Message.Attributes; meta["UploadUserId"] != "probe" || strings.Contains(fmt.Sprint(meta), argoProbeKey) {
		t.Errorf("the item was published with the attributes %v", meta)
	}
}

func TestNewMessagesReachFeedsAndConsumersAfterATopicsLogIsLost(t *testing.T) {
	t.Parallel()
	c := startWithTopics(t, 1, "  topicFeeds: [{topic: ARGO.t, feed: T}]\n")
	n := c.Nodes[0]
	awaitItems := func(texts ...string) {
		testutil.Until(t, "the feed has "+texts[0], func() bool {
			items := itemsOf(t, c, "T")
			return !slices.ContainsFunc(texts, func(text string) bool {
				return !slices.ContainsFunc(items, func(item localcluster.Item) bool { return string(item.Data) == text })
			})
		})
	}
	subscribeTo(t, n, "t")
	callArgo(t, n, "POST", "topics/t:publish", batchOf("a", "b"))
	pullFrom(t, n, "t")
	callArgo(t, n, "POST", "subscriptions/t:acknowledge", `{"ackIds":["projects/ARGO/subscriptions/t:1"]}`)
	awaitItems("a", "b")
	testnode.Must(t, n.Stop(testnode.Context(t)))
	logs, _ := filepath.Glob(filepath.Join(n.DataDir, "topics/*/alone/jetstream/*/streams/FEEDGATE_LOG_*"))
	if len(logs) != 1 {
		t.Fatalf("the logs are %q", logs)
	}
	testnode.Must(t, os.RemoveAll(logs[0]))
	testnode.Must(t, c.Start(testnode.Context(t)))

	callArgo(t, n, "POST", "topics/t:publish", batchOf("x", "y", "z"))
	awaitItems("x", "y", "z")
	if got := dataOf(pullFrom(t, n, "t")); len(got) < 3 || got[0] != "x" {
		t.Errorf("the consumer gets %q", got)
	}
	contains(t, "status", testnode.Try(t, n, "", "status").Out, "ARGO.t was lost")
}
