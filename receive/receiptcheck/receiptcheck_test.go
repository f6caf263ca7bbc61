package receiptcheck_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"feedgate/internal/downstream"
	"feedgate/internal/meta"
	"feedgate/internal/units"
	"feedgate/receive/feedstatus"
	"feedgate/receive/receiptcheck"
	"feedgate/test/teststroom"
	"feedgate/test/testutil"
)

type fixture struct {
	*receiptcheck.Checker
	stroom *teststroom.API
	client *downstream.Client
	clock  testutil.Clock
}

func start(t *testing.T, c feedstatus.Config, wait time.Duration) *fixture {
	f := &fixture{stroom: teststroom.StartAPI(t, teststroom.State{Feeds: map[string]string{"IN": "Receive", "DROP": "Drop", "OUT": "Reject"}})}
	f.client = f.stroom.Client(t, func(c *downstream.Config) { c.SenderWait = units.Duration(wait) })
	f.Checker = &receiptcheck.Checker{Config: receiptcheck.Config{}.Settled(true), Feeds: feedstatus.New(c, f.client, f.clock.Now), Wait: wait}
	t.Cleanup(f.Feeds.Close)
	return f
}

func (f *fixture) outcome(feed string) string {
	var item meta.Map
	for key, value := range map[string]string{"Feed": feed, "UploadUserId": "u7", "UploadUsername": "ann", "RemoteDN": "CN=ann"} {
		item.Set(key, value)
	}
	switch v := f.Check(new(receiptcheck.Request), item); {
	case v.Refusal != nil:
		return fmt.Sprintf("%d/%d", v.Refusal.HTTPStatus, v.Refusal.StroomCode)
	case v.Drop:
		return "drop"
	}
	return "receive"
}

func (f *fixture) want(t *testing.T, feed, want string) {
	t.Helper()
	if got := f.outcome(feed); got != want {
		t.Fatalf("%s, with %+v: %s, want %s", feed, f.Config, got, want)
	}
}

func TestEachMode(t *testing.T) {
	f := start(t, feedstatus.DefaultConfig(), testutil.Patience)
	for mode, want := range map[string]string{
		"feed_status": "receive drop 406/110 406/110", "FEED_EXISTENCE": "receive receive receive 406/101",
		"RECEIVE_ALL": "receive receive receive receive", "DROP_ALL": "drop drop drop drop", "REJECT_ALL": "406/113 406/113 406/113 406/113",
	} {
		f.Config = receiptcheck.Config{Mode: mode}.Settled(true)
		for i, feed := range []string{"IN", "DROP", "OUT", "UNKNOWN"} {
			f.want(t, feed, strings.Fields(want)[i])
		}
	}
	const question = `{"feedName":"IN","userDesc":{"subjectId":"u7","displayName":"ann"},"attributeMap":{"Feed":"IN",`
	if calls := f.stroom.Calls(feedstatus.PathV2); len(calls) != 4 || !strings.HasPrefix(calls[0], question) {
		t.Errorf("Stroom was asked %q", calls)
	}
}

func TestVersion1IsAskedInItsOwnForm(t *testing.T) {
	c := feedstatus.DefaultConfig()
	c.URL = feedstatus.PathV1
	f := start(t, c, testutil.Patience)
	if f.want(t, "DROP", "drop"); f.stroom.Calls(c.URL)[0] != `{"feedName":"DROP","senderDn":"CN=ann"}` {
		t.Errorf("Stroom was asked %q", f.stroom.Calls(c.URL))
	}
}

func TestAnOutageGivesTheLastAnswerAndThenTheFallback(t *testing.T) {
	f := start(t, feedstatus.DefaultConfig(), testutil.Patience)
	f.want(t, "OUT", "406/110")
	f.stroom.Change(func(s *teststroom.State) { s.Fails, s.Feeds["OUT"] = http.StatusBadGateway, "Receive" })
	f.clock.Pass(time.Hour)
	f.want(t, "OUT", "406/110")
	testutil.Until(t, "the refresh has failed", func() bool { return len(f.client.Problems()) == 1 })
	for fallback, want := range map[string]string{"": "receive", "drop": "drop", "REJECT": "503/999"} {
		f.Config = receiptcheck.Config{Fallback: fallback}.Settled(true)
		f.want(t, "OUT", "406/110")
		f.want(t, "DROP", want)
	}
	f.stroom.Change(func(s *teststroom.State) { s.Fails = 0 })
	testutil.Until(t, "the answer is refreshed", func() bool {
		f.clock.Pass(time.Second)
		return f.outcome("OUT") == "receive" && len(f.client.Problems()) == 0
	})
}

func TestASlowStroomIsWaitedForTwiceAndThenProbed(t *testing.T) {
	f := start(t, feedstatus.DefaultConfig(), 500*time.Millisecond)
	f.stroom.Hang(true)
	for _, feed := range []string{"OUT", "IN"} {
		testutil.Until(t, "the fallback applies", func() bool { return f.outcome(feed) == "receive" })
	}
	f.Wait = time.Hour // nobody waits from here on
	for i := range 100 {
		f.want(t, fmt.Sprint("NEW", i), "receive")
	}
	if calls := f.stroom.Calls(feedstatus.PathV2); len(calls) > 10 {
		t.Errorf("a Stroom that hangs got %d calls", len(calls))
	}
	f.Config.Fallback = "DROP"
	f.want(t, "UNASKED", "503/999")
	f.stroom.Hang(false)
	testutil.Until(t, "the late answer counts", func() bool { return f.outcome("OUT") == "406/110" })
}

func TestOneSlowFeedOrAnOldFailureCostsOtherFeedsNothing(t *testing.T) {
	for _, slow := range [][]string{{"A"}, {"A", "B"}} {
		f := start(t, feedstatus.DefaultConfig(), 500*time.Millisecond)
		f.stroom.Hang(true)
		for _, feed := range slow {
			testutil.Until(t, "the fallback applies", func() bool { return f.outcome(feed) == "receive" })
		}
		if f.stroom.Hang(false); len(slow) > 1 {
			f.clock.Pass(time.Hour)
		}
		f.Wait = testutil.Patience
		f.want(t, "OUT", "406/110")
	}
}

func TestAnOldDropIsAskedAboutAgainBeforeDataIsDropped(t *testing.T) {
	f := start(t, feedstatus.DefaultConfig(), testutil.Patience)
	f.want(t, "DROP", "drop")
	f.stroom.Change(func(s *teststroom.State) { s.Feeds["DROP"] = "Receive" })
	f.clock.Pass(time.Hour)
	f.want(t, "DROP", "receive")
}

func TestARequestThatHasUsedUpItsWaitIsSentAgain(t *testing.T) {
	f := start(t, feedstatus.DefaultConfig(), testutil.Patience)
	f.Wait = 0
	f.stroom.Hang(true)
	for _, f.Config.Fallback = range []string{"DROP", "RECEIVE"} {
		f.want(t, "OUT", "503/999")
	}
}

func TestAnOperatorsQuestionGivesStroomNothingToMakeAFeedFrom(t *testing.T) {
	f := start(t, feedstatus.DefaultConfig(), testutil.Patience)
	var item meta.Map
	item.Set("Feed", "DROP")
	if v := f.Check(&receiptcheck.Request{Trial: true}, item); !v.Drop || f.stroom.Calls(feedstatus.PathV2)[0] != `{"feedName":"DROP"}` {
		t.Errorf("%+v after %q", v, f.stroom.Calls(feedstatus.PathV2))
	}
}
