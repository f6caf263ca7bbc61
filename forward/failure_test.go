package forward_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"feedgate/forward"
	"feedgate/store/spool"
	"feedgate/test/disktest"
	"feedgate/test/testutil"
)

func (n *node) failed() []forward.Failure {
	n.t.Helper()
	all, err := n.Failed()
	must(n.t, err)
	return all
}

func TestADeadDestinationHoldsUpNoOtherAndKeepsItsBacklog(t *testing.T) {
	n := newNode(t)
	out, c := n.addDirectory("archive", ""), n.addHTTP("stroom", deadStroom(t))
	n.open().run().put("A", "a", large)
	n.until("the directory has it", "archive", func(s forward.Status) bool { return s.DeliveredItems == 1 })
	n.until("the other has failed", "stroom", failedOnce)
	if s := n.status("stroom"); s.BacklogItems != 1 || s.HeldItems != 0 || s.Oldest.IsZero() {
		t.Fatalf("%+v", s)
	}
	server := newStroom(t)
	c.URL = server.URL
	n.open().drain()
	expect(t, server.accepted(), "a")
	expect(t, delivered(t, out), "a")
}

func TestAFailingFeedBlocksNeitherOtherFeedsNorTheSpool(t *testing.T) {
	n, server := newNode(t), newStroom(t)
	n.limits.MaxSize = 1 << 20
	server.refuse("BAD", 503, 999)
	n.addHTTP("stroom", server.URL)
	n.open().run()
	for i := range 12 { // more good data than the spool can hold at once
		n.put("BAD", fmt.Sprintf("bad%02d", i), 100)
		n.put("GOOD", "good", large)
		testutil.Until(t, "the good feed is delivered and freed", func() bool {
			return len(server.accepted()) == i+1 && n.spool.Stats().UsedBytes < large
		})
	}
	n.until("all is held", "stroom", func(s forward.Status) bool { return s.HeldItems == 12 && s.BacklogItems == 12 })
	before := n.status("stroom")
	after := n.open().status("stroom")
	if after.BacklogItems != 12 || after.BacklogBytes != before.BacklogBytes || after.HeldFeeds != 1 || !after.Oldest.Equal(before.Oldest) {
		t.Fatalf("status was %+v, and is %+v", before, after)
	}
	server.set(nil)
	n.drain()
	if late := server.accepted()[12:]; len(late) != 12 || !slices.IsSorted(late) || n.spool.Stats().UsedBytes != 0 {
		t.Fatalf("then came %v, and %+v is left", late, n.spool.Stats())
	}
}

func TestAFeedWhoseRequestsHangBlocksNoOther(t *testing.T) {
	n, server, release := newNode(t), newStroom(t), make(chan struct{})
	defer close(release)
	server.set(func(_ http.ResponseWriter, r *http.Request) bool {
		if r.Header.Get("Feed") == "HANGS" {
			<-release
		}
		return false
	})
	n.addHTTP("stroom", server.URL)
	n.open().run().put("HANGS", "h", 10)
	testutil.Until(t, "it hangs", func() bool { return server.tries() == 1 })
	n.put("GOOD", "g", 10)
	testutil.Until(t, "the other arrives", func() bool { return slices.Equal(server.accepted(), []string{"g"}) })
}

func TestHeldAndSetAsideBytesCountTowardTheSpoolLimit(t *testing.T) {
	for _, code := range []int{999, 110} {
		n, server := newNode(t), newStroom(t)
		n.fs, n.limits.MaxSize, n.config.Aggregator.MaxItems = disktest.New(), 64<<10, 1
		server.refuse("", 500, code)
		n.addHTTP("stroom", server.URL)
		n.open().run()
		sent := int64(0)
		testutil.Until(t, "what is kept alone fills the spool", func() bool {
			if n.tryPut("A", "a", 1000) == nil {
				sent++
			}
			s := n.status("stroom")
			return s.HeldItems+s.FailedItems == sent && sent >= 16
		})
		if err := n.open().spool.Accepting(); !errors.Is(err, spool.ErrFull) {
			t.Fatalf("code %d: %v", code, err)
		}
		server.set(nil)
		_, err := n.Retry()
		must(t, err)
		n.drain()
		if err := n.spool.Accepting(); err != nil || int64(len(server.accepted())) != sent {
			t.Fatalf("code %d: %d of %d delivered: %v", code, len(server.accepted()), sent, err)
		}
	}
}

func TestALongQueueComesBackInOrder(t *testing.T) {
	const count = 1100 // more than a queue keeps in memory
	n, server := newNode(t), newStroom(t)
	n.fs, n.config.Aggregator.MaxItems = disktest.New(), 1
	server.refuse("", 500, 999)
	n.addHTTP("stroom", server.URL)
	n.open().run()
	for i := range count {
		n.put("A", fmt.Sprintf("%04d", i), 1)
	}
	n.until("all is held", "stroom", func(s forward.Status) bool { return s.HeldItems == count && s.BacklogItems == count })
	n.open()
	server.set(nil)
	n.put("A", "last", 1)
	n.drain()
	if got := server.accepted(); len(got) != count+1 || !slices.IsSorted(got) {
		t.Fatalf("%d items, sorted: %v", len(got), slices.IsSorted(got))
	}
}

