package dirsync

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"feedgate/fsm"
	"feedgate/test/testutil"
)

func TestUnusableFileIsNeitherDeletedNorOverwritten(t *testing.T) {
	for cause, create := range map[string]func(path string) error{
		"empty":           func(path string) error { return os.WriteFile(path, nil, 0o600) },
		"not JSON":        func(path string) error { return os.WriteFile(path, []byte(`{"half`), 0o600) },
		"link to nothing": func(path string) error { return os.Symlink("nowhere", path) },
		"not a regular":   func(path string) error { return unix.Mkfifo(path, 0o600) },
		"subdirectory":    func(path string) error { return os.Mkdir(path, 0o700) },
		"levels of":       func(path string) error { return os.Symlink("x.json", path) }, // an error that even root gets
		"larger than": func(path string) error {
			return errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, fsm.MaxFileSize+1))
		},
	} {
		t.Run(cause, func(t *testing.T) {
			a, b := steppedPair(t)
			b.remove("x.json")
			must(t, create(b.path("x.json")))
			before, _ := os.Lstat(b.path("x.json"))
			settle(a, b)
			a.want(unchanged())
			a.write("x.json", "3")
			b.syncer = nil
			settle(a, b)
			after, _ := os.Lstat(b.path("x.json"))
			file := fileStatus(b.syncer, "x.json")
			if !os.SameFile(before, after) || b.store.inForce("x.json") != "3" || file.State != Failed || !strings.Contains(file.Error, cause) {
				t.Errorf("same file %t, in force %q, status %+v", os.SameFile(before, after), b.store.inForce("x.json"), file)
			}
		})
	}
}

func TestOtherNamesAreIgnoredInBothDirections(t *testing.T) {
	a, b := steppedPair(t)
	for _, name := range []string{".hidden.json", "x.json~", "notes.txt"} {
		a.write(name, "3")
	}
	must(t, os.Mkdir(a.path("old.json"), 0o700))
	settle(a, b)
	if b.want(unchanged()); len(a.syncer.Status().Files) != 2 {
		t.Errorf("status: %+v", a.syncer.Status())
	}

	must(t, a.store.Put(t.Context(), "../escape.json", []byte("4"), time.Now(), 0, "test"))
	settle(a, b)
	if textOf(b.path("../escape.json")) != "" || fileStatus(b.syncer, "../escape.json").State != Failed {
		t.Errorf("an unsafe name was written or not reported: %+v", b.syncer.Status())
	}
}

func TestEditThatKeepsSizeAndTimeIsNoticedWithoutAnEvent(t *testing.T) {
	a, b := steppedPair(t)
	testutil.Until(t, "the file's stamp is relied on", func() bool { settle(a); return a.syncer.files["x.json"].trusted })
	info, err := os.Stat(a.path("x.json"))
	must(t, err, os.WriteFile(a.path("x.json"), []byte("3"), 0o600), os.Chtimes(a.path("x.json"), info.ModTime(), info.ModTime()))
	settle(a, b)
	b.want(map[string]string{"x.json": "3", "y.json": "2"})
}

func TestSlowRemovalOfTheDirectoryIsNoDeletion(t *testing.T) {
	a, b := steppedPair(t)
	marker := b.syncer.journal.Marker.name()
	b.remove("x.json")
	b.pass(moment)
	a.write("z.json", "3") // mirroring it now would leave rm unable to remove the directory
	settle(a)
	b.pass(200 * moment)
	b.remove("y.json")
	b.pass(moment)
	b.pass(200 * moment)
	b.remove(marker)
	b.pass(moment)
	b.pass(600 * moment)
	b.makeCalls()
	must(t, os.Remove(b.options.Dir))
	settle(a, b)
	must(t, os.Mkdir(b.options.Dir, 0o700))
	settle(a, b)
	b.want(map[string]string{"x.json": "1", "y.json": "2", "z.json": "3"})
}

func TestDirectoryRemadeUnseenIsNoDeletion(t *testing.T) {
	a, b := steppedPair(t)
	must(t, os.RemoveAll(b.options.Dir), os.Mkdir(b.options.Dir, 0o700)) // often with the same inode
	b.syncer.notice(events{removed: true}, b.now)
	settle(a, b)
	b.want(unchanged())
}

func TestSteadyDeletionsAreNotPutOffForEver(t *testing.T) {
	a, _ := steppedPair(t)
	for i := range 2 * patience {
		a.write(fmt.Sprint(i, ".json"), "3")
	}
	settle(a)
	a.remove("x.json")
	for i := range 2 * patience {
		a.remove(fmt.Sprint(i, ".json"))
		a.pass(200 * moment)
	}
	if a.store.inForce("x.json") != "" {
		t.Error("the first file is still in force")
	}
}

// hookedStore runs a function in the middle of a scan.
type hookedStore struct {
	*memStore
	onValidate func()
}

func (s hookedStore) Validate(name, hash string, data []byte) error {
	s.onValidate()
	return s.memStore.Validate(name, hash, data)
}

