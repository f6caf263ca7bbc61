package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"feedgate/admin"
	"feedgate/forward"
	"feedgate/node/localcluster"
	"feedgate/test/testcluster"
	"feedgate/test/testnode"
	"feedgate/test/teststroom"
	"feedgate/test/testutil"
)

// toStroom returns settings with one HTTP destination that is soon tried again.
func toStroom(url, more string) string {
	return testnode.Settings + fmt.Sprintf("forwardHttpDestinations: [{name: stroom, forwardUrl: '%s', maxRetryDelay: 200ms}]\n", url) + more
}

// startCopying returns three voters with no directory destination, and a sender that they accept.
func startCopying(t *testing.T, settings string) (*localcluster.Cluster, localcluster.Headers) {
	c := testnode.New(t, 3, settings)
	for _, n := range c.Nodes {
		n.Output = ""
	}
	testnode.Must(t, c.Start(testnode.Context(t)))
	testnode.Must(t, c.AwaitVoters(testnode.Context(t)))
	return c, grant(t, "a", c.Nodes...)
}

// sendSome sends small items and one large one to a feed, and adds them to sent.
func sendSome(t *testing.T, n *localcluster.Node, sender localcluster.Headers, feed string, small int, sent map[string]string) {
	t.Helper()
	sender = maps.Clone(sender)
	sender["Feed"] = feed
	for i := range small + 1 {
		data := fmt.Sprint(feed, " item ", len(sent), "\n")
		if i == small/2 {
			data = strings.Repeat(data, 30_000)
		}
		sent[accepted(t, n, sender, data)] = data
	}
}

// awaitOverview waits until a node's view of the cluster satisfies holds, and returns it.
func awaitOverview(t *testing.T, n *localcluster.Node, what string, holds func(admin.Overview) bool) (o admin.Overview) {
	t.Helper()
	a := adminOf(t, n)
	defer func() {
		if t.Failed() {
			t.Logf("the last overview: %s", a.answered["getCluster"])
		}
	}()
	testutil.Until(t, what, func() bool {
		o = adminReply[admin.Overview](a, "GET /api/cluster", "")
		return holds(o)
	})
	return o
}

// awaitReport waits until the others know that n1 has a backlog of so many items, and how many of them have one copy.
func awaitReport(t *testing.T, c *localcluster.Cluster, items, oneCopy int) {
	t.Helper()
	testutil.Until(t, "the others have the report of n1", func() bool {
		o := adminReply[admin.Overview](adminOf(t, c.Nodes[0]), "GET /api/cluster", "")
		own := o.Nodes[0].Report.Copies
		return own.ReportedItems == int64(items) && own.OneCopyItems == int64(oneCopy)
	})
}

// awaitZipsCopied waits until one other node has that many of n1's items in the zips that they are held or set aside in.
func awaitZipsCopied(t *testing.T, c *localcluster.Cluster, items int) {
	t.Helper()
	testutil.Until(t, "the zips of n1 are copied", func() bool {
		return slices.ContainsFunc(c.Nodes[1:], func(n *localcluster.Node) bool {
			found := 0
			_ = filepath.WalkDir(filepath.Join(n.DataDir, "spool", "copies"), func(path string, _ fs.DirEntry, _ error) error {
				if z, ok := forward.ParseKeptZip(filepath.Base(path)); ok {
					found += int(z.Items)
				}
				return nil
			})
			return found == items
		})
	})
}

func wipe(t *testing.T, c *localcluster.Cluster, n *localcluster.Node) {
	t.Helper()
	n.Kill()
	testnode.Must(t, errors.Join(os.RemoveAll(n.DataDir), c.Start(testnode.Context(t))))
}

func requireOnce(t *testing.T, stroom *teststroom.Stroom) {
	t.Helper()
	for id, times := range stroom.Times() {
		if times != 1 {
			t.Errorf("%s arrived %d times", id, times)
		}
	}
}

