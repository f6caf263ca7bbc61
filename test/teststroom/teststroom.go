// Package teststroom is a destination on loopback that takes aggregates as Stroom does, or refuses them as a test says.
package teststroom

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"feedgate/internal/meta"
	"feedgate/node/localcluster"
	"feedgate/test/testutil"
)

// Item is one item of an aggregate.
type Item struct {
	Meta meta.Map
	Data []byte
}

// Rule answers an aggregate and returns true, or returns false to have it accepted.
type Rule func(w http.ResponseWriter, r *http.Request, items []Item) (answered bool)

// Stroom is safe for concurrent use.
type Stroom struct {
	URL  string
	rule atomic.Pointer[Rule]

	mu         sync.Mutex
	items      []Item
	aggregates int
}

// Start returns one that follows a rule, which may be nil, until the test ends.
func Start(t testing.TB, rule Rule) *Stroom {
	s := &Stroom{}
	s.Follow(rule)
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	s.URL = server.URL
	return s
}

// Follow replaces the rule.
func (s *Stroom) Follow(rule Rule) { s.rule.Store(&rule) }

// Down answers everything as a balancer does whose servers are gone.
func Down(w http.ResponseWriter, _ *http.Request, _ []Item) bool {
	w.WriteHeader(http.StatusServiceUnavailable)
	return true
}

// Refuse answers with an HTTP status and Stroom's code.
func Refuse(w http.ResponseWriter, status, code int, reason string) bool {
	w.Header().Set("Stroom-Status", strconv.Itoa(code))
	http.Error(w, reason, status)
	return true
}

// ByFeed has the feed HELD fail for now, and the feed REFUSED for good.
func ByFeed(w http.ResponseWriter, r *http.Request, items []Item) bool {
	switch r.Header.Get("Feed") {
	case "HELD":
		return Down(w, r, items)
	case "REFUSED":
		return Refuse(w, http.StatusNotAcceptable, 110, "feed not receiving")
	}
	return false
}

func (s *Stroom) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var items []Item
	body, err := io.ReadAll(r.Body)
	var archive *zip.Reader
	if err == nil {
		archive, err = zip.NewReader(bytes.NewReader(body), int64(len(body)))
	}
	if err == nil {
		err = localcluster.EachInZip(archive, func(item localcluster.Item) { items = append(items, Item{item.Meta, item.Data}) })
	}
	if err != nil {
		Refuse(w, http.StatusInternalServerError, 999, err.Error())
		return
	}
	if rule := *s.rule.Load(); rule != nil && rule(w, r, items) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.items = append(s.items, items...)
	s.aggregates++
	w.Header().Set("Stroom-Status", "0")
	fmt.Fprintf(w, "stroom-receipt-%d\n", s.aggregates)
}

// Items returns those that were accepted, in order.
func (s *Stroom) Items() []Item {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.items)
}

// Times returns how often each receipt id has been accepted.
func (s *Stroom) Times() map[string]int {
	times := map[string]int{}
	for _, item := range s.Items() {
		times[item.Meta.Get("ReceiptId")]++
	}
	return times
}

// Await waits until an item has been accepted for each receipt id, and requires its data in every copy.
func (s *Stroom) Await(t testing.TB, sent map[string]string) {
	t.Helper()
	testutil.Until(t, fmt.Sprint("the destination has all ", len(sent), " items"), func() bool {
		missing := maps.Clone(sent)
		for _, item := range s.Items() {
			id := item.Meta.Get("ReceiptId")
			if data, wanted := sent[id]; wanted && data != string(item.Data) {
				t.Fatalf("%s arrived as %d bytes %.40q, and was sent as %d bytes %.40q", id, len(item.Data), item.Data, len(data), data)
			}
			delete(missing, id)
		}
		return len(missing) == 0
	})
}
