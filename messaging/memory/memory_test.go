package memory_test

import (
	"context"
	"errors"
	"strconv"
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
	take("a", memory.Free, nil)
	a.Give(100)
	take("a", memory.Free+100, nil).Release()
	holds := []*memory.Hold{a}
	for account := range 100 {
		hold := pool.Hold(strconv.Itoa(account))
		for hold.Take(now, 1000) == nil {
		}
		holds = append(holds, hold)
	}
	if used := share.Stats().Used; used <= most || used > 2*most {
		t.Errorf("many accounts hold %d bytes of %d", used, 4*most)
	}
	for _, hold := range holds {
		hold.Release()
	}
	if used := share.Stats().Used; used != 0 {
		t.Errorf("%d bytes are still charged", used)
	}
}
