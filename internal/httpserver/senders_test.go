package httpserver_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"feedgate/internal/budget"
	"feedgate/internal/httpserver"
	"feedgate/internal/units"
	"feedgate/test/testcert"
	"feedgate/test/testutil"
)

// multiplexer returns a client whose requests share one cleartext HTTP/2 connection.
func multiplexer(t *testing.T) *http.Client {
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport}
}

// upload begins a request. finish ends its body, and returns the reply's text or the error's.
func (s running) upload(t *testing.T, client *http.Client, path string) (body io.Writer, finish func() string) {
	r, w := io.Pipe()
	t.Cleanup(func() { _ = w.Close() })
	result := make(chan string, 1)
	go func() {
		reply, err := client.Post("http://"+s.address+path, "", r)
		if err != nil {
			result <- err.Error()
			return
		}
		defer reply.Body.Close()
		text, _ := io.ReadAll(reply.Body)
		result <- string(text)
	}()
	return w, func() string {
		_ = w.Close()
		return <-result
	}
}

// takeBody is what a handler does for a sender that it has proven.
func takeBody(w http.ResponseWriter, r *http.Request) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
	n, err := io.Copy(io.Discard, r.Body)
	fmt.Fprint(w, n, err)
}

func TestABurstOfHandshakesCutsNobodyOff(t *testing.T) {
	ca := testcert.NewCA(t)
	s := start(t, withTLS(t, ca), describe{})
	config := ca.ClientConfig().Clone()
	config.ServerName, config.NextProtos = "127.0.0.1", nil
	conns := make([]net.Conn, 200)
	for i := range conns {
		c, err := tls.Dial("tcp", s.address, config)
		must(t, err)
		defer c.Close()
		conns[i] = c
	}
	for i, c := range conns {
		fmt.Fprint(c, "GET / HTTP/1.1\r\nHost: x\r\n\r\n")
		if line, err := bufio.NewReader(c).ReadString('\n'); !strings.Contains(line, "200") {
			t.Fatalf("connection %d got %q, %v", i, line, err)
		}
	}
}

func TestSignedBodiesAreNotChargedForWhatHasBeenRead(t *testing.T) {
	var pieces atomic.Int64
	s := start(t, httpserver.DefaultConfig(), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for piece := make([]byte, httpserver.UnprovenBuffer); ; pieces.Add(1) {
			if _, err := io.ReadFull(r.Body, piece); err != nil {
				fmt.Fprint(w, err)
				return
			}
			httpserver.Moved(r)
		}
	}))
	const senders, each = 8, 20 // the lobby has room for three full flow-control windows
	var finishes []func() string
	for i := range int64(senders) {
		body, finish := s.upload(t, multiplexer(t), "/")
		_, err := body.Write(make([]byte, each*httpserver.UnprovenBuffer))
		must(t, err)
		testutil.Until(t, "it has all been read", func() bool { return pieces.Load() == (i+1)*each })
		finishes = append(finishes, finish)
	}
	for i, finish := range finishes {
		if got := finish(); got != "EOF" {
			t.Errorf("upload %d: %s", i, got)
		}
	}
}

func TestABodyOutlastsASlowCheckOfItsCredential(t *testing.T) {
	t.Parallel()
	config := httpserver.DefaultConfig()
	config.HeaderTimeout = units.Duration(300 * time.Millisecond)
	judged := make(chan struct{})
	s := start(t, config, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(3 * config.HeaderTimeout.Std())
		close(judged)
		takeBody(w, r)
	}))
	body, finish := s.upload(t, multiplexer(t), "/")
	<-judged
	fmt.Fprint(body, "data")
	if got := finish(); got != "4 <nil>" {
		t.Error(got)
	}
}

func TestAnUnreadReplySparesTheUploadsOnItsConnection(t *testing.T) {
	t.Parallel()
	config := httpserver.DefaultConfig()
	config.IdleTimeout = units.Duration(500 * time.Millisecond)
	proven, ended := make(chan error), make(chan struct{})
	s := start(t, config, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			proven <- httpserver.Proven(r, "a")
			takeBody(w, r)
			return
		}
		defer close(ended)
		for block, err := make([]byte, 1<<20), error(nil); err == nil; {
			_, err = w.Write(block)
		}
	}))
	client := multiplexer(t)
	body, finish := s.upload(t, client, "/")
	must(t, <-proven)
	unread, err := client.Get("http://" + s.address)
	must(t, err)
	defer unread.Body.Close()
	<-ended
	fmt.Fprint(body, "data")
	if got := finish(); got != "4 <nil>" {
		t.Error(got)
	}
}

func TestARequestCanBeChargedToAPartOfTheBudget(t *testing.T) {
	part, proven := budget.NewShare(1<<20), make(chan error)
	s := start(t, httpserver.DefaultConfig(), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		proven <- httpserver.ProvenIn(r, part, "a")
		takeBody(w, r)
	}))
	_, finish := s.upload(t, multiplexer(t), "/")
	if must(t, <-proven); part.Stats().Used == 0 || s.memory.Proven.Stats().Used != 0 {
		t.Errorf("the part is %+v, and the whole %+v", part.Stats(), s.memory.Proven.Stats())
	}
	finish()
	testutil.Until(t, "all is given back", func() bool { return part.Stats().Used == 0 })
}
