package forward_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"feedgate/forward"
	"feedgate/internal/units"
	"feedgate/test/disktest"
	"feedgate/test/testutil"
)

// judge answers each aggregate by the receipt ids in it and its size. A status of 0 accepts it, and -1 hangs up.
func (s *stroom) judge(verdict func(ids []string, size int) (httpStatus, stroomStatus int)) {
	s.set(func(w http.ResponseWriter, r *http.Request) bool {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		ids, _ := receipts(body)
		status, code := verdict(ids, len(body))
		if status < 0 {
			panic(http.ErrAbortHandler)
		} else if code != 0 {
			w.Header().Set("Stroom-Status", strconv.Itoa(code))
		}
		if status != 0 {
			w.WriteHeader(status)
		}
		return status != 0
	})
}

func refusing(id string, httpStatus, stroomStatus int) func([]string, int) (int, int) {
	return func(ids []string, _ int) (int, int) {
		if slices.Contains(ids, id) {
			return httpStatus, stroomStatus
		}
		return 0, 0
	}
}

func (n *node) putEach(feed string, size int, ids ...string) {
	for _, id := range ids {
		n.put(feed, id, size)
	}
}

func TestARefusalOfTheContentIsNarrowedToTheItemAtFault(t *testing.T) {
	for _, refusal := range [][2]int{{413, 0}, {413, 410}, {406, 0}, {406, 200}, {500, 400}} {
		for _, bad := range []string{"a", "d", "g"} {
			n, server, all := newNode(t).slow(), newStroom(t), strings.Fields("a b c d e f g")
			server.judge(refusing(bad, refusal[0], refusal[1]))
			n.addHTTP("stroom", server.URL)
			n.open().putEach("A", 5000, all...)
			if err := n.tryDrain(); !errors.Is(err, forward.ErrSetAside) {
				t.Fatal(refusal, err)
			}
			expect(t, server.accepted(), slices.DeleteFunc(all, func(id string) bool { return id == bad })...)
			failed, s := n.failed(), n.status("stroom")
			expect(t, delivered(t, filepath.Dir(failed[0].File)), bad)
			if failed[0].HTTPStatus != refusal[0] || s.DeliveredItems != 6 || s.MaxAggregateBytes != 0 || server.tries() > 8 { // one from the log, and seven that halve it
				t.Fatalf("%v, after %d tries: %+v, %+v", refusal, server.tries(), failed, s)
			}
		}
	}
}

func TestASizeThatWasTooLargeIsRemembered(t *testing.T) {
	n, server := newNode(t).slow(), newStroom(t)
	var refusals atomic.Int32
	server.judge(func(_ []string, size int) (int, int) {
		if size > 10_000 {
			refusals.Add(1)
			return 413, 0
		}
		return 0, 0
	})
	n.addHTTP("stroom", server.URL)
	n.open().run().putEach("A", 3000, strings.Fields("a b c d e f g h")...)
	n.drain()
	n.until("the size is known", "stroom", func(s forward.Status) bool { return s.MaxAggregateBytes > 6000 })
	before := refusals.Load()
	n.putEach("B", 3000, strings.Fields("i j k l m n o p")...)
	n.drain()
	if expect(t, server.accepted(), strings.Fields("a b c d e f g h i j k l m n o p")...); refusals.Load() != before {
		t.Fatalf("%d more aggregates were too large", refusals.Load()-before)
	}
}

// untilWithOthers keeps another feed flowing while it waits.
func (n *node) untilWithOthers(what string, holds func() bool) {
	testutil.Until(n.t, what, func() bool {
		n.put("OTHER", "other", 10)
		return holds()
	})
}

func TestAFailureThatLastsWhileOthersAreTakenIsPutDownToItsItem(t *testing.T) {
	for _, status := range []int{500, 502, 400, -1} {
		n, server := newNode(t), newStroom(t)
		server.judge(refusing("c", status, 0))
		n.addHTTP("stroom", server.URL)
		n.open().putEach("A", 10, "a", "b", "c", "d", "e")
		n.run().untilWithOthers("the rest of the feed arrives", func() bool { return slices.Contains(server.accepted(), "e") })
		expect(t, slices.DeleteFunc(server.accepted(), func(id string) bool { return id == "other" }), "a", "b", "d", "e")
		expect(t, delivered(t, filepath.Dir(n.failed()[0].File)), "c")
	}
}

func TestAnOutageAWrongKeyOrARateLimitSetsNothingAside(t *testing.T) {
	for _, c := range []struct {
		status, code int
		everything   bool
	}{{401, 313, false}, {401, 110, false}, {429, 0, false}, {503, 999, false}, {302, 0, false}, {508, 999, false}, {500, 999, true}, {502, 0, true}, {-1, 0, true}} {
		n, server := newNode(t), newStroom(t)
		var refusals atomic.Int32
		server.judge(func(ids []string, _ int) (int, int) {
			if slices.Contains(ids, "a") {
				refusals.Add(1)
			} else if !c.everything {
				return 0, 0
			}
			return c.status, c.code
		})
		n.addHTTP("stroom", server.URL)
		n.open().putEach("A", 10, "a", "b")
		n.run().untilWithOthers("it has failed often", func() bool { return refusals.Load() > 15 })
		held := slices.IndexFunc(n.failed(), func(f forward.Failure) bool { return f.Feed == "A" && f.Held && f.Items == 2 })
		if s := n.status("stroom"); s.FailedItems > 0 || held < 0 || len(files(n.failed()[held].File, ".zip")) != 1 {
			t.Fatalf("%+v: %+v, %+v", c, s, n.failed())
		}
	}
}

