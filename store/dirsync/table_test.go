package dirsync

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"feedgate/internal/units"
	"feedgate/test/testutil"
)

func TestNewOrChangedFileReachesEveryNodeWithItsTime(t *testing.T) {
	a, b, c := startThree(t)
	outside, modTime := filepath.Join(t.TempDir(), "x"), time.Unix(1700000000, 123456789)
	must(t, os.WriteFile(outside, []byte("1"), 0o644), os.Chtimes(outside, modTime, modTime), os.Rename(outside, a.path("x.json")))
	agree("x.json", "1", a, b, c)
	info, err := os.Stat(b.path("x.json"))
	if must(t, err); info.Mode() != 0o600 || !info.ModTime().Equal(modTime) {
		t.Errorf("the copy has mode %v and time %v, want 0600 and %v", info.Mode(), info.ModTime(), modTime)
	}
	must(t, os.WriteFile(c.path("x.json"), []byte("2"), 0o600))
	agree("x.json", "2", a, b, c)
	a.wantChanges("x.json", 2)
}

func TestDeletionOnAnyNodeRemovesTheFileEverywhere(t *testing.T) {
	a, b, c := startThree(t, "x.json", "y.json")
	b.remove("x.json")
	agree("x.json", "", a, b, c)
	agree("y.json", quoted("y.json"), a, b, c)

	c.drop("x.json", quoted("x.json"))
	agree("x.json", quoted("x.json"), a, b, c)
}

func TestDeletionWithoutQuorumIsWithheldWhileProposalsHang(t *testing.T) {
	a, b, c := startThree(t, "x.json")
	b.store.cutOff()
	b.drop("x.json", "2")
	b.drop("y.json", "3")
	b.await("y.json", Pending)
	b.remove("x.json")
	testutil.Until(t, "x.json is out of force", func() bool { return b.store.inForce("x.json") == "" && b.file("x.json").Withheld })

	b.stop()
	must(t, os.Rename(b.options.Dir, b.options.Dir+".off"))
	if b.start(); b.store.inForce("x.json") != "" || a.store.inForce("x.json") == "" {
		t.Fatal("after a restart, even without its directory, the file must be out of force on that node alone")
	}
	b.store.heal()
	agree("x.json", "", a, b, c)
	testutil.Until(t, "nothing is withheld", func() (none bool) {
		b.store.log.locked(func() { none = len(b.store.withheld) == 0 })
		return none
	})
}

func TestChangesMadeWhileDownAreCommittedAndUntouchedCopiesFollow(t *testing.T) {
	a, b, c := startThree(t, "edited-here.json", "deleted-here.json", "edited-there.json", "deleted-there.json")
	c.stop()
	c.store.cutOff()
	c.drop("edited-here.json", "1")
	c.drop("new-here.json", "2")
	c.remove("deleted-here.json")
	a.drop("edited-there.json", "3")
	a.remove("deleted-there.json")
	agree("deleted-there.json", "", a, b)

	if c.open(); c.store.inForce("deleted-here.json") != "" {
		t.Fatal("a file deleted while the node was down is in force when New returns")
	}
	testutil.Go(t, c.syncer.Run)
	c.store.heal()
	for name, text := range map[string]string{
		"edited-here.json": "1", "new-here.json": "2", "deleted-here.json": "", "edited-there.json": "3", "deleted-there.json": "",
	} {
		agree(name, text, a, b, c)
	}
	if aside := contents(c.options.Dir, ".conflict-"); len(aside) > 0 {
		t.Errorf("set aside without a conflict: %v", aside)
	}
}

func TestSameBytesOnEveryNodeAreOneFile(t *testing.T) {
	a, b, c := startThree(t)
	for _, n := range []*live{a, b, c} {
		n.drop("x.json", "1")
	}
	agree("x.json", "1", a, b, c)
	a.outlastGrace()
	for _, n := range []*live{a, b, c} {
		n.await("x.json", InStep)
	}
	a.wantChanges("x.json", 1)
}

