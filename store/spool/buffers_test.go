package spool_test

import (
	"testing"

	"feedgate/store/spool"
	"feedgate/test/disktest"
)

const longInMemory = 250 << 10

func TestAShortUploadThatStallsHoldsNoBufferOfALongOne(t *testing.T) {
	s := open(t, disktest.New(), "/spool", roomy())
	for range 10 { // a pool may drop what it is given
		for _, short := range []struct{ hint, sent int }{{-1, 0}, {-1, 10}, {10, 10}, {20 << 10, 16 << 10}, {longInMemory, 10}} {
			must(t, put(s, longInMemory, "long"))
			u, err := s.Begin(int64(short.hint))
			must(t, err)
			t.Cleanup(u.Abort)
			_, err = u.Write(make([]byte, short.sent))
			if must(t, err); u.Held() > 2*short.sent+1 {
				t.Fatalf("%+v holds %d bytes", short, u.Held())
			}
		}
	}
}

func TestAShortUploadThatWaitsForTheDiskHoldsNoBufferOfALongOne(t *testing.T) {
	const uploads = 20
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	for range uploads {
		must(t, put(s, longInMemory, "long"))
	}
	release := holdNextSync(t, fsys, s, nil)
	var waiting []spool.Pending
	for range uploads {
		pending, err := submit(s, 10, "short")
		must(t, err)
		waiting = append(waiting, pending)
	}
	if held := s.HeldWaiting(); held == 0 || held > uploads*512 {
		t.Errorf("%d uploads of 10 bytes hold %d", uploads, held)
	}
	release()
	for _, pending := range waiting {
		must(t, wait(pending))
	}
}
