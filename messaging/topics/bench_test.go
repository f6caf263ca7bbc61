package topics_test

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"feedgate/auth/authority"
	"feedgate/internal/budget"
	"feedgate/messaging/argo"
	"feedgate/messaging/memory"
	"feedgate/messaging/topics"
	"feedgate/test/topicstest"
)

const (
	publishers = 64
	benchUsers = `{"users": [{"name": "u", "project": "p", "token": "bench", "roles": ["publisher"]}],
		"roles": [{"resource": "topics:publish", "roles": ["publisher"]}]}`
)

// BenchmarkArgoAgainstJetStream has 64 publishers, spread over three nodes, each wait for the acknowledgement of one
// 1 KiB message before it sends the next. They take turns through ARGO over TCP, and on the nodes' own in-process
// connections to the same stream. Run it with -benchtime 5x: a round is two seconds each way.
func BenchmarkArgoAgainstJetStream(b *testing.B) {
	nodes, ctx, data := topicstest.Start(b, 3), b.Context(), make([]byte, 1024)
	rand.Read(data)
	topic := must(nodes[0].Engine.Ensure(ctx, "p.t"))
	must(0, nodes[0].Store.Put(ctx, "argo.json", []byte(benchUsers), time.Now(), 0, ""))
	must(0, nodes[0].Engine.SetTopicACL(ctx, topic, []string{"u"}))
	var direct, routed []func() error
	for i, n := range nodes {
		must(0, n.Engine.CatchUp(ctx))
		js, subject := n.Engine.Direct(topic)
		address := serveArgo(b, n)
		for p := i; p < publishers; p += len(nodes) {
			direct = append(direct, func() error { _, err := js.Publish(ctx, subject, data); return err })
			routed = append(routed, argoPublisher(b, address, data))
		}
	}
	var directCount, routedCount, directTime, routedTime float64
	for b.Loop() {
		count, seconds := drive(b, direct)
		directCount, directTime = directCount+count, directTime+seconds
		count, seconds = drive(b, routed)
		routedCount, routedTime = routedCount+count, routedTime+seconds
	}
	if stored := must(nodes[0].Engine.Bounds(ctx, topic)); stored != (topics.Bounds{Oldest: stored.Oldest, Next: uint64(directCount + routedCount)}) {
		b.Fatalf("%.0f were acknowledged, and %d stored", directCount+routedCount, stored.Next)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(directCount/directTime, "direct/s")
	b.ReportMetric(routedCount/routedTime, "argo/s")
	b.ReportMetric(routedCount/routedTime/(directCount/directTime), "ratio")
}

func serveArgo(b *testing.B, n *topicstest.Node) (address string) {
	server := httptest.NewServer(argo.New(argo.Options{
		Memory: memory.NewPool(budget.New(192 << 20).Proven),
		Config: argo.DefaultConfig(), Engine: n.Engine, View: n.Store.View, Ready: n.Cluster.Ready,
		Authorizer: authority.New(authority.Options{View: n.Store.View}),
		Client:     func(r *http.Request) netip.Addr { return netip.MustParseAddrPort(r.RemoteAddr).Addr() },
	}))
	b.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// argoPublisher speaks just enough HTTP to leave the processors to the nodes.
func argoPublisher(b *testing.B, address string, data []byte) func() error {
	conn := must(net.Dial("tcp", address))
	b.Cleanup(func() { _ = conn.Close() })
	body := fmt.Sprintf(`{"messages":[{"data":%q}]}`, base64.StdEncoding.EncodeToString(data))
	request := fmt.Appendf(nil, "POST /v1/projects/p/topics/t:publish HTTP/1.1\r\nHost: x\r\nx-api-key: bench\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
	replies := bufio.NewReader(conn)
	return func() error {
		if _, err := conn.Write(request); err != nil {
			return err
		}
		if status, err := replies.ReadSlice('\n'); !bytes.HasPrefix(status, []byte("HTTP/1.1 200")) {
			return fmt.Errorf("the reply is %q (%w)", status, err)
		}
		for length := 0; ; {
			line, err := replies.ReadSlice('\n')
			if value, found := bytes.CutPrefix(line, []byte("Content-Length:")); found {
				length, err = strconv.Atoi(string(bytes.TrimSpace(value)))
			}
			if err != nil {
				return err
			} else if len(line) == 2 {
				_, err := replies.Discard(length)
				return err
			}
		}
	}
}

func drive(b *testing.B, publishers []func() error) (count, seconds float64) {
	var acknowledged atomic.Int64
	var group sync.WaitGroup
	start := time.Now()
	for _, publish := range publishers {
		group.Go(func() {
			for ; time.Since(start) < 2*time.Second; acknowledged.Add(1) {
				if err := publish(); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	return float64(acknowledged.Load()), time.Since(start).Seconds()
}