func TestAcknowledgedDataOutlivesItsDiskAndThenTheNextOne(t *testing.T) {
	t.Parallel()
	stroom := teststroom.Start(t, teststroom.Down)
	c, sender := startCopying(t, toStroom(stroom.URL, "spool: {minCopies: 2}"))
	sent := map[string]string{}
	for i := range 202 {
		data := fmt.Sprint("item ", i)
		reply := c.Nodes[0].Send(testnode.Context(t), sender, data)
		if reply.Status == http.StatusOK && reply.Header.Get("Feedgate-Copies") != "2" {
			t.Fatalf("a 200 has the headers %v", reply.Header)
		} else if reply.Status == http.StatusOK {
			sent[reply.Body] = data
		}
	}
	wipe(t, c, c.Nodes[0])

	taker := -1
	awaitOverview(t, c.Nodes[2], "one node has the data, with a second copy", func(o admin.Overview) bool {
		taker = slices.IndexFunc(o.Nodes, func(n admin.Node) bool {
			return n.Reachable && n.Report.Copies.ReportedItems >= int64(len(sent)) && n.Report.Copies.OneCopyItems == 0
		})
		return taker >= 0
	})
	testnode.Must(t, c.AwaitVoters(testnode.Context(t)))
	wipe(t, c, c.Nodes[taker])
	stroom.Follow(nil)
	stroom.Await(t, sent)
	awaitOverview(t, c.Nodes[0], "the cluster is well", func(o admin.Overview) bool { return o.Healthy && len(o.Losses) == 0 })
}

func TestASilentNodeIsTakenOverWithoutRepeatsAndSkipsThatWhenItReturns(t *testing.T) {
	t.Parallel()
	stroom := teststroom.Start(t, teststroom.ByFeed)
	c, sender := startCopying(t, toStroom(stroom.URL, "spool: {takeoverAfter: 5s}"))
	owner, done, waiting := c.Nodes[0], map[string]string{}, map[string]string{}
	for range 2 {
		sendSome(t, owner, sender, "HELD", 2, waiting)
		sendSome(t, owner, sender, "GOOD", 2, done)
		sendSome(t, owner, sender, "REFUSED", 2, waiting)
	}
	stroom.Await(t, done)
	awaitOverview(t, owner, "six items are set aside", func(o admin.Overview) bool { return o.Nodes[0].Report.Destinations[0].FailedItems == 6 })
	awaitReport(t, c, len(waiting), 0)
	awaitZipsCopied(t, c, len(waiting))
	owner.Kill()

	awaitOverview(t, c.Nodes[2], "the backlog of n1 is shown, and its takeover", func(o admin.Overview) bool {
		last := o.Nodes[0].LastKnown
		return last != nil && last.BacklogItems == 12 && (!last.TakeoverDue.IsZero() || last.TakenOverBy != "")
	})
	taker := ""
	awaitOverview(t, c.Nodes[2], "it is taken over, with what was set aside still so", func(o admin.Overview) bool {
		taker = o.Nodes[0].LastKnown.TakenOverBy
		return slices.ContainsFunc(o.Nodes[1:], func(n admin.Node) bool {
			return n.Name == taker && n.Reachable && n.Report.Destinations[0].FailedItems == 6 && n.Report.Destinations[0].HeldItems == 6
		})
	})
	contains(t, "the status", testnode.Run(t, c.Nodes[2], "status"), "by "+taker, taker+" has taken it over")
	contains(t, "the list", testnode.Run(t, c.Nodes[2], "failed", "list", "--node", taker), "REFUSED", "406/110", "feed not receiving")

	stroom.Follow(nil)
	testnode.Run(t, c.Nodes[2], "failed", "retry", "--node", taker)
	stroom.Await(t, waiting)
	testnode.Must(t, c.Start(testnode.Context(t)))
	sendSome(t, owner, sender, "HELD", 2, done)
	stroom.Await(t, done)
	testnode.Run(t, owner, "drain")
	requireOnce(t, stroom)
}

func TestAReplacedNodeThatReturnsWithItsDiskSkipsWhatWasTakenOver(t *testing.T) {
	t.Parallel()
	stroom := teststroom.Start(t, nil)
	c, sender := startCopying(t, strings.Replace(toStroom(stroom.URL, "cluster: {catchUpWait: 1m}"), "50ms", "1h", 1))
	owner, sent := c.Nodes[0], map[string]string{}
	sendSome(t, owner, sender, "A", 5, sent)
	awaitReport(t, c, len(sent), 0)
	owner.Kill()
	testnode.Run(t, c.Nodes[1], "node", "remove", owner.Name)
	stroom.Await(t, sent)

	testnode.Must(t, os.WriteFile(c.ConfigFile, []byte(toStroom(stroom.URL, "cluster: {catchUpWait: 1m}")), 0o600))
	testnode.Must(t, owner.Start())
	testutil.Until(t, "n1 has nothing left to deliver", func() bool {
		return strings.Contains(localcluster.Get(t.Context(), "http://"+owner.Admin+"/metrics").Body, `feedgate_backlog_items{destination="stroom"} 0`)
	})
	requireOnce(t, stroom)
}