func TestADestinationThatFailsByChanceSetsNothingAside(t *testing.T) {
	for name, takes := range map[string]func(try int64) bool{
		"one request gets through an outage": func(try int64) bool { return try == 40 || try > 200 },
		"one of two back ends is dead":       func(try int64) bool { return rand.NewPCG(1, uint64(try)).Uint64()%2 == 0 },
	} {
		n, server := newNode(t), newStroom(t)
		var tries atomic.Int64
		server.judge(func([]string, int) (int, int) {
			if takes(tries.Add(1)) {
				return 0, 0
			}
			return 502, 0
		})
		n.quiet, n.config.Aggregator.MaxItems = true, 1
		n.addHTTP("stroom", server.URL)
		n.open()
		for i := range 120 {
			n.put(fmt.Sprint("F", i%10), fmt.Sprint(i), 10)
		}
		n.run().until("nothing waits", "stroom", func(s forward.Status) bool { return s.BacklogItems == 0 })
		if s := n.status("stroom"); s.FailedItems > 0 {
			t.Errorf("%s: %+v", name, s)
		}
	}
}

func TestHeldDataIsListedAndCanBeTriedSetAsideRedirectedOrDiscarded(t *testing.T) {
	n, server := newNode(t), newStroom(t)
	server.refuse("", 503, 999)
	n.config.Aggregator.MaxItems = 1
	n.addHTTP("stroom", server.URL).MaxRetryDelay = units.Duration(time.Hour)
	out := n.addDirectory("archive", "")
	n.open()
	for _, feed := range []string{"TRY", "ASIDE", "MOVE", "DROP"} {
		n.putEach(feed, 10, feed+"1", feed+"2")
	}
	n.run().until("all is held", "stroom", func(s forward.Status) bool { return s.HeldItems == 8 && s.BacklogItems == 8 })
	n.until("the archive has it", "archive", func(s forward.Status) bool { return s.DeliveredItems == 8 })
	ids := map[string]string{}
	for _, f := range n.failed() {
		if ids[f.Feed] = f.ID; !f.Held || f.Items != 2 || f.HTTPStatus != 503 || !strings.Contains(f.Message, "not today") {
			t.Fatalf("%+v", f)
		}
	}
	for _, f := range n.open().failed() { // a restart forgets only the cause
		if ids[f.Feed] != f.ID {
			t.Fatalf("after a restart: %+v", f)
		}
	}
	counts := func(count int, err error) {
		t.Helper()
		if count != 2 || err != nil {
			t.Fatal(count, err)
		}
	}
	counts(n.SetAside(ids["ASIDE"]))
	counts(n.RetryTo("archive", ids["MOVE"]))
	counts(n.Discard(ids["DROP"]))
	server.set(nil)
	_, err := n.Retry(ids["TRY"])
	must(t, err)
	if err := n.tryDrain(); !errors.Is(err, forward.ErrSetAside) {
		t.Fatal(err)
	}
	expect(t, server.accepted(), "TRY1", "TRY2")
	expect(t, delivered(t, out), strings.Fields("ASIDE1 ASIDE2 DROP1 DROP2 MOVE1 MOVE1 MOVE2 MOVE2 TRY1 TRY2")...)
	if left := n.failed(); len(left) != 2 || left[0].Held || left[0].Feed != "ASIDE" {
		t.Fatalf("%+v", left)
	}
}

func TestASplitThatLosesPowerLosesNothing(t *testing.T) {
	n, server, fsys := newNode(t).slow(), newStroom(t), disktest.New()
	n.fs, n.quiet = fsys, true
	server.refuse("", 413, 0)
	n.addHTTP("stroom", server.URL)
	n.open().putEach("A", 10, "a", "b", "c")
	var mu sync.Mutex
	var cuts []*disktest.FS
	luck := rand.New(rand.NewPCG(1, 1))
	fsys.Hook(func(op disktest.Op, _ string) error {
		if mu.Lock(); op == disktest.Rename || op == disktest.Remove {
			cuts = append(cuts, fsys.PowerCut(luck))
		}
		mu.Unlock()
		return nil
	})
	if err := n.tryDrain(); !errors.Is(err, forward.ErrSetAside) || len(cuts) < 10 {
		t.Fatal(err, len(cuts))
	}
	fsys.Hook(nil)
	server.set(nil)
	for _, cut := range cuts {
		before := len(server.accepted())
		n.close()
		n.fs = cut
		_, err := n.open().Retry()
		must(t, err)
		n.drain()
		expect(t, slices.Compact(slices.Sorted(slices.Values(server.accepted()[before:]))), "a", "b", "c")
	}
}
