package receipts_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"feedgate/forward/receipts"
	"feedgate/internal/units"
	"feedgate/test/testutil"
)

func idOf(n int) string { return fmt.Sprintf("%013d_%04d_P_n1", 1_800_000_000_000+n/3, n%3) }

func open(t *testing.T, dir string, c receipts.Config) (j *receipts.Journal, stop func()) {
	logger, _ := testutil.NewLogger(t)
	j, err := receipts.Open(c, dir, func() bool { return true }, logger)
	if err != nil {
		t.Fatal(err)
	}
	return j, testutil.Go(t, j.Run)
}

func find(t *testing.T, j *receipts.Journal, text string) []receipts.Found {
	t.Helper()
	id, ok := receipts.ParseID(text)
	found, err := j.Find(id)
	if !ok || err != nil {
		t.Fatal(text, ok, err)
	}
	return found
}

func items(ids ...string) (set receipts.Set) {
	for _, id := range ids {
		set.AddItem([]byte("Feed:A\nReceiptId:" + id + "\nReceiptIdPath:x," + id + "\n"))
	}
	return set
}

func sizeOf(t *testing.T, dir string) (size int64) {
	paths, _ := filepath.Glob(filepath.Join(dir, "*", "*"))
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			size += info.Size()
		}
	}
	return size
}

func TestAStoryFollowsEachItemAndOutlivesACrash(t *testing.T) {
	dir := t.TempDir()
	j, _ := open(t, dir, receipts.DefaultConfig())
	j.SetDestinations([]receipts.Wanted{{Name: "stroom"}, {Name: "bus", Feed: "b"}, {Name: "other bus", Feed: "c"}})
	j.Note(receipts.Request{ID: idOf(1), Sender: "acme", Feeds: []receipts.Feed{{Name: "A", Items: 3}, {Name: "B", Items: 1}}, Copies: 2, Status: 200})
	j.Note(receipts.Request{ID: idOf(2), Sender: "other", Feed: "A", Items: 1, Copies: 1, Status: 200})
	j.Record(receipts.Event{Kind: receipts.Delivered, Destination: "stroom", Receipt: "r1"}, items(idOf(2), idOf(1), "1800000000000_0001_P_n2", idOf(1), "junk"))
	j.Record(receipts.Event{Kind: receipts.Discarded, Destination: "stroom"}, items(idOf(1)))
	find(t, j, idOf(1))

	crashed := t.TempDir()
	err := os.CopyFS(crashed, os.DirFS(dir))
	paths, _ := filepath.Glob(filepath.Join(crashed, "accepted", "*"))
	text, _ := os.ReadFile(paths[0])
	if err = errors.Join(err, os.WriteFile(paths[0], append(text, text[:len(text)/7]...), 0o600)); err != nil {
		t.Fatal(err)
	}
	j, _ = open(t, crashed, receipts.DefaultConfig())
	story := receipts.Tell(idOf(1), find(t, j, idOf(1)))
	var fates []string
	for _, f := range story.Destinations {
		fates = append(fates, fmt.Sprint(f.Destination, " ", f.State, " ", f.Items, f.Receipt))
	}
	want := []string{"bus waiting 1", "stroom delivered 2r1", "stroom discarded 1", "stroom waiting 1"}
	if story.Sender != "acme" || story.Copies != 2 || len(story.Feeds) != 2 || story.Node != "n1" || !slices.Equal(fates, want) {
		t.Fatalf("%+v", story)
	}
	if found := find(t, j, idOf(3)); len(found) > 0 {
		t.Fatalf("an id that was never given has %+v", found)
	}
}

func TestRecordsAreBoundedAndRefusalsCannotPushOutTheRest(t *testing.T) {
	dir, c := t.TempDir(), receipts.Config{KeepFor: units.Duration(time.Hour), MaxSize: units.MiB}
	j, stop := open(t, dir, c)
	j.Note(receipts.Request{ID: idOf(0), Feed: "A", Items: 1, Copies: 1, Status: 200})
	const count = 12_000
	for i := 1; i <= count; i++ {
		j.Note(receipts.Request{ID: idOf(i), Status: 401, Reason: fmt.Sprint("wrong key ", i)})
		if i%1000 == 0 {
			find(t, j, idOf(i))
		}
	}
	if len(find(t, j, idOf(0))) != 1 || len(find(t, j, idOf(1))) != 0 {
		t.Fatal("the oldest refusal should be gone, and what was accepted before it kept")
	}
	for i := range count {
		j.Record(receipts.Event{Kind: receipts.Delivered, Destination: "stroom"}, items(idOf(count+1+i)))
	}
	if size := sizeOf(t, dir); size > int64(c.MaxSize) || size < int64(c.MaxSize)/2 || len(find(t, j, idOf(2*count))) != 1 {
		t.Fatalf("the records take %d bytes", size)
	}
	stop()

	c.KeepFor = units.Duration(time.Nanosecond)
	open(t, dir, c)
	testutil.Until(t, "old records are deleted", func() bool { return sizeOf(t, dir) == 0 })
}

func TestOnlyReceiptIDsParse(t *testing.T) {
	for _, text := range []string{"", "x", "1800000000000_0000_P_", "1800000000000_000x_P_n1", "1800000000000-0000_P_n1", "180000000000_00000_P_n1"} {
		if _, ok := receipts.ParseID(text); ok {
			t.Errorf("%q is taken for an id", text)
		}
	}
}