func TestWithNoRoomToMoveAFeedAsideItStaysInTheSpool(t *testing.T) {
	n, server, fsys := newNode(t), newStroom(t), disktest.New()
	n.fs = fsys
	server.refuse("BAD", 406, 110)
	n.addHTTP("stroom", server.URL)
	n.open().put("BAD", "bad", large)
	n.put("GOOD", "good", 10)
	fsys.SetFree(large / 2)
	n.open().run()
	n.until("the other feed passes it", "stroom", func(s forward.Status) bool { return s.DeliveredItems == 1 && s.BacklogItems == 1 })
	testutil.Until(t, "the cause is logged", func() bool { return strings.Contains(n.log.String(), "no room") })
	fsys.SetFree(1 << 30)
	n.until("it is set aside", "stroom", func(s forward.Status) bool { return s.FailedItems == 1 })
}

func TestAPermanentRefusalIsSetAsideUntilItIsRetried(t *testing.T) {
	for _, code := range []int{100, 101, 102, 103, 110, 111, 113, 120} {
		n, server, began := newNode(t).slow(), newStroom(t), time.Now()
		server.refuse("BAD", 406, code)
		n.addHTTP("stroom", server.URL)
		n.open().put("BAD", "b1", large, "Type", "T")
		n.put("BAD", "b2", 10, "Type", "T")
		n.put("GOOD", "g", 10)
		if err := n.tryDrain(); !errors.Is(err, forward.ErrSetAside) {
			t.Fatal(err)
		}
		all, s := n.open().failed(), n.status("stroom")
		if len(all) != 1 || s.FailedItems != 2 || s.BacklogItems != 0 || server.tries() != 2 {
			t.Fatalf("%+v, %+v", all, s)
		}
		f := all[0]
		if f.Destination != "stroom" || f.Feed != "BAD" || f.Type != "T" || f.Items != 2 || f.HTTPStatus != 406 ||
			f.StroomStatus != code || !strings.HasSuffix(f.Message, "not today") || f.Time.Before(began) {
			t.Fatalf("%+v", f)
		}
		expect(t, delivered(t, filepath.Dir(f.File)), "b1 b2")
		if count, err := n.Retry(f.ID, "../nonsense"); count != 0 || !errors.Is(err, forward.ErrUnknownFailure) {
			t.Fatal(count, err)
		}
		for _, want := range []error{forward.ErrSetAside, nil} { // refused again, and then taken
			if count, err := n.Retry(f.ID); count != 1 || err != nil {
				t.Fatal(count, err)
			}
			if err := n.tryDrain(); !errors.Is(err, want) {
				t.Fatal(err)
			}
			server.set(nil)
		}
		expect(t, server.accepted(), "g", "b1", "b2")
		if left := files(filepath.Join(n.dir, "forward"), ""); len(left) != 1 || n.spool.Stats().UsedBytes != 0 {
			t.Fatalf("left: %v, %+v", left, n.spool.Stats())
		}
	}
}

func TestOnlyAnOperatorDiscardsAndItIsLogged(t *testing.T) {
	n, server := newNode(t), newStroom(t)
	server.refuse("", 406, 110)
	n.addHTTP("stroom", server.URL)
	n.open().put("A", "a", 10)
	n.put("B", "b", 10)
	_ = n.tryDrain()
	if _, err := n.Discard(); err == nil {
		t.Fatal("discarding needs no id")
	}
	count, err := n.Discard(n.failed()[0].ID)
	if left := n.failed(); count != 1 || err != nil || len(left) != 1 || left[0].Feed != "B" || !strings.Contains(n.log.String(), "discarded") {
		t.Fatal(count, err, left)
	}
}

func flip(t testing.TB, path, text string) {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = io.WriteString(io.NewOffsetWriter(file, int64(bytes.Index(data, []byte(text)))), "?")
	must(t, errors.Join(err, file.Close()))
}

func TestDamageFoundWhileDeliveringIsSetAsideAndTheRestArrives(t *testing.T) {
	n, server := newNode(t).slow(), newStroom(t)
	out := n.addDirectory("archive", "")
	n.addHTTP("stroom", server.URL)
	n.open().put("A", "first", 10)
	n.put("A", "body", large)
	n.put("A", "frame", 10)
	n.put("A", "last", 10)
	n.put("B", "alone", large)
	bodies := files(n.dir, ".body")
	flip(t, bodies[0], "<body>")
	must(t, os.Remove(bodies[1]))
	flip(t, files(n.dir, ".log")[0], "<frame>")
	n.drain()
	expect(t, delivered(t, out), "first last")
	expect(t, server.accepted(), "first", "last")
	all := n.failed()
	if s := n.status("stroom"); len(all) != 3 || !all[0].Damaged || all[0].Feed != "A" || s.DeliveredItems != 2 || len(files(out, "")) != 1 {
		t.Fatalf("%+v, %+v", all, s)
	}
	if kept, err := os.ReadFile(all[0].File); err != nil || len(kept) != large {
		t.Fatalf("%d bytes are kept: %v", len(kept), err)
	}
}

func TestADamagedHeldAggregateIsSetAside(t *testing.T) {
	n, server := newNode(t), newStroom(t)
	server.refuse("", 500, 999)
	n.config.Aggregator.MaxItems = 1
	n.addHTTP("stroom", server.URL)
	n.open().run().put("A", "a1", 10)
	n.put("A", "a2", 10)
	n.until("both are held", "stroom", func(s forward.Status) bool { return s.HeldItems == 2 })
	n.open()
	flip(t, files(n.dir, ".zip")[0], "<a1>")
	server.set(nil)
	if err := n.tryDrain(); !errors.Is(err, forward.ErrSetAside) || !strings.Contains(n.failed()[0].Message, "checksum") {
		t.Fatal(err, n.failed())
	}
	expect(t, server.accepted(), "a2")
}
