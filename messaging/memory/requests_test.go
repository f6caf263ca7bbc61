package memory_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"testing"

	"feedgate/internal/budget"
	"feedgate/internal/httpserver"
	"feedgate/messaging/memory"
	"feedgate/test/testutil"
)

func TestWaitingRequestsLeaveHalfOfTheShareToDatafeed(t *testing.T) {
	const projects, each = 4, 20
	node := budget.New(32 << 20)
	node.Proven = budget.NewShare(2 << 20)
	pool, admitted := memory.NewPool(node.Proven), make(chan error)
	logger, _ := testutil.NewLogger(t)
	server, err := httpserver.New(httpserver.DefaultConfig(), http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		admitted <- pool.Admit(r, r.URL.Path)
		<-t.Context().Done()
	}), node, logger)
	if err != nil {
		t.Fatal(err)
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	testutil.Go(t, func(ctx context.Context) error { return server.Serve(ctx, l) })
	for i := range projects * each {
		conn, err := net.Dial("tcp", l.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		_, _ = fmt.Fprintf(conn, "GET /%d HTTP/1.1\r\nHost: x\r\n\r\n", i%projects)
	}
	for range projects * each {
		if err := <-admitted; err != nil && !errors.Is(err, memory.ErrFull) {
			t.Error(err)
		}
	}
	if got := node.Proven.Stats(); got.Used == 0 || got.Used > got.Size/2 {
		t.Errorf("the share is %+v", got)
	}
}