func TestDirectorySwappedDuringTheGraceOrTheScanIsNoDeletion(t *testing.T) {
	for _, during := range []string{"grace", "scan"} {
		t.Run(during, func(t *testing.T) {
			a, b := steppedPair(t)
			swap := func() { must(t, os.Rename(b.options.Dir, b.options.Dir+".old"), os.Mkdir(b.options.Dir, 0o700)) }
			b.remove("y.json")
			b.pass(moment)
			if b.write("new.json", "3"); during == "scan" {
				b.syncer.store = hookedStore{b.store, swap}
			} else {
				swap()
			}
			settle(b, a)
			b.want(unchanged())
		})
	}
}

func TestBackupCopiedOverARunningNodeRevivesNothing(t *testing.T) {
	for _, markerFirst := range []bool{true, false} {
		t.Run(fmt.Sprint("marker first ", markerFirst), func(t *testing.T) {
			a, b := steppedPair(t)
			marker := b.syncer.journal.Marker.name()
			a.remove("x.json")
			a.write("y.json", "3")
			settle(a, b)
			order := []string{"x.json", "y.json", marker}
			if markerFirst {
				order = []string{marker, "x.json", "y.json"}
			}
			for _, name := range order {
				b.write(name, unchanged()[name])
				b.pass(moment)
				b.pass(200 * moment)
				b.makeCalls()
			}
			settle(a, b)
			if b.want(map[string]string{"y.json": "3"}); !setAside(b.options.Dir, "x.json", "1") {
				t.Error("the restored file was not set aside")
			}
		})
	}
}

func TestMirrorNeverDestroysWhatTheOperatorWritesMeanwhile(t *testing.T) {
	for name, change := range map[string]func(a *stepped){
		"x.json":   func(a *stepped) { a.write("x.json", "3") },
		"y.json":   func(a *stepped) { a.remove("y.json") },
		"new.json": func(a *stepped) { a.write("new.json", "3") },
	} {
		for _, when := range []string{"after the scan", "after the last check"} {
			t.Run(name+" "+when, func(t *testing.T) {
				a, b := steppedPair(t)
				change(a)
				settle(a)
				b.onSync = func(file string) error {
					if file != journalName {
						return nil
					}
					b.onSync = nil
					if b.write(name, "99"); when == "after the last check" {
						d, err := openDir(b.options.Dir, nil)
						must(t, err)
						defer d.close()
						at, _, _ := d.stat(name)
						b.syncer.files[name] = sighting{stamp: at}
					}
					return nil
				}
				settle(b, a)
				if textOf(b.path(name)) != textOf(a.path(name)) || !setAside(b.options.Dir, name, "99") {
					t.Errorf("the directory holds %v, want the cluster's version and 99 set aside", contents(b.options.Dir, ""))
				}
			})
		}
	}
}

func TestCrashAtAnyStepOfAMirrorWriteIsNeitherAnEditNorADeletion(t *testing.T) {
	for _, deleteIfThere := range []bool{false, true} {
		for count, crashed := 1, true; crashed; count++ {
			a, b := steppedPair(t)
			a.write("new.json", "3")
			a.write("x.json", "4")
			a.remove("y.json")
			settle(a)
			b.crashAtSync(count)
			b.pass(moment)
			if crashed, b.onSync = b.syncer == nil, nil; !crashed && count < 4 {
				t.Fatalf("only %d syncs", count-1)
			}
			want := map[string]string{"x.json": "4", "new.json": "3"}
			if deleteIfThere && os.Remove(b.path("new.json")) == nil {
				delete(want, "new.json")
			}
			settle(b, a)
			a.want(want)
			if b.want(want); len(contents(b.options.Dir, "")) != len(want)+1 {
				t.Errorf("crash %d left %v", count, contents(b.options.Dir, ""))
			}
		}
	}
}

func TestNewFileIsProposedAtOnceAfterOneSync(t *testing.T) {
	a, _ := steppedPair(t)
	var syncs []string
	a.onSync = func(name string) error { syncs = append(syncs, name); return nil }
	validated := a.store.validated
	a.write("new.json", "3")
	a.pass(0)
	if len(a.syncer.outbox) != 1 || fmt.Sprint(syncs) != "[record]" || a.recordOf("new.json").Proposed != fsm.Hash([]byte("3")) {
		t.Errorf("%d proposals after syncs %v with record %+v", len(a.syncer.outbox), syncs, a.recordOf("new.json"))
	}
	if settle(a); a.store.validated != validated+1 {
		t.Errorf("%d validations, want 1", a.store.validated-validated)
	}
}

func TestFailingProposalBacksOffAndIsLoggedOnce(t *testing.T) {
	a, b := steppedPair(t)
	logger, log := testutil.NewLogger(t)
	a.options.Logger, a.syncer, a.store.failWith = logger, nil, errOutcomeUnknown
	settle(a)
	calls := a.store.log.calls
	a.write("x.json", "3")
	for range 1000 {
		a.pass(10 * moment)
		a.makeCalls()
	}
	if calls, logged := a.store.log.calls-calls, strings.Count(log.String(), errOutcomeUnknown.Error()); calls < 3 || calls > 12 || logged != 1 {
		t.Errorf("%d calls in 10 s, logged %d times", calls, logged)
	}
	a.store.failWith = nil
	settle(a, b)
	b.want(map[string]string{"x.json": "3", "y.json": "2"})
}

