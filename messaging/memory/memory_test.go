package memory_test

import (
	"context"
	"errors"
	"testing"

	"feedgate/internal/budget"
	"feedgate/messaging/memory"
)

func TestMessagingLeavesHalfOfAShareAndOneAccountHalfOfThat(t *testing.T) {
	const most = 1 << 20
	share := budget.NewShare(4 * most)
	pool := memory.NewPool(share)
	now, cancel := context.WithCancel(t.Context()) // so that nothing waits
	cancel()
	take := func(account string, n int, want error) *memory.Hold {
		t.Helper()
		hold := pool.Hold(account)
		if err := hold.Take(now, n); !errors.Is(err, want) {
			t.Fatalf("%s takes %d: %v, want %v", account, n, err, want)
		}
		return hold
	}
	take("a", memory.Free+most+1, memory.ErrTooLarge)
	a := take("a", memory.Free+most, nil)
	take("a", memory.Free+1, memory.ErrFull)
	b := take("b", memory.Free+most, nil)
	take("c", memory.Free+1, memory.ErrFull)
	take("c", memory.Free, nil)
	if err := share.Take(now, "a sender to /datafeed", 2*most); err != nil {
		t.Fatal(err)
	}
	a.Give(100)
	take("c", memory.Free+100, nil).Release()
	a.Release()
	b.Release()
	if used := share.Stats().Used; used != 2*most {
		t.Errorf("%d bytes are still charged", used-2*most)
	}
}
