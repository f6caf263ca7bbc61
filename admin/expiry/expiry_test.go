package expiry

import (
	"fmt"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"feedgate/store/identity"
	"feedgate/test/testcluster"
	"feedgate/test/testutil"
)

const year = 365 * 24 * time.Hour

func TestOneClockDoesNotDecideWhatHasExpired(t *testing.T) {
	nodes, ctx := testcluster.Start(t, 3), testcluster.Context(t)
	var fast *Cleaner
	leader := testcluster.Leader(t, nodes)
	for _, n := range nodes {
		o := Options{
			Cluster: n.Cluster, Store: n.Store, Identity: identity.Options{OwnerMetaKey: "AccountId"}, After: time.Second,
			ClockFile: filepath.Join(t.TempDir(), "clock"), Now: time.Now, Logger: n.Options.Logger,
		}
		if n == leader {
			o.Now = func() time.Time { return time.Now().Add(year) }
			fast = New(o)
		} else {
			New(o)
		}
	}
	for name, expiry := range map[string]time.Duration{"live.json": year / 2, "spent.json": -time.Hour} {
		file := fmt.Appendf(nil, `{"dataFeedIdentities": [{"type": "CERTIFICATE_DN", "certificateDn": "CN=a",
			"expiryDateEpochMs": %d, "streamMetaData": {"AccountId": "a"}}]}`, time.Now().Add(expiry).UnixMilli())
		if err := leader.Store.Put(ctx, name, file, time.Now(), 0, "test"); err != nil {
			t.Fatal(err)
		}
	}
	testutil.Until(t, "the spent file is removed", func() bool {
		if now, agreed := fast.agreedTime(ctx); agreed && time.Until(now) > time.Hour {
			t.Fatalf("the agreed time is %s", now)
		}
		if fast.sweep(ctx); fast.Cluster.Status().Role != "leader" {
			t.Skip("the node with the fast clock no longer leads")
		}
		return leader.Store.State().File("spent.json").Deleted
	})
	if leader.Store.State().File("live.json").Deleted {
		t.Error("a live file was removed")
	}
}

func TestAJumpForwardIsNotBelievedEvenAfterARestart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "clock")
	synctest.Test(t, func(t *testing.T) {
		var off time.Duration
		system := func() time.Time { return time.Now().Add(off) }
		clock := openSteadyClock(path, system)
		expect := func(ahead time.Duration) {
			t.Helper()
			if got := time.Until(clock.now()); got != ahead {
				t.Fatalf("the clock is %s ahead, want %s", got, ahead)
			}
		}
		off = year
		time.Sleep(10 * time.Minute)
		expect(time.Minute)
		if err := clock.save(); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Hour)
		clock = openSteadyClock(path, system)
		expect(-59 * time.Minute)
		off = -year
		expect(-year)
		off = 0
		time.Sleep(10 * time.Hour)
		expect(0)
	})
}
