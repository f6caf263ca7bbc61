package httpserver_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"feedgate/internal/httpserver"
	"feedgate/internal/units"
	"feedgate/test/testutil"
)

// multiplex opens a cleartext HTTP/2 connection that takes no byte of any reply's body, and begins requests on it.
func (s running) multiplex(t *testing.T, streams int, path string) {
	c := s.dial(t)
	c.send(http2.ClientPreface)
	frames := http2.NewFramer(c, nil)
	must(t, frames.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize}))
	go func() { _, _ = io.Copy(io.Discard, c) }()
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for i := range streams {
		block.Reset()
		for _, field := range [][2]string{{":method", "POST"}, {":scheme", "http"}, {":authority", "x"}, {":path", path}} {
			must(t, encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]}))
		}
		if frames.WriteHeaders(http2.HeadersFrameParam{StreamID: uint32(2*i + 1), BlockFragment: block.Bytes(), EndHeaders: true}) != nil {
			return // the server may cut a flood off
		}
	}
}

func TestNoPeerHoldsAConnectionByKeepingSilent(t *testing.T) {
	config := httpserver.DefaultConfig()
	config.HeaderTimeout, config.IdleTimeout = units.Duration(100*time.Millisecond), units.Duration(100*time.Millisecond)
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/read":
			_, _ = io.Copy(io.Discard, r.Body)
		case "/proven":
			_ = httpserver.Proven(r, "a")
		case "/endless":
			for block, err := make([]byte, 1<<20), error(nil); err == nil; {
				_, err = w.Write(block)
			}
		}
		fmt.Fprint(w, "done")
	})
	announce := func(start string) func(*testing.T, running) {
		return func(t *testing.T, s running) {
			s.dial(t).send(start + " HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n")
		}
	}
	cases := map[string]func(*testing.T, running){"OPTIONS *": announce("OPTIONS *")}
	for _, path := range []string{"/read", "/unread", "/proven", "/endless"} {
		cases["HTTP/1 "+path] = announce("POST " + path)
		cases["HTTP/2 "+path] = func(t *testing.T, s running) { s.multiplex(t, 1, path) }
	}
	for name, hold := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, config, handler)
			hold(t, s)
			testutil.Until(t, "a later connection is served", func() bool { return s.get(nil, "/") == "200 done" })
			testutil.Until(t, "none is open", func() bool { return s.Stats().Open == 0 })
			testutil.Until(t, "all is given back", func() bool { return s.memory.Lobby.Stats().Used+s.memory.Proven.Stats().Used == 0 })
		})
	}
}

func TestStrangersWhoFillTheLobbyKeepNobodyOut(t *testing.T) {
	config := httpserver.DefaultConfig()
	config.HeaderTimeout = units.Duration(time.Hour)
	var provenHeld atomic.Int32
	s := start(t, config, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/proven" && httpserver.Proven(r, "a") == nil {
			provenHeld.Add(1)
			defer provenHeld.Add(-1)
		}
		_, _ = io.Copy(io.Discard, r.Body)
	}))
	s.dial(t).send("POST /proven HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n")
	testutil.Until(t, "the proven upload is open", func() bool { return provenHeld.Load() == 1 })
	s.multiplex(t, 200, "/?"+strings.Repeat("a&", 1000))
	for range 20 {
		_, _ = io.WriteString(s.dial(t), "GET / HTTP/1.1\r\nUnfinished: "+strings.Repeat("a", 30<<10))
	}
	testutil.Until(t, "the lobby has overflowed", func() bool { return s.memory.Lobby.Stats().Refused > 0 })
	testutil.Until(t, "a newcomer is served", func() bool { return s.get(nil, "/") == "200 " })
	if lobby := s.memory.Lobby.Stats(); lobby.Used > lobby.Size || provenHeld.Load() != 1 {
		t.Errorf("the lobby is %+v, and %d proven uploads are open", lobby, provenHeld.Load())
	}
}

func TestASilentStrangerGivesUpItsPlace(t *testing.T) {
	t.Parallel()
	config := httpserver.DefaultConfig()
	config.MaxConnections, config.HeaderTimeout = 1, units.Duration(time.Hour)
	s := start(t, config, describe{})
	s.dial(t).send("OPTIONS * HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n")
	testutil.Until(t, "another is served", func() bool { return strings.HasPrefix(s.get(nil, "/"), "200") })
}