func TestAnotherNodeHoldsWhenTheHolderStopsAndStatusWarnsWhenNoneCan(t *testing.T) {
	t.Parallel()
	stroom := teststroom.Start(t, teststroom.Down)
	c, sender := startCopying(t, toStroom(stroom.URL, ""))
	owner, sent := c.Nodes[0], map[string]string{}
	holderIs := func(name string) func(admin.Overview) bool {
		return func(o admin.Overview) bool { return o.Nodes[0].Report.Copies.Holder == name }
	}
	awaitOverview(t, owner, "n2 holds", holderIs("n2"))
	sendSome(t, owner, sender, "A", 2, sent)
	c.Nodes[1].Signal(syscall.SIGSTOP)
	sendSome(t, owner, sender, "A", 2, sent)
	c.Nodes[1].Kill()
	awaitOverview(t, owner, "n3 holds", holderIs("n3"))

	c.Nodes[2].Kill()
	alone := owner.Send(testnode.Context(t), sender, "alone")
	if sent[alone.Body] = "alone"; alone.Status != http.StatusOK || alone.Header.Get("Feedgate-Copies") != "1" {
		t.Fatalf("alone, n1 answers %+v", alone)
	}
	awaitReport(t, c, len(sent), len(sent))
	contains(t, "the status", testnode.Run(t, owner, "status"), "no node holds a copy for n1 (items with one copy: 7)")

	testnode.Must(t, c.Start(testnode.Context(t)))
	awaitReport(t, c, len(sent), 0)
	wipe(t, c, owner)
	stroom.Follow(nil)
	stroom.Await(t, sent)
}

func TestWithTwoCopiesRequiredALoneNodeAnswers503(t *testing.T) {
	t.Parallel()
	c, sender := startCopying(t, toStroom(teststroom.Start(t, nil).URL, "spool: {minCopies: 2}"))
	c.Nodes[1].Kill()
	c.Nodes[2].Kill()
	if reply := refused(t, c.Nodes[0], sender, http.StatusServiceUnavailable); reply.Header.Get("Retry-After") == "" {
		t.Errorf("the refusal has the headers %v", reply.Header)
	}
	testutil.Until(t, "n1 is not ready", func() bool { return strings.Contains(testnode.Try(t, c.Nodes[0], "", "health").Err, "minCopies") })
	testnode.Must(t, c.Nodes[1].Start())
	testnode.Everywhere(t, c.Nodes[:1], sender, http.StatusOK)
}

func TestWithoutAQuorumCopiesWaitAndRecoverDeliversThem(t *testing.T) {
	t.Parallel()
	stroom := teststroom.Start(t, teststroom.Down)
	c, sender := startCopying(t, toStroom(stroom.URL, "spool: {takeoverAfter: 1s}\ncluster: {catchUpWait: 4s}"))
	owner, holder, sent := c.Nodes[0], c.Nodes[1], map[string]string{}
	c.Nodes[2].Kill()
	sendSome(t, owner, sender, "A", 3, sent)
	awaitReport(t, c, len(sent), 0)
	holder.Signal(syscall.SIGSTOP)
	owner.Kill()
	stroom.Follow(nil)

	restart(t, holder) // it is ready only after catchUpWait, which is longer than takeoverAfter
	o := awaitOverview(t, holder, "the backlog of n1 is shown", func(o admin.Overview) bool { return o.Nodes[0].LastKnown != nil })
	if last := o.Nodes[0].LastKnown; !last.TakeoverDue.IsZero() || last.TakenOverBy != "" || len(stroom.Items()) > 0 {
		t.Fatalf("without a quorum: %+v, and %d items delivered", last, len(stroom.Items()))
	}
	testnode.Must(t, holder.Stop(testnode.Context(t)))
	testnode.Run(t, holder, "recover", "--yes")
	testnode.Must(t, holder.Start())
	stroom.Await(t, sent)
}

