package forward_test

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"
)

// stroom is an HTTP destination that accepts whatever its rule does not answer.
type stroom struct {
	*httptest.Server
	mu       sync.Mutex
	rule     func(http.ResponseWriter, *http.Request) (answered bool)
	ids      []string
	headers  []http.Header // of accepted requests
	requests int
}

func newStroom(t testing.TB) *stroom {
	s := unstartedStroom(t)
	s.Start()
	return s
}

func unstartedStroom(t testing.TB) *stroom {
	s := &stroom{}
	s.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		rule := s.rule
		s.requests++
		s.mu.Unlock()
		if rule != nil && rule(w, r) {
			return
		}
		body, err := io.ReadAll(r.Body)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		ids, err := receipts(body)
		if err != nil {
			t.Errorf("a request ended well, but is no aggregate: %v", err)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.ids, s.headers = append(s.ids, ids...), append(s.headers, r.Header)
	}))
	s.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	t.Cleanup(s.Close)
	return s
}

func (s *stroom) set(rule func(http.ResponseWriter, *http.Request) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rule = rule
}

// refuse answers one feed, or all if it is "", with a failure.
func (s *stroom) refuse(feed string, httpStatus, stroomStatus int) {
	s.set(func(w http.ResponseWriter, r *http.Request) bool {
		if feed != "" && r.Header.Get("Feed") != feed {
			return false
		}
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Stroom-Status", strconv.Itoa(stroomStatus))
		w.Header().Set("Stroom-Error", "Stroom Status "+strconv.Itoa(stroomStatus)+" - not today")
		w.WriteHeader(httpStatus)
		return true
	})
}

// accepted returns the receipt ids in the order of their arrival.
func (s *stroom) accepted() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.ids)
}

func (s *stroom) tries() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.requests
}

func (s *stroom) header(i int) http.Header {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.headers[i]
}

// deadStroom owns its port, but is unreachable: its certificate is not trusted.
func deadStroom(t testing.TB) string {
	s := unstartedStroom(t)
	s.StartTLS()
	return s.URL
}