func TestFirstCommitWinsAndDeletionBeatsEdit(t *testing.T) {
	a, b, c := startThree(t, "edits.json", "edit-first.json", "deletion-first.json")
	c.store.cutOff()
	c.drop("edits.json", "1")
	c.drop("deletion-first.json", "2")
	c.remove("edit-first.json")
	a.drop("edits.json", "3")
	a.drop("edit-first.json", "4")
	a.remove("deletion-first.json")
	agree("edits.json", "3", a)
	agree("edit-first.json", "4", a)
	agree("deletion-first.json", "", a, b)

	c.store.heal()
	agree("edits.json", "3", a, b, c)
	agree("edit-first.json", "", a, b, c)
	agree("deletion-first.json", "", a, b, c)
	c.wantAside("edits.json", "1")
	c.wantAside("deletion-first.json", "2")
	c.wantAside("edit-first.json", "4")

	c.remove(c.file("edits.json").SetAside[0])
	c.await("edits.json", InStep)
}

func TestFileThatDoesNotParseIsNeitherReplicatedNorOverwritten(t *testing.T) {
	a, b, c := startThree(t, "x.json")
	b.drop("x.json", "{\n\n")
	if file := b.await("x.json", Failed); !strings.Contains(file.Error, "line 3") {
		t.Errorf("the error is %q, want its line", file.Error)
	}
	if got := b.store.inForce("x.json"); got != quoted("x.json") {
		t.Errorf("in force: %q, want the last good version", got)
	}
	a.drop("x.json", "2")
	agree("x.json", "2", a, c)
	testutil.Until(t, "the error is logged", func() bool { return strings.Contains(b.log.String(), "line 3") })
	b.outlastGrace()
	if text, logged := textOf(b.path("x.json")), strings.Count(b.log.String(), "line 3"); text != "{\n\n" || logged != 1 {
		t.Errorf("the file reads %q and was logged %d times, want it untouched and logged once", text, logged)
	}
}

func TestMissingOrReplacedDirectoryRevokesNothingAndIsRefilled(t *testing.T) {
	for name, lose := range map[string]func(dir string) error{
		"rm -r": os.RemoveAll,
		"mv":    func(dir string) error { return os.Rename(dir, dir+".old") },
	} {
		t.Run(name, func(t *testing.T) {
			a, b, c := startThree(t, "x.json", "y.json")
			b.stop() // on a loaded machine, removing even three files can outlast the usual waits
			b.options.Config.DeletionGrace, b.options.Config.SettleTime = units.Duration(1500*time.Millisecond), units.Duration(1500*time.Millisecond)
			b.start().drop("running.json", "1")
			agree("running.json", "1", b)
			must(t, lose(b.options.Dir))
			b.awaitProblem("missing")
			must(t, os.Mkdir(b.options.Dir, 0o700))
			agree("x.json", quoted("x.json"), a, b, c)
			b.outlastGrace() // and so the new directory is being watched
			agree("y.json", quoted("y.json"), a, b, c)
			a.wantChanges("x.json", 1)
		})
	}
}

func TestRestoredBackupNeitherRevokesNorRevives(t *testing.T) {
	a, b, c := startThree(t, "deleted.json", "edited.json")
	backup := filepath.Join(t.TempDir(), "backup")
	must(t, os.CopyFS(backup, os.DirFS(b.options.Dir)))
	a.drop("edited.json", "1")
	a.drop("added.json", "2")
	a.remove("deleted.json")
	agree("deleted.json", "", a, b, c)

	b.stop()
	for name := range contents(b.options.Dir, "") {
		b.remove(name)
	}
	must(t, os.CopyFS(b.options.Dir, os.DirFS(backup)))
	b.start()
	for name, text := range map[string]string{"deleted.json": "", "edited.json": "1", "added.json": "2"} {
		agree(name, text, b, a, c)
	}
	b.wantAside("deleted.json", quoted("deleted.json"))
	b.wantAside("edited.json", quoted("edited.json"))
}

func TestDirectoryThatOnlyLostItsMarkerIsStillTheKnownOne(t *testing.T) {
	a, b, c := startThree(t, "kept.json", "deleted.json")
	b.remove("deleted.json") // as rsync --delete does
	for name := range contents(b.options.Dir, markerPrefix) {
		b.remove(name)
	}
	b.drop("added.json", "1")
	for name, text := range map[string]string{"deleted.json": "", "added.json": "1", "kept.json": quoted("kept.json")} {
		agree(name, text, a, b, c)
	}
	testutil.Until(t, "there is a marker again", func() bool { return len(contents(b.options.Dir, markerPrefix)) == 1 })
}

