package forward_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sync/errgroup"

	"feedgate/forward"
	"feedgate/store/spool/disk"
	"feedgate/test/disktest"
)

// crashNode has its spool, its state and its directory destination on one simulated disk.
func crashNode(t testing.TB, fsys *disktest.FS) *node {
	n := &node{t: t, fs: fsys, dir: "/", config: forward.DefaultConfig()}
	n.limits.MaxSize = 1 << 20
	n.slow().addDirectory("archive", "x/${feed}")
	return n
}

// crashEverywhere takes items through delivery, holding, setting aside and retrying, and cuts the power before each
// change to the disk. After each cut, a fresh node must deliver all that was acknowledged, in whole files.
func crashEverywhere(t *testing.T, fault func(disktest.Op, string) error) (cuts int, err error) {
	type cut struct {
		what  string
		disk  *disktest.FS
		acked []string
	}
	var mu sync.Mutex
	var all []cut
	var acked []string
	var blocked atomic.Bool
	fsys, luck := disktest.New(), rand.New(rand.NewPCG(3, 4))
	fsys.Hook(func(op disktest.Op, path string) error {
		if op == disktest.Read {
			return nil
		}
		mu.Lock()
		defer mu.Unlock()
		all = append(all, cut{string(op) + " " + path, fsys.PowerCut(nil), acked}, cut{string(op) + " " + path, fsys.PowerCut(luck), acked})
		if blocked.Load() && op == disktest.Rename && strings.Contains(path, "/x/HELD/") {
			return syscall.EACCES
		}
		return fault(op, path)
	})
	n := crashNode(t, fsys)
	n.config.Aggregator.MaxItems = 2
	n.addHTTP("removed", "http://127.0.0.1") // never contacted: it is removed before the node runs
	put := func(feed string, ids ...string) {
		for _, id := range ids {
			n.put(feed, id, 100)
			mu.Lock()
			acked = append(acked, id)
			mu.Unlock()
		}
	}
	n.open()
	put("OLD", "o1")
	n.config.HTTPDestinations = nil
	blocked.Store(true)
	n.open().run()
	put("HELD", "h1", "h2", "h3", "h4")
	put("FAST", "f1", "f2")
	n.until("a feed is held", "archive", func(s forward.Status) bool { return s.HeldItems == 4 })
	n.until("the old backlog is set aside", "removed", func(s forward.Status) bool { return s.BacklogItems == 0 })
	n.open() // saves a position that is behind finished items
	_, err = n.RetryTo("archive")
	must(t, err)
	n.run()
	put("FAST", "f3")
	blocked.Store(false)
	n.drain()
	n.close()
	group, ctx := errgroup.WithContext(t.Context())
	group.SetLimit(8)
	for _, c := range slices.Backward(all) { // the latest have the most to lose
		if ctx.Err() != nil {
			break
		}
		group.Go(func() error {
			if err := recoverAll(t, c.disk, c.acked); err != nil {
				return fmt.Errorf("power cut before %s: %w", c.what, err)
			}
			return nil
		})
	}
	return len(all), group.Wait()
}

func recoverAll(t testing.TB, fsys *disktest.FS, acked []string) error {
	n := crashNode(t, fsys)
	n.quiet = true
	defer n.close()
	if err := n.tryOpen(); err != nil {
		return err
	}
	if err := n.tryPut("NEW", "new", 1); err != nil {
		return err
	}
	_ = n.tryDrain()
	if _, err := n.RetryTo("archive"); err != nil {
		return err
	}
	if err := n.tryDrain(); err != nil {
		return err
	}
	var found []string
	for _, path := range fsys.Files("/out-archive") {
		archive, readErr := disk.ReadFile(fsys, path)
		ids, err := receipts(archive)
		if err = errors.Join(readErr, err); err != nil || !strings.HasSuffix(path, ".zip") {
			return errors.Join(fmt.Errorf("%s is not a whole aggregate", path), err)
		}
		found = append(found, ids...)
	}
	for _, id := range acked {
		if !slices.Contains(found, id) {
			return fmt.Errorf("%s is lost", id)
		}
	}
	if used := n.spool.Stats().UsedBytes; used > 64 { // the headers of empty segments may be left
		return fmt.Errorf("%d bytes still count toward the limit", used)
	}
	return nil
}

func TestNoPowerCutLosesAnItemOnItsWayOut(t *testing.T) {
	t.Parallel()
	cuts, err := crashEverywhere(t, func(disktest.Op, string) error { return nil })
	if err != nil || cuts < 200 {
		t.Fatalf("after %d cuts: %v", cuts, err)
	}
	t.Logf("%d cuts", cuts)
}

func TestThePowerCutCheckerCatchesASkippedSync(t *testing.T) {
	for _, op := range []disktest.Op{disktest.Sync, disktest.SyncDir} {
		for _, under := range []string{"/out-archive", "/forward"} {
			t.Run(string(op)+under, func(t *testing.T) {
				t.Parallel()
				_, err := crashEverywhere(t, func(o disktest.Op, path string) error {
					if o == op && strings.HasPrefix(path, under) {
						return disktest.Skip
					}
					return nil
				})
				if err == nil {
					t.Fatal("it went unnoticed")
				}
				t.Log(err)
			})
		}
	}
}
