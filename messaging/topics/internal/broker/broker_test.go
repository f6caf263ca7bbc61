package broker

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"feedgate/test/testcluster"
	"feedgate/test/testutil"
)

func TestServersThatHaveMetMakeAStreamWithoutOneOfThem(t *testing.T) {
	routes := []string{testcluster.Address(t), testcluster.Address(t), testcluster.Address(t)}
	var all []*Broker
	for i, address := range routes {
		b, err := Start(Options{
			Name: fmt.Sprint("n", i), Dir: t.TempDir(), Logger: slog.New(slog.DiscardHandler), Cluster: "test", Listen: address, Routes: routes,
		})
		testutil.Must(t, err)
		t.Cleanup(b.Close)
		all = append(all, b)
	}
	meet := func(b *Broker, reached int) int {
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		defer cancel()
		return b.Meet(ctx, reached)
	}
	testutil.Until(t, "JetStream has a leader that knows both others", func() bool {
		return slices.ContainsFunc(all, func(b *Broker) bool {
			state, err := b.State()
			return err == nil && state.Leads && len(state.Others) == 2
		})
	})
	for _, b := range all {
		testutil.Until(t, "the servers have met", func() bool { return meet(b, 3) == 3 })
	}
	all[0].Close()

	if met := meet(all[2], 1); met != 1 {
		t.Errorf("a server that reaches nobody has met %d", met)
	}
	if met := meet(all[2], 3); met > 2 {
		t.Errorf("%d servers answered, and two are running", met)
	}
	streams, err := all[2].Conn.JetStream(nats.MaxWait(time.Second))
	testutil.Must(t, err)
	testutil.Until(t, "two servers make a stream of three replicas", func() bool {
		_, err := streams.AddStream(&nats.StreamConfig{Name: "s", Replicas: 3})
		return err == nil
	})
}
