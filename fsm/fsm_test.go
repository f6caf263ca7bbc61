package fsm_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"feedgate/fsm"
	"feedgate/internal/release"
)

// log applies commands as a node does: through their stored form, at rising indexes.
type log struct {
	t     *testing.T
	state *fsm.State
}

func newLog(t *testing.T) *log { return &log{t, fsm.Empty()} }

func (l *log) apply(want fsm.Outcome, commands ...fsm.Command) {
	l.t.Helper()
	var result fsm.Result
	for _, c := range commands {
		decoded, err := fsm.DecodeCommand(c.Encode())
		if err != nil {
			l.t.Fatal(err)
		}
		l.state, result = l.state.Apply(l.state.Index+1, decoded)
	}
	if result.Outcome != want {
		l.t.Fatalf("outcome %q, want %q", result.Outcome, want)
	}
}

func put(name string, prev uint64, data []byte) []fsm.Command {
	return fsm.SplitFile(fsm.Command{Op: fsm.PutFile, Name: name, Prev: prev, Data: data, Origin: now()}, name)
}

func remove(name string, prev uint64) fsm.Command {
	return fsm.Command{Op: fsm.DeleteFile, Name: name, Prev: prev, Origin: now()}
}

func now() fsm.Origin { return fsm.Origin{Time: time.Now()} }

func count(s *fsm.State) (n int) {
	for range s.All() {
		n++
	}
	return n
}

func TestAStaleOrRepeatedCommandNeverUndoesADeletion(t *testing.T) {
	l := newLog(t)
	l.apply(fsm.Applied, put("a", 0, []byte("one"))...)
	held := l.state
	l.apply(fsm.Conflict, remove("a", 7))
	l.apply(fsm.Applied, remove("a", 1))
	l.apply(fsm.Conflict, put("a", 0, []byte("one"))...)
	l.apply(fsm.Conflict, put("a", 1, []byte("edit"))...)
	if file := l.state.File("a"); !file.Deleted || file.Data != nil || file.Hash != fsm.Hash([]byte("one")) {
		t.Fatalf("deletion record = %+v", file)
	}
	l.apply(fsm.Applied, put("a", 2, []byte("again"))...)
	if got := string(held.File("a").Data); got != "one" {
		t.Fatalf("an earlier state changed to %q", got)
	}
}

func TestALargeFileTakesEffectWholeOrNotAtAll(t *testing.T) {
	data := bytes.Repeat([]byte("0123456789a"), fsm.ChunkSize/3)
	commands := put("big", 0, data)
	last := len(commands) - 1
	l := newLog(t)
	l.apply(fsm.Incomplete, commands[1:]...)
	l.apply(fsm.Applied, commands[:last]...)
	if l.state.File("big") != nil {
		t.Fatal("the file exists before its last part")
	}
	l.apply(fsm.Applied, commands[0], commands[last]) // a chunk may be retried
	if !bytes.Equal(l.state.File("big").Data, data) || count(l.state) != 2 {
		t.Fatalf("wrong bytes, or chunks left among %d entries", count(l.state))
	}
}

func TestAbandonedUploadsAndHistoryAreBounded(t *testing.T) {
	l := newLog(t)
	for i := range 100 {
		l.apply(fsm.Applied, fsm.Command{Op: fsm.StageChunk, Upload: fmt.Sprint(i), Data: []byte("x")})
	}
	if got := count(l.state); got != 8 {
		t.Fatalf("%d uploads are staged, want 8", got)
	}
	for version := range uint64(fsm.HistoryLength + 5) {
		l.apply(fsm.Applied, put("a", version, []byte("x"))...)
	}
	history := slices.Collect(l.state.History())
	if len(history) != fsm.HistoryLength || history[0].Version != 6 || history[0].Data != nil {
		t.Fatalf("history has %d changes from %+v", len(history), history[0])
	}
}

func TestSnapshotsReadBackAndAnyDamageIsNoticed(t *testing.T) {
	l := newLog(t)
	l.apply(fsm.Applied, put("a", 0, []byte("line\nline"))...)
	l.apply(fsm.Applied, fsm.Command{Op: fsm.PutRecord, Name: "r", Data: []byte("v")})
	var first, second bytes.Buffer
	if err := l.state.WriteSnapshot(&first); err != nil {
		t.Fatal(err)
	}
	whole := first.Bytes()
	read, err := fsm.ReadSnapshot(bytes.NewReader(whole))
	if err != nil || read.WriteSnapshot(&second) != nil || !bytes.Equal(whole, second.Bytes()) {
		t.Fatalf("the snapshot does not read back: %v", err)
	}
	if string(read.File("a").Data) != "line\nline" || string(read.Record("r").Data) != "v" || read.Position != l.state.Position {
		t.Fatalf("read back %+v", read)
	}
	for i := range whole {
		flipped := bytes.Clone(whole)
		flipped[i] ^= 0x40
		for _, damaged := range [][]byte{whole[:i], flipped} {
			if _, err := fsm.ReadSnapshot(bytes.NewReader(damaged)); err == nil {
				t.Fatalf("damage at byte %d was not noticed", i)
			}
		}
	}
}

