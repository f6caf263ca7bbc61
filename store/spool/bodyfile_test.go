package spool_test

import (
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"feedgate/test/disktest"
)

func TestALargeBodyIsSyncedAsItArrivesAndNoFailureOfThatIsLost(t *testing.T) {
	const size = 33 << 20
	for _, first := range []error{nil, syscall.EIO} {
		fsys := disktest.New()
		s := open(t, fsys, "/spool", roomy())
		var syncs atomic.Int32
		fsys.Hook(func(op disktest.Op, path string) error {
			if op == disktest.Sync && strings.HasPrefix(path, "/spool/incoming") && syncs.Add(1) == 1 {
				return first // the next would succeed, with the pages lost
			}
			return nil
		})
		err := put(s, size, "large")
		if first == nil {
			if must(t, err); syncs.Load() != 2 {
				t.Errorf("the body was synced %d times", syncs.Load())
			}
			expect(t, readAll(t, open(t, fsys.PowerCut(nil), "/spool", roomy())), "large")
		} else if left := fsys.Files("/spool/incoming"); err == nil || s.End().Items != 0 || len(left) > 0 {
			t.Errorf("after a failed sync: %v, %d items, and %v left", err, s.End().Items, left)
		}
	}
}
