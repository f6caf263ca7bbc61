package dirsync

import (
	"context"
	"os"
	"testing"
)

// dieProposing runs passes until the node has a proposal to make, and kills the node. commit makes the call after all.
func (n *stepped) dieProposing() (commit func()) {
	n.t.Helper()
	n.pass(moment)
	if n.pass(n.syncer.grace.period); len(n.syncer.outbox) != 1 {
		n.t.Fatalf("%d proposals, want 1", len(n.syncer.outbox))
	}
	prop, by := n.takeCall(0), n.syncer.self()
	n.syncer = nil
	return func() {
		prop.call(context.Background(), n.store, by)
		must(n.t, prop.err)
	}
}

func TestEditOnTopOfAnUnheardCommitIsNoConflict(t *testing.T) {
	for _, next := range []string{"4", "1"} { // a new text, and the old one again
		a, b := steppedPair(t)
		b.write("x.json", "3")
		b.dieProposing()()
		b.write("x.json", next)
		settle(b, a)
		a.want(map[string]string{"x.json": next, "y.json": "2"})
	}
}

func TestFileDeletedWhileItsProposalWasInDoubtStaysDeleted(t *testing.T) {
	for _, late := range []bool{false, true} {
		a, b := steppedPair(t)
		b.write("new.json", "3")
		commit := b.dieProposing()
		if b.remove("new.json"); late {
			settle(b)
		}
		commit()
		settle(b, a)
		a.want(unchanged())
		b.want(unchanged())
	}
}

func TestDeletionOfAFileNeverCommittedDoesNotLieInWait(t *testing.T) {
	a, b := steppedPair(t)
	b.write("new.json", "3")
	b.dieProposing()
	b.remove("new.json")
	settle(b, a)
	a.write("new.json", "3")
	settle(a, b)
	b.want(map[string]string{"x.json": "1", "y.json": "2", "new.json": "3"})
}

func TestUnheardDeletionIsNotRepeatedOnAFileAddedAgain(t *testing.T) {
	for _, here := range []bool{false, true} {
		a, b := steppedPair(t)
		b.remove("x.json")
		b.dieProposing()()
		settle(a)
		map[bool]*stepped{false: a, true: b}[here].write("x.json", "1")
		settle(a)
		settle(b, a)
		a.want(unchanged())
		b.want(unchanged())
	}
}

func TestFileDroppedAgainDuringItsDeletionLosesToADeletionElsewhere(t *testing.T) {
	a, b := steppedPair(t)
	b.remove("x.json")
	b.dieProposing()
	b.write("x.json", "1")
	a.remove("x.json")
	settle(a)
	settle(b, a)
	a.want(map[string]string{"y.json": "2"})
}

func TestLateDeletionSparesOnlyADifferentFileMadeAfterAnotherDeletion(t *testing.T) {
	for text, want := range map[string]map[string]string{"1": {"y.json": "2"}, "3": {"x.json": "3", "y.json": "2"}} {
		a, b := steppedPair(t)
		a.remove("x.json")
		settle(a)
		a.write("x.json", text)
		settle(a)
		b.syncer = nil
		b.remove("x.json")
		settle(b, a)
		a.want(want)
	}
}

func TestRestoreDoesNotUndoADeletionThatAwaitsAQuorum(t *testing.T) {
	a, b := steppedPair(t)
	backup := t.TempDir()
	must(t, os.CopyFS(backup, os.DirFS(b.options.Dir)))
	b.remove("x.json")
	b.dieProposing()
	must(t, os.RemoveAll(b.options.Dir), os.CopyFS(b.options.Dir, os.DirFS(backup)))
	if b.start(); b.store.inForce("x.json") != "" {
		t.Error("the file is in force again")
	}
	settle(b, a)
	a.want(map[string]string{"y.json": "2"})
}

func TestOldFilesAreSetAsideEvenIfTheyMatchedAStaleState(t *testing.T) {
	a, b := steppedPair(t)
	b.store.lagging = true
	a.remove("x.json")
	settle(a)
	must(t, os.RemoveAll(b.options.RecordDir))
	b.start()
	b.pass(moment)
	if settle(b); !setAside(b.options.Dir, "x.json", "1") {
		t.Errorf("the directory holds %v", contents(b.options.Dir, ""))
	}
}
