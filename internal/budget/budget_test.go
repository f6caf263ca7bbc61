package budget_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"feedgate/internal/budget"
)

func TestOneHolderCannotTakeWhatAnotherNeeds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := budget.NewShare(100)
		for _, step := range []struct {
			holder string
			n      int64
			want   error
		}{{"a", 51, budget.ErrFull}, {"a", 50, nil}, {"a", 1, budget.ErrFull}, {"b", 40, budget.ErrFull}, {"b", 38, nil}, {"c", 6, nil}} {
			if err := s.Take(t.Context(), step.holder, step.n); !errors.Is(err, step.want) {
				t.Fatalf("Take(%s, %d) = %v, want %v", step.holder, step.n, err, step.want)
			}
		}
		if got, want := s.Stats(), (budget.Stats{Size: 100, Used: 94, Refused: 3}); got != want {
			t.Fatalf("Stats() = %+v, want %+v", got, want)
		}
	})
}

func TestTakeWaitsForBytesToBeGivenBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := budget.NewShare(100)
		if err := s.Take(t.Context(), "a", 50); err != nil {
			t.Fatal(err)
		}
		took := make(chan error)
		go func() { took <- s.Take(t.Context(), "a", 30) }()
		synctest.Wait()
		s.Give("a", 50)
		if err := <-took; err != nil || s.Stats().Used != 30 {
			t.Fatalf("Take() = %v with %+v, want 30 bytes in use", err, s.Stats())
		}
	})
}

type evicted chan struct{}

func (e evicted) Evict() { close(e) }

func TestAFullLobbyEvictsWhoHasHeldMostForLongest(t *testing.T) {
	lobby, now := budget.NewLobby(1000), time.Now()
	guest := func() *budget.Guest { return &budget.Guest{Holder: make(evicted)} }
	slight, small, large, newcomer := guest(), guest(), guest(), guest()
	if !lobby.Hold(slight, 1, now.Add(-time.Hour)) || !lobby.Hold(small, 399, now) || !lobby.Hold(large, 600, now) || lobby.Hold(newcomer, 1, now) {
		t.Fatalf("while its guests are new, the lobby is %+v", lobby.Stats())
	}
	if now = now.Add(time.Second); !lobby.Hold(newcomer, 1, now) || lobby.Hold(large, 1, now) || lobby.Stats().Used != 401 {
		t.Fatalf("a second later, the lobby is %+v", lobby.Stats())
	}
	<-large.Holder.(evicted)
}