func TestDrainHandsABacklogOverAndDataForAnUnknownDestinationIsSetAside(t *testing.T) {
	t.Parallel()
	stroom, other := teststroom.Start(t, teststroom.ByFeed), teststroom.Start(t, nil)
	c, sender := startCopying(t, toStroom(stroom.URL, "spool: {copies: 1}"))
	leaving, sent := c.Nodes[0], map[string]string{}
	leaving.ConfigFile = write(t, "own.yml", strings.Replace(toStroom(stroom.URL, "spool: {copies: 1}"), "[{name",
		"[{name: dead, forwardUrl: 'http://"+testcluster.Address(t)+"'}, {name: other, forwardUrl: '"+other.URL+"'}, {name", 1))
	restart(t, leaving)
	sendSome(t, leaving, sender, "HELD", 2, sent)
	sendSome(t, leaving, sender, "REFUSED", 2, sent)
	other.Await(t, sent)

	contains(t, "a plain drain", testnode.Try(t, leaving, "", "drain", "--timeout", "1s").Err, "--hand-over")
	testnode.Run(t, leaving, "drain", "--hand-over")
	testnode.Run(t, leaving, "node", "remove", leaving.Name)
	leaving.Kill()

	list := adminReply[admin.DestinationList](adminOf(t, c.Nodes[1]), "GET /api/destinations", "")
	setAside, taker := map[string]int64{}, list.SetAside[0].Node
	for _, f := range list.SetAside {
		setAside[f.Destination] += f.Items
	}
	if want := map[string]int64{"dead": 6, "stroom": 3}; !maps.Equal(setAside, want) {
		t.Fatalf("set aside: %v, want %v", setAside, want)
	}
	stroom.Follow(nil)
	testnode.Run(t, c.Nodes[1], "failed", "retry", "--node", taker, "--to", "stroom")
	stroom.Await(t, sent)
	awaitOverview(t, c.Nodes[1], "n1 has left, with nothing lost", func(o admin.Overview) bool { return len(o.Nodes) == 2 && len(o.Losses) == 0 })
}

func TestLostDataIsReportedUntilItIsAcknowledged(t *testing.T) {
	t.Parallel()
	c, sender := startCopying(t, toStroom(teststroom.Start(t, teststroom.Down).URL, "spool: {copies: 1}"))
	sendSome(t, c.Nodes[0], sender, "A", 4, map[string]string{})
	awaitReport(t, c, 5, 5)
	wipe(t, c, c.Nodes[0])
	lost := func(o admin.Overview) bool { return !o.Healthy && len(o.Losses) == 1 && o.Losses[0].Items == 5 }
	awaitOverview(t, c.Nodes[1], "five items are lost", lost)

	for _, n := range c.Nodes {
		n.Kill()
	}
	testnode.Must(t, c.Start(testnode.Context(t)))
	awaitOverview(t, c.Nodes[0], "that is still so after a restart", lost)
	contains(t, "the status", testnode.Run(t, c.Nodes[2], "status"), "data was lost with the disk of n1 (items: 5,", "feedgate node acknowledge-loss n1")
	a := adminOf(t, c.Nodes[2])
	contains(t, "the metrics", a.call(http.StatusOK, "GET /metrics", ""), "feedgate_lost_items 5")

	a.as(nil).call(http.StatusUnauthorized, "DELETE /api/losses/n1", "")
	contains(t, "a wrong name", testnode.Try(t, c.Nodes[2], "", "node", "acknowledge-loss", "n2").Err, "no loss is reported")
	a.call(http.StatusOK, "DELETE /api/losses/n1", "")
	awaitOverview(t, c.Nodes[1], "the cluster is well", func(o admin.Overview) bool { return o.Healthy && len(o.Losses) == 0 })
}

func TestADestinationInsideTheDataDirectoryIsWarnedOf(t *testing.T) {
	t.Parallel()
	c, _ := startCopying(t, testnode.Settings)
	contains(t, "the status", testnode.Run(t, c.Nodes[0], "status"), "destination output is inside the data directory of n2")
	contains(t, "the drain", testnode.Run(t, c.Nodes[0], "drain"), "Destination output is inside its data directory")
}