func TestRecordThatCannotBeSavedStopsProposalsButNotWithholding(t *testing.T) {
	a, b := steppedPair(t)
	records := b.options.RecordDir
	must(t, os.Rename(records, records+".off"), os.WriteFile(records, nil, 0o600))
	b.remove("x.json")
	a.write("y.json", "3")
	settle(a, b)
	if staged := len(contents(b.options.Dir, stagedPrefix)); b.store.inForce("x.json") != "" || a.store.inForce("x.json") != "1" || staged > 1 ||
		!strings.Contains(fmt.Sprint(b.syncer.Status().Problems), "cannot save") {
		t.Fatalf("%d staged files, status %+v", staged, b.syncer.Status())
	}
	must(t, os.Remove(records))
	settle(a, b)
	a.want(map[string]string{"y.json": "3"})
	b.want(map[string]string{"y.json": "3"})
}

func TestDeletedFileIsWithheldWhileTheStateLagsBehindTheRecord(t *testing.T) {
	a, b := steppedPair(t)
	before := b.store.State()
	b.remove("x.json")
	settle(a, b)
	b.store.state = before
	if b.start(); b.store.inForce("x.json") != "" {
		t.Error("the file is in force again")
	}
	settle(a, b)
	b.want(map[string]string{"y.json": "2"})
}

func TestLateReadOnlyNodeDoesNotRepeatWhatIsPast(t *testing.T) {
	log := newMemLog()
	early, late := newStepped(t, log, t.TempDir()), newStepped(t, log, t.TempDir())
	updates := []map[string]string{{"x.json": "1"}, {"x.json": "2", "y.json": "4"}, {"x.json": "3"}}
	project(t, late.options.Dir, updates[0])
	for _, files := range updates {
		project(t, early.options.Dir, files)
		settle(early, late)
	}
	commits := len(log.applied)
	for _, files := range updates[1:] {
		project(t, late.options.Dir, files)
		settle(early, late)
	}
	if late.want(updates[2]); len(log.applied) != commits {
		t.Errorf("the late node committed %+v", log.applied[commits:])
	}
	project(t, late.options.Dir, updates[0]) // a deliberate roll-back is a change
	settle(early, late)
	late.want(updates[0])
}

func TestReadOnlySettingLeavesTheDirectoryAloneAndSurvivesItsReplacement(t *testing.T) {
	a, _ := steppedPair(t)
	n := newStepped(t, a.store.log, t.TempDir())
	n.options.Config.ReadOnly = true
	if settle(n); len(n.syncer.Status().Problems) != 1 {
		t.Errorf("status of a missing directory: %+v", n.syncer.Status())
	}
	for _, name := range []string{"first.json", "second.json"} {
		_ = os.Rename(n.options.Dir, n.options.Dir+".old")
		must(t, os.Mkdir(n.options.Dir, 0o700))
		n.write(name, "3")
		if settle(n, a); len(contents(n.options.Dir, "")) != 1 {
			t.Errorf("the directory holds %v", contents(n.options.Dir, ""))
		}
	}
	a.want(map[string]string{"x.json": "1", "y.json": "2", "first.json": "3", "second.json": "3"})
}

func TestMissingDirectoryIsCreatedOnlyAtStartAndNotOnAnAbsentVolume(t *testing.T) {
	a, _ := steppedPair(t)
	n := newStepped(t, a.store.log, t.TempDir())
	volume := filepath.Join(t.TempDir(), "volume")
	n.options.Dir = filepath.Join(volume, "identities")
	settle(n)
	n.want(unchanged())

	must(t, os.RemoveAll(volume))
	n.syncer = nil
	settle(n)
	must(t, os.Mkdir(volume, 0o700))
	if settle(n); len(contents(volume, "")) > 0 {
		t.Error("the directory was created under a running node")
	}
	n.syncer = nil
	settle(n)
	n.want(unchanged())
}

func TestManyFilesPassThroughBoundedLanes(t *testing.T) {
	a, b := steppedPair(t)
	want := unchanged()
	for i := range fsm.HistoryLength + 100 {
		want[fmt.Sprint(i, ".json")] = "3"
		a.write(fmt.Sprint(i, ".json"), "3")
	}
	for _, n := range []*stepped{a, b} { // the clock stands still, so no timed scan helps
		for n.pass(0); len(n.syncer.outbox) > 0 || !n.syncer.due(n.now).After(n.now); n.pass(0) {
			if len(n.syncer.outbox) > n.syncer.lanes[smallLane].limit {
				t.Fatalf("%d proposals at once", len(n.syncer.outbox))
			}
			n.makeCalls()
		}
		n.want(want)
	}
}
