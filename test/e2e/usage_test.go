package e2e

import (
	"archive/zip"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"feedgate/admin"
	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func TestALimitSlowsOrSuspendsOneOwnerBeforeItsBodyIsRead(t *testing.T) {
	t.Parallel()
	nodes := testnode.Start(t, 1, testnode.Settings).Nodes
	n := nodes[0]
	slow, large, free := grant(t, "slow", n), grant(t, "large", n), grant(t, "free", n)
	testnode.Try(t, n, `{"limits": [{"owner": "*", "requestsPerSecond": 0.001}, {"owner": "large", "bytesPerSecond": 10}]}`,
		"files", "put", "--name", "limits.json", "-")
	testnode.Run(t, n, "limit", "set", "free", "--exempt")
	for _, sender := range []localcluster.Headers{slow, large} {
		accepted(t, n, sender, strings.Repeat("x", 10_000))
		never, _ := io.Pipe()
		reply := localcluster.Stream(testnode.Context(t), http.MethodPost, "http://"+n.Listen+"/datafeed", never, sender, localcluster.Headers{"Feed": "TEST"})
		if wait := reply.Header.Get("Retry-After"); reply.Status != http.StatusTooManyRequests || len(wait) < 3 {
			t.Errorf("over the limit: %d %s, Retry-After %s", reply.Status, reply.Body, wait)
		}
		_ = never.Close()
		accepted(t, n, free, "x")
	}

	open, err := n.Open(testnode.Context(t), free, "opened before")
	testnode.Must(t, err)
	testnode.Run(t, n, "limit", "set", "free", "--suspend", "--wait")
	if reply := open.Finish(); reply.Status == http.StatusOK {
		t.Error("an upload that was open across the suspension was stored")
	}
	contains(t, "the refusal", refused(t, n, free, http.StatusTooManyRequests).Body, "suspended")
	contains(t, "status", testnode.Run(t, n, "status"), "owner free is suspended")
	contains(t, "the limits", testnode.Run(t, n, "limit"), "0.001 requests a second", "limits.json")
	contains(t, "lifting another file's", testnode.Try(t, n, "", "limit", "rm", "large").Err, "stands in limits.json")
	testnode.Run(t, n, "files", "rm", "limits.json")
	contains(t, "lifting", testnode.Run(t, n, "limit", "rm", "free"), "no limit")
	for _, sender := range []localcluster.Headers{slow, large, free} {
		accepted(t, n, sender, "x")
	}
}

func zipOfFeeds(t *testing.T, feeds ...string) string {
	var body strings.Builder
	archive := zip.NewWriter(&body)
	for _, feed := range feeds {
		for _, entry := range [][2]string{{".meta", "Feed:" + feed}, {".dat", strings.Repeat("x", 1000)}} {
			w, err := archive.Create(feed + entry[0])
			testnode.Must(t, err)
			_, _ = io.WriteString(w, entry[1])
		}
	}
	testnode.Must(t, archive.Close())
	return body.String()
}

func TestUsageAddsUpTheNodesOutlastsARestartAndFindsASilence(t *testing.T) {
	t.Parallel()
	c := testnode.Start(t, 2, testnode.Settings+"admin: {quietFeedsAfter: 1s}")
	a, other := adminOf(t, c.Nodes[0]), c.Nodes[1]
	sender := grant(t, "acme", c.Nodes...)
	sender["Compression"] = "ZIP"
	accepted(t, a.node, sender, zipOfFeeds(t, "ONE", "TWO"))
	first := time.Now()
	testutil.Until(t, "the feed can have a habit", func() bool { return time.Since(first) > 2*time.Second })
	accepted(t, other, sender, zipOfFeeds(t, "ONE"))
	testnode.Must(t, other.Stop(testnode.Context(t)))
	restart(t, other)

	var list admin.UsageList
	testutil.Until(t, "one feed has gone quiet", func() bool {
		list = adminReply[admin.UsageList](a, "GET /api/usage?by=feed&owner=acme", "")
		return len(list.Unreachable) == 0 && list.Rows[0].Quiet
	})
	if one, two := list.Rows[0], list.Rows[1]; one.Name != "ONE" || one.Requests != 2 || one.Bytes != 2000 || two.Items != 1 || two.Quiet {
		t.Errorf("by feed: %+v", list)
	}
	var bytes uint64
	for _, p := range adminReply[admin.Series](a, "GET /api/activity?span=day&feed=ONE&node=n2", "").Points {
		bytes += p.Bytes
	}
	if contains(t, "usage", testnode.Run(t, other, "usage", "--by", "owner", "--span", "30d"), "acme", "2.9KiB"); bytes != 1000 {
		t.Errorf("the restarted node's series has %d bytes", bytes)
	}
	contains(t, "status", testnode.Run(t, a.node, "status"), "feed ONE has gone quiet")
	contains(t, "the metrics", a.call(http.StatusOK, "GET /metrics", ""), "feedgate_quiet_feeds 1")

	a.call(http.StatusNotFound, "DELETE /api/quiet-feeds/TWO", "")
	a.call(http.StatusOK, "DELETE /api/quiet-feeds/one", "")
	contains(t, "the metrics", a.call(http.StatusOK, "GET /metrics", ""), "feedgate_quiet_feeds 0")
	accepted(t, a.node, sender, zipOfFeeds(t, "ONE"))
	testutil.Until(t, "its next silence is reported", func() bool { return strings.Contains(testnode.Run(t, other, "usage", "--quiet"), "ONE") })
}
