package e2e

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"feedgate/admin"
	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/teststroom"
	"feedgate/test/testutil"
)

// awaitFates waits until a receipt's states are those wanted, as in "stroom delivered".
func awaitFates(t *testing.T, asked *localcluster.Node, id string, want ...string) (receipt admin.Receipt) {
	t.Helper()
	a := adminOf(t, asked)
	defer func() {
		if t.Failed() {
			t.Logf("the last answer: %s", a.answered["getReceipt"])
		}
	}()
	testutil.Until(t, fmt.Sprint(id, " is ", want), func() bool {
		if testnode.Try(t, asked, "", "receipt", id).Failed {
			return false
		}
		var got []string
		receipt = adminReply[admin.Receipt](a, "GET /api/receipts/"+id, "")
		for _, fate := range receipt.Destinations {
			got = append(got, fate.Destination+" "+string(fate.State))
		}
		return slices.Equal(got, want)
	})
	return receipt
}

func to(feed string, sender localcluster.Headers) localcluster.Headers {
	sender = maps.Clone(sender)
	sender["Feed"] = feed
	return sender
}

func TestAReceiptIsFollowedFromAnyNodeAndFailedCommandsAnswerForTheCluster(t *testing.T) {
	t.Parallel()
	stroom := teststroom.Start(t, teststroom.ByFeed)
	c := testnode.Start(t, 3, toStroom(stroom.URL, ""))
	n1, n2, asked, sender := c.Nodes[0], c.Nodes[1], c.Nodes[2], grant(t, "acme", c.Nodes...)
	good, held := accepted(t, n1, to("GOOD", sender), "x"), accepted(t, n1, to("HELD", sender), "x")
	first, second := accepted(t, n1, to("REFUSED", sender), "x"), accepted(t, n2, to("REFUSED", sender), "x")

	r := awaitFates(t, asked, good, "output delivered", "stroom delivered")
	if r.Sender != "acme" || r.Client != "127.0.0.1" || r.Copies == 0 || r.Node != "n1" || r.Destinations[0].Receipt != delivered(t, n1, good, "x").Zip {
		t.Errorf("%+v", r)
	}
	contains(t, "the receipt", testnode.Run(t, asked, "receipt", good), "acme", "GOOD (items: 1)", "stroom-receipt-1", r.Destinations[1].Aggregate)
	awaitFates(t, asked, held, "output delivered", "stroom waiting")
	awaitFates(t, asked, second, "output delivered", "stroom set aside")
	aside := awaitFates(t, asked, first, "output delivered", "stroom set aside").Destinations[1].Aggregate

	testutil.Until(t, "the held feed is listed", func() bool { return strings.Contains(testnode.Run(t, asked, "failed", "list"), "HELD") })
	for flags, want := range map[string]int{"": 3, "--node n2": 1, "--feed refused": 2, "--feed REFUSED --node n1": 1, "--destination output": 0} {
		if list := testnode.Run(t, asked, strings.Fields("failed list --json "+flags)...); strings.Count(list, `"id"`) != want {
			t.Errorf("with %q: %s", flags, list)
		}
	}
	for _, args := range [][]string{{}, {"--node", "n1"}, {aside, "nonsense"}, {aside, "--node", "n2"}} {
		if !testnode.Try(t, asked, "", append([]string{"failed", "discard"}, args...)...).Failed {
			t.Errorf("discard %v succeeded", args)
		}
	}
	testnode.Run(t, asked, "failed", "discard", aside)
	awaitFates(t, asked, first, "output delivered", "stroom discarded")
	testnode.Run(t, asked, "failed", "set-aside", "--feed", "HELD")
	awaitFates(t, asked, held, "output delivered", "stroom set aside")
	stroom.Follow(nil)
	contains(t, "the retry", testnode.Run(t, asked, "failed", "retry"), "Queued 2 aggregates")
	awaitFates(t, asked, held, "output delivered", "stroom delivered")
	awaitFates(t, asked, second, "output delivered", "stroom delivered")

	refusal := refused(t, n2, localcluster.Headers{}, http.StatusUnauthorized).Header.Get("Feedgate-Receipt-Id")
	contains(t, "the refusal", testnode.Run(t, asked, "receipt", refusal), "HTTP 401", "not proven")
	for _, unknown := range []string{"1000000000000_0000_P_n1", "nonsense"} {
		if !testnode.Try(t, asked, "", "receipt", unknown).Failed {
			t.Errorf("%s is known", unknown)
		}
	}
	n2.Kill()
	contains(t, "the remarks", testnode.Try(t, asked, "", "failed", "list").Err, "n2 did not answer")
}