func TestCommandsOfALaterReleaseAreRefused(t *testing.T) {
	later := remove("a", 1).Encode()
	later[0] = byte(release.Current) + 1
	for _, encoded := range [][]byte{later, fsm.Command{Op: "rename"}.Encode()} {
		if _, err := fsm.DecodeCommand(encoded); !errors.Is(err, fsm.ErrNewerFormat) {
			t.Errorf("DecodeCommand(%q) = %v", encoded, err)
		}
	}
}

func TestAnAbsurdModificationTimeIsDropped(t *testing.T) {
	c, err := fsm.DecodeCommand(fsm.Command{Op: fsm.PutFile, ModTime: time.Unix(1<<40, 0)}.Encode())
	if err != nil || !c.ModTime.IsZero() {
		t.Fatalf("got %v, %v", c.ModTime, err)
	}
}

func TestARestoreKeepsLaterDeletionsButNotEarlierOnes(t *testing.T) {
	l := newLog(t)
	l.apply(fsm.Applied, put("a", 0, []byte("x"))...)
	before := l.state
	l.apply(fsm.Applied, remove("a", 1))
	deleted := l.state
	readd := put("a", 2, []byte("y"))
	readd[0].Origin.Time = time.Now().Add(time.Second)
	l.apply(fsm.Applied, readd...)

	if got := before.WithDeletionsOf(deleted, isWide); !got.File("a").Deleted || got.Version <= deleted.Version {
		t.Errorf("a backup brought back a deleted file, or reused a version: %+v", got.File("a"))
	}
	if got := l.state.WithDeletionsOf(deleted, isWide).File("a"); got.Deleted {
		t.Error("a stale survivor deleted a file that was added again")
	}
}

func isWide(revocation []byte) bool { return string(revocation) == "wide" }

func TestARestoreKeepsTheWiderRevocationOfAnotherHistory(t *testing.T) {
	short, long, name := newLog(t), newLog(t), fsm.RevocationPrefix+"a"
	short.apply(fsm.Applied, fsm.Command{Op: fsm.PutRecord, Name: name, Data: []byte("wide")})
	long.apply(fsm.Applied, put("other", 0, []byte("x"))...)
	long.apply(fsm.Applied, fsm.Command{Op: fsm.PutRecord, Name: name, Data: []byte("narrow")})
	for _, restored := range []*fsm.State{short.state.WithDeletionsOf(long.state, isWide), long.state.WithDeletionsOf(short.state, isWide)} {
		if got := string(restored.Record(name).Data); got != "wide" {
			t.Errorf("the %s revocation is in force", got)
		}
	}
}

func TestARestoreKeepsTheLaterRevocationWhateverTheClocksSaid(t *testing.T) {
	l, name := newLog(t), fsm.RevocationPrefix+"a"
	l.apply(fsm.Applied, fsm.Command{Op: fsm.PutRecord, Name: name, Data: []byte("first"), Origin: fsm.Origin{Time: time.Now().Add(time.Hour)}})
	first := l.state
	l.apply(fsm.Applied, fsm.Command{Op: fsm.PutRecord, Name: name, Data: []byte("second"), Prev: first.Record(name).Version, Origin: fsm.Origin{Time: time.Now()}})
	for _, restored := range []*fsm.State{first.WithDeletionsOf(l.state, isWide), l.state.WithDeletionsOf(first, isWide)} {
		if got := string(restored.Record(name).Data); got != "second" {
			t.Errorf("the %s revocation is in force", got)
		}
	}
}

// The first release takes only what opens with the byte 1.
func TestOnlyWhatNeedsALaterLevelIsWrittenInIt(t *testing.T) {
	plain := fsm.Command{Op: fsm.PutRecord, Name: "a"}
	novel := fsm.Command{Op: fsm.PutRecord, Name: "b", Needs: release.Second}
	decoded, err := fsm.DecodeCommand(novel.Encode())
	if err != nil || decoded.Needs != release.Second || plain.Encode()[0] != 1 || novel.Encode()[0] != 2 {
		t.Fatalf("%q and %q: %+v, %v", plain.Encode(), novel.Encode(), decoded, err)
	}
	newest := func(s *fsm.State) (version byte) {
		for _, entry := range s.All() {
			version = max(version, entry.Encode()[0])
		}
		return version
	}
	before, _ := fsm.Empty().Apply(1, plain)
	after, _ := before.Apply(2, novel)
	var backup bytes.Buffer
	if err := after.WriteSnapshot(&backup); err != nil {
		t.Fatal(err)
	}
	if after, err = fsm.ReadSnapshot(&backup); err != nil {
		t.Fatal(err)
	}
	if newest(before) != 1 || newest(after) != 2 || after.Successor("x").Level() != release.Second {
		t.Fatalf("the state's newest format is %d before and %d after", newest(before), newest(after))
	}
}
