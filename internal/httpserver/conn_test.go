package httpserver_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"feedgate/internal/httpserver"
	"feedgate/internal/units"
	"feedgate/test/testutil"
)

type rawClient struct {
	net.Conn
	t       *testing.T
	replies *bufio.Reader
}

func (s running) dial(t *testing.T) rawClient {
	conn, err := net.Dial("tcp", s.address)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(testutil.Patience)))
	return rawClient{conn, t, bufio.NewReader(conn)}
}

func post(path, body string) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s", path, len(body), body)
}

func (c rawClient) send(text string) {
	c.t.Helper()
	_, err := io.WriteString(c, text)
	must(c.t, err)
}

func (c rawClient) expect(want string) {
	c.t.Helper()
	reply, err := http.ReadResponse(c.replies, nil)
	must(c.t, err)
	if got, err := io.ReadAll(reply.Body); string(got) != want || err != nil {
		c.t.Fatalf("got %d bytes, %.40q, %v; want %d bytes, %.40q", len(got), got, err, len(want), want)
	}
}

func (c rawClient) expectClosed() {
	c.t.Helper()
	if _, err := io.ReadAll(c.replies); os.IsTimeout(err) {
		c.t.Fatal("the connection was kept")
	}
}

func echoUnwatched(w http.ResponseWriter, r *http.Request) {
	httpserver.IgnoreHangUp(r)
	body, _ := io.ReadAll(r.Body)
	_, _ = w.Write(body)
}

func TestUnwatchedRequestsLoseNoByte(t *testing.T) {
	c := start(t, httpserver.DefaultConfig(), http.HandlerFunc(echoUnwatched)).dial(t)
	var bodies []string
	for _, size := range []int{0, 1, 2, 1024, 4000, 4096, 4097, 1 << 20, 1} {
		bodies = append(bodies, strings.Repeat("abcdefg", size/7+1)[:size])
	}
	for _, body := range bodies {
		c.send(post("/", body))
		c.expect(body)
	}
	go func() { // all at once, without waiting for answers
		for _, body := range bodies {
			_, _ = io.WriteString(c, post("/", body))
		}
	}()
	for _, body := range bodies {
		c.expect(body)
	}
}

func TestTheNextRequestIsWatchedAgain(t *testing.T) {
	for _, first := range []string{"", "data"} {
		noticed := make(chan bool)
		c := start(t, httpserver.DefaultConfig(), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/" {
				echoUnwatched(w, r)
				return
			}
			_, _ = io.ReadAll(r.Body)
			select {
			case <-r.Context().Done():
				noticed <- true
			case <-time.After(testutil.Patience):
				noticed <- false
			}
		})).dial(t)
		c.send(post("/", first))
		c.expect(first)
		c.send(post("/wait", "data"))
		if must(t, c.Close()); !<-noticed {
			t.Errorf("after a body of %q, a hang-up went unnoticed", first)
		}
	}
}

func TestAUsedConnectionKeepsItsTimeouts(t *testing.T) {
	short, long := units.Duration(200*time.Millisecond), units.Duration(time.Hour)
	config := httpserver.DefaultConfig()
	config.HeaderTimeout, config.IdleTimeout = long, short
	c := start(t, config, http.HandlerFunc(echoUnwatched)).dial(t)
	c.send(post("/", "data"))
	c.expect("data")
	c.expectClosed()

	config.HeaderTimeout, config.IdleTimeout = 5*short, long
	c = start(t, config, http.HandlerFunc(echoUnwatched)).dial(t)
	c.send(post("/", "data"))
	c.expect("data")
	c.send("POST / HTTP/1.1\r\n")
	c.expectClosed()
}