func TestAReceiptIsKnownAfterAKillAndAfterItsDiskIsLost(t *testing.T) {
	t.Parallel()
	stroom := teststroom.Start(t, teststroom.Down)
	c, sender := startCopying(t, toStroom(stroom.URL, ""))
	id := accepted(t, c.Nodes[0], sender, "x")
	restart(t, c.Nodes[0])
	awaitFates(t, c.Nodes[1], id, "stroom waiting")
	awaitReport(t, c, 1, 0)
	wipe(t, c, c.Nodes[0])
	if r := awaitFates(t, c.Nodes[0], id, "stroom waiting"); r.Sender != "a" || r.TakenOverBy == "" || r.Feeds[0].Items != 1 {
		t.Errorf("%+v", r)
	}
	stroom.Follow(nil)
	awaitFates(t, c.Nodes[0], id, "stroom delivered")
}

func TestAPauseHoldsOnEveryNodeThroughRestartsAndIsNoProblem(t *testing.T) {
	t.Parallel()
	stroom := teststroom.Start(t, nil)
	c := testnode.Start(t, 3, toStroom(stroom.URL, ""))
	sender, sent := grant(t, "a", c.Nodes...), map[string]string{}
	contains(t, "a wrong name", testnode.Try(t, c.Nodes[0], "", "destination", "pause", "strom").Err, "no node has a destination")
	testnode.Run(t, c.Nodes[0], "destination", "pause", "stroom")
	for range 2 {
		for _, n := range c.Nodes {
			id := accepted(t, n, sender, "x")
			sent[id] = "x"
			delivered(t, n, id, "x")
			n.Kill()
		}
		testnode.Must(t, c.Start(testnode.Context(t)))
	}
	awaitOverview(t, c.Nodes[1], "the pause is a notice", func(o admin.Overview) bool { return o.Healthy && len(o.Notices) == 1 })
	contains(t, "the status", testnode.Run(t, c.Nodes[1], "status"), "destination stroom is paused", stroom.URL)
	contains(t, "a drain", testnode.Try(t, c.Nodes[2], "", "drain").Err, "is paused")
	testnode.Run(t, c.Nodes[2], "drain", "--hand-over")
	if got := stroom.Items(); len(got) > 0 {
		t.Fatalf("%d items were delivered during the pause", len(got))
	}
	testnode.Run(t, c.Nodes[1], "destination", "resume", "stroom")
	stroom.Await(t, sent)
}

func TestAClusterRefusesItsOwnDataAndSaysWhenItsNodesDiffer(t *testing.T) {
	t.Parallel()
	c := testnode.New(t, 2, testnode.Settings)
	n1, n2 := c.Nodes[0], c.Nodes[1]
	open := testnode.Settings + "  authenticationRequired: false\n"
	testnode.Must(t, os.WriteFile(c.ConfigFile, []byte(open), 0o600))
	n1.ConfigFile = write(t, "own.yml", open+"forwardHttpDestinations: [{name: stroom, forwardUrl: 'http://"+n2.Listen+"/stroom/datafeed?token=hidden'}]")
	testnode.Must(t, c.Start(testnode.Context(t)))
	item := delivered(t, n1, accepted(t, n1, localcluster.Headers{}, "x"), "x")
	if user := item.Meta.Get("UploadUserId"); user != "UNAUTHENTICATED_USER" {
		t.Errorf("an anonymous sender is %q", user)
	}
	o := awaitOverview(t, n2, "the loop is a problem", func(o admin.Overview) bool {
		return strings.Contains(strings.Join(o.Problems, "\n"), "forwarded the data to itself")
	})
	contains(t, "the warnings", strings.Join(o.Warnings, "\n"), "different destinations: stroom is http://"+n2.Listen+"/stroom/datafeed on n1; missing on n2")
	if o.Nodes[1].Report.Spool.Items > 0 || o.Nodes[0].Report.Destinations[1].FailedItems > 0 {
		t.Errorf("the item went round, or was set aside: %+v, %+v", o.Nodes[0].Report, o.Nodes[1].Report)
	}
	contains(t, "the status servlet", localcluster.Get(t.Context(), "http://"+n2.Listen+"/stroom/noauth/status").Body, "upTime")
}
