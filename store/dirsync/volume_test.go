package dirsync

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func (n *stepped) errorOf(name string) string {
	for _, file := range n.syncer.Status().Files {
		if file.Name == name {
			return file.Error
		}
	}
	return ""
}

func TestLateVolumeDoesNotBringBackVersionsThatAnotherSkipped(t *testing.T) {
	for name, last := range map[string]map[string]string{"edited": {"x.json": "9", "y.json": "2"}, "removed": {"y.json": "2"}} {
		t.Run(name, func(t *testing.T) {
			log := newMemLog()
			early, late := newStepped(t, log, t.TempDir()), newStepped(t, log, t.TempDir())
			project(t, early.options.Dir, unchanged())
			project(t, late.options.Dir, unchanged())
			settle(early, late)
			project(t, early.options.Dir, last)
			settle(early, late)
			for _, skipped := range []string{"3", "4"} {
				project(t, late.options.Dir, map[string]string{"x.json": skipped, "y.json": "2"})
				settle(early, late)
				late.syncer = nil
				settle(early, late)
				if early.want(last); late.errorOf("x.json") == "" {
					t.Error("the change that was held back is not reported")
				}
			}
			project(t, late.options.Dir, last)
			if settle(early, late); late.errorOf("x.json") != "" {
				t.Errorf("a volume that has caught up reports %s", late.errorOf("x.json"))
			}
			project(t, late.options.Dir, map[string]string{"x.json": "5"}) // now it is the first
			settle(early, late)
			late.want(map[string]string{"x.json": "5"})
		})
	}
}

func TestLinkSwappedAboveTheDirectoryPublishesEditsAndRemovals(t *testing.T) {
	for worktrees, setReadOnly := range map[string]bool{"revisions": true, ".worktrees": false} {
		root := t.TempDir()
		n := newStepped(t, newMemLog(), root)
		n.options.Dir, n.options.Config.ReadOnly = filepath.Join(root, "current", "ids"), setReadOnly
		for i, files := range []map[string]string{unchanged(), {"x.json": "3", "z.json": "4"}, {"z.json": "4"}} {
			revision := filepath.Join(root, worktrees, fmt.Sprint(i))
			must(t, os.MkdirAll(revision+"/ids", 0o700))
			for name, text := range files {
				must(t, os.WriteFile(filepath.Join(revision, "ids", name), []byte(text), 0o600))
			}
			must(t, os.Symlink(revision, root+"/next"), os.Rename(root+"/next", root+"/current"),
				os.RemoveAll(filepath.Join(root, worktrees, fmt.Sprint(i-1))))
			settle(n)
			n.want(files)
		}
	}
}

func TestRemovalInAReplacedReadOnlyDirectoryIsReported(t *testing.T) {
	n := newStepped(t, newMemLog(), t.TempDir())
	n.options.Config.ReadOnly = true
	for _, name := range []string{"first.json", "second.json"} {
		_ = os.Rename(n.options.Dir, n.options.Dir+".old")
		must(t, os.Mkdir(n.options.Dir, 0o700))
		n.write(name, "1")
		settle(n)
	}
	if n.store.inForce("first.json") != "1" || n.errorOf("first.json") == "" {
		t.Errorf("status: %+v", n.syncer.Status())
	}
}

func TestFirstStartIsLoadedOnlyOnceItsFilesAreInForce(t *testing.T) {
	n := newStepped(t, newMemLog(), t.TempDir())
	must(t, os.Mkdir(n.options.Dir, 0o700))
	const files = 300 // more than a lane takes at once
	for i := range files {
		n.write(fmt.Sprint(i, ".json"), "1")
	}
	n.write("broken.json", "")
	n.start()
	for range 20 {
		n.pass(moment)
		if n.syncer.firstLoad.done.Load() && n.store.State().Version != files {
			t.Fatalf("loaded with %d files in force", n.store.State().Version)
		}
		n.makeCalls()
	}
	done := n.syncer.firstLoad.done.Load()
	if n.start(); !done || errors.Is(n.syncer.Loaded(), errLoading) {
		t.Errorf("loaded: %t; after a restart: %v", done, n.syncer.Loaded())
	}
}

func TestDeletedNamesAreNotComparedAgainAndAreStillKnown(t *testing.T) {
	a, b := steppedPair(t)
	a.remove("x.json")
	settle(a, b)
	p := &pass{state: b.store.State(), names: map[string]bool{}}
	if b.syncer.addEveryName(p); p.names["x.json"] || !p.names["y.json"] {
		t.Errorf("a full pass compares %v", p.names)
	}
	fresh := newStepped(t, a.store.log, t.TempDir())
	settle(fresh)
	fresh.syncer = nil
	fresh.write("x.json", "3") // while it is down, so only its record tells this from a stale copy
	settle(fresh, a)
	a.want(map[string]string{"x.json": "3", "y.json": "2"})
}

func TestADirectoryInSomeonesWorktreeIsWritable(t *testing.T) {
	root := filepath.Join(t.TempDir(), ".worktrees", "feature")
	must(t, os.MkdirAll(root, 0o700))
	log := newMemLog()
	a, b := newStepped(t, log, t.TempDir()), newStepped(t, log, root)
	settle(a, b)
	a.write("x.json", "1")
	if settle(a, b); textOf(b.path("x.json")) != "1" {
		t.Errorf("the file was not mirrored: %+v", b.syncer.Status())
	}
}

func TestAVolumeThatIsLateFromItsFirstStartUndoesNothing(t *testing.T) {
	for name, last := range map[string]map[string]string{"edited": {"x.json": "9", "y.json": "2"}, "removed": {"y.json": "2"}} {
		t.Run(name, func(t *testing.T) {
			log := newMemLog()
			early, late := newStepped(t, log, t.TempDir()), newStepped(t, log, t.TempDir())
			project(t, early.options.Dir, unchanged())
			settle(early)
			project(t, early.options.Dir, last)
			settle(early)
			for _, skipped := range []string{"3", "4", "6"} {
				project(t, late.options.Dir, map[string]string{"x.json": skipped, "y.json": "2"})
				settle(early, late)
				early.want(last)
			}
			project(t, late.options.Dir, last)
			settle(early, late)
			project(t, late.options.Dir, map[string]string{"x.json": "5"}) // now it is the first
			settle(early, late)
			late.want(map[string]string{"x.json": "5"})
		})
	}
}

func TestARevokedFileThatAVolumeLacksForAMomentStaysRevoked(t *testing.T) {
	log := newMemLog()
	pod, other := newStepped(t, log, t.TempDir()), newStepped(t, log, t.TempDir())
	project(t, pod.options.Dir, unchanged())
	settle(pod, other)
	other.remove("x.json")
	settle(pod, other)
	link := func() { must(t, os.Symlink("..data/x.json", pod.path("x.json"))) }

	pod.remove("x.json")
	pod.pass(0)
	link()
	settle(pod, other)
	other.want(map[string]string{"y.json": "2"})

	pod.remove("x.json") // this time for long enough to be meant
	settle(pod, other)
	link()
	settle(pod, other)
	other.want(unchanged())
}