func TestRemovingEveryFileDeletesThemAll(t *testing.T) {
	a, b, c := startThree(t, "x.json", "y.json")
	b.remove("x.json")
	b.remove("y.json")
	agree("x.json", "", a, b, c)
	agree("y.json", "", a, b, c)
}

func TestNewDataDirectoryBesideOldFilesCatchesUpFirst(t *testing.T) {
	a, b, c := startThree(t, "deleted.json", "clashes.json", "same.json")
	c.stop()
	c.store.cutOff()
	must(t, os.RemoveAll(c.options.RecordDir))
	c.drop("new.json", "1")
	a.drop("clashes.json", "2")
	agree("clashes.json", "2", a)
	a.remove("deleted.json")
	agree("deleted.json", "", a, b)

	c.start().await("new.json", Pending)
	if !c.syncer.Status().CatchingUp {
		t.Error("the status does not say that the node is catching up")
	}
	c.store.heal()
	for name, text := range map[string]string{"deleted.json": "", "clashes.json": "2", "new.json": "1", "same.json": quoted("same.json")} {
		agree(name, text, c, a, b)
	}
	c.wantAside("deleted.json", quoted("deleted.json"))
	c.wantAside("clashes.json", quoted("clashes.json"))

	must(t, os.Rename(c.path(c.file("deleted.json").SetAside[0]), c.path("deleted.json")))
	agree("deleted.json", quoted("deleted.json"), a, b, c)
}

// project updates a directory as the kubelet does a Secret's volume.
func project(t failer, dir string, files map[string]string) {
	t.Helper()
	must(t, os.MkdirAll(dir, 0o700))
	data, err := os.MkdirTemp(dir, "..20")
	must(t, err)
	for name, text := range files {
		must(t, os.WriteFile(filepath.Join(data, name), []byte(text), 0o600))
	}
	must(t, os.Symlink(filepath.Base(data), filepath.Join(dir, "..data_tmp")), os.Rename(filepath.Join(dir, "..data_tmp"), filepath.Join(dir, "..data")))
	old := contents(dir, ".json")
	for name := range old {
		if _, kept := files[name]; !kept {
			must(t, os.Remove(filepath.Join(dir, name)))
		}
	}
	for name := range files {
		if _, linked := old[name]; !linked {
			must(t, os.Symlink(filepath.Join("..data", name), filepath.Join(dir, name)))
		}
	}
}

func TestReadOnlyDirectoryProposesOnlyItsOwnChanges(t *testing.T) {
	a, b, _ := startThree(t, "elsewhere.json")
	pod := newLive(t, a.store.log.join())
	project(t, pod.options.Dir, map[string]string{"x.json": "1", "y.json": "2", "z.json": "3"})
	if !pod.start().syncer.Status().ReadOnly {
		t.Fatal("a Kubernetes volume was not found to be read-only")
	}
	agree("y.json", "2", a, b, pod)
	agree("z.json", "3", a, b, pod)
	a.remove("z.json")
	pod.await("z.json", Differs)

	project(t, pod.options.Dir, map[string]string{"x.json": "4", "z.json": "3"})
	agree("x.json", "4", a, b, pod)
	agree("y.json", "", a, b, pod)
	agree("z.json", "", a, b)
	if written := contents(pod.options.Dir, "e"); len(written) > 0 {
		t.Errorf("written into a read-only directory: %v", written)
	}

	pod.stop()
	project(t, pod.options.Dir, nil)
	pod.start().awaitProblem("empty")
	if pod.store.inForce("x.json") != "4" {
		t.Error("an empty volume at start-up was taken as a deletion")
	}
	project(t, pod.options.Dir, map[string]string{"x.json": "5", "z.json": "3"})
	agree("x.json", "5", a, b, pod)
	a.wantChanges("x.json", 3)
	a.wantChanges("z.json", 2)
	a.wantChanges("elsewhere.json", 1)
}
