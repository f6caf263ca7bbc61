package spool_test

import (
	"strings"
	"testing"

	"feedgate/store/spool"
	"feedgate/test/disktest"
)

func TestEverySpanKnowsItsSizeOnDisk(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	cursor := s.Cursor("test")
	marks, used := []spool.Mark{s.End()}, []int64{s.Stats().UsedBytes}
	note := func() { marks, used = append(marks, s.End()), append(used, s.Stats().UsedBytes) }
	check := func(when string, first int) {
		for i := first; i < len(marks); i++ {
			for j := i; j < len(marks); j++ {
				if got := s.SizeOnDisk(spool.Span{From: marks[i], To: marks[j]}); got != used[j]-used[i] {
					t.Errorf("%s, uploads %d to %d take %d bytes, and not %d", when, i, j, used[j]-used[i], got)
				}
			}
		}
	}
	for i, size := range []int{large, 1, 2 * large, large + 7, 1000, 3 * large} {
		must(t, put(s, size, strings.Fields("a b c")[:1+i%3]...))
		note()
	}
	check("at first", 0)
	must(t, cursor.Save(marks[1], nil))
	check("after a delivery", 1)
	must(t, s.Close())
	s = open(t, fsys, "/spool", roomy())
	check("after a restart", 1)
}
