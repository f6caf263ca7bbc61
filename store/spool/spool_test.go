package spool_test

import (
	"slices"
	"testing"

	"feedgate/store/spool/disk"
)

func TestCommittedItemsComeBackInOrderAfterARestart(t *testing.T) {
	dir := t.TempDir()
	s := open(t, disk.OS{}, dir, roomy())
	must(t, put(s, 100, "a"))
	must(t, put(s, large, "b", "c"))
	must(t, put(s, 0, "d"))
	must(t, put(s, 1000, "e", "f"))
	used := s.Stats().UsedBytes
	must(t, s.Close())
	s = open(t, disk.OS{}, dir, roomy())
	if got := readAll(t, s); !slices.Equal(got, []string{"a", "b", "c", "d", "e", "f"}) {
		t.Fatalf("read %v", got)
	}
	if stats := s.Stats(); stats.Items != 6 || stats.UsedBytes < used || stats.UsedBytes > used+100 {
		t.Fatalf("%+v, after using %d bytes", stats, used)
	}
}
