package dirsync

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// failer is what *testing.T and *rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t failer, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatalf("%v", err)
	}
}

// stepped is a real Syncer on a real directory, whose passes, calls, clock and crashes are in the test's hands.
type stepped struct {
	t       failer
	options Options
	store   *memStore
	syncer  *Syncer // nil while it is down
	now     time.Time
	events  map[string]bool
	onSync  func(name string) error // called in place of each sync but those of staged files
}

type crash struct{}

func newStepped(t failer, log *memLog, root string) *stepped {
	n := &stepped{t: t, store: log.join(), now: time.Unix(1e9, 0), events: map[string]bool{}}
	n.options = Options{
		Dir: filepath.Join(root, "identities"), RecordDir: filepath.Join(root, "record"),
		Store: n.store, Logger: slog.New(slog.DiscardHandler), Config: DefaultConfig(),
	}
	return n
}

func (n *stepped) path(name string) string { return filepath.Join(n.options.Dir, name) }

func (n *stepped) sync(file *os.File) error {
	if n.onSync == nil || isStaged(file.Name()) {
		return nil
	}
	return n.onSync(filepath.Base(file.Name()))
}

// crashAtSync kills the node at its count-th sync from now.
func (n *stepped) crashAtSync(count int) {
	n.onSync = func(string) error {
		if count--; count == 0 {
			panic(crash{})
		}
		return nil
	}
}

func (n *stepped) survive() {
	if r := recover(); r == (crash{}) {
		n.syncer = nil
	} else if r != nil {
		panic(r)
	}
}

func (n *stepped) start() {
	defer n.survive()
	n.store.Withhold(nil)
	var err error
	n.syncer, err = newSyncer(n.options, n.sync, n.now)
	must(n.t, err)
}

// pass moves the clock on, and runs one pass over the events since the last.
func (n *stepped) pass(elapsed time.Duration) {
	defer n.survive()
	n.now = n.now.Add(elapsed)
	n.syncer.notice(events{names: n.events}, n.now)
	n.events = map[string]bool{}
	n.syncer.step(n.now)
}

func (n *stepped) takeCall(i int) *proposal {
	prop := n.syncer.outbox[i]
	n.syncer.outbox = append(n.syncer.outbox[:i:i], n.syncer.outbox[i+1:]...)
	return prop
}

func (n *stepped) makeCalls() {
	for n.syncer != nil && len(n.syncer.outbox) > 0 {
		prop := n.takeCall(0)
		prop.call(context.Background(), n.store, n.syncer.self())
		n.syncer.finish(prop, n.now)
	}
}

// settle gives the nodes the passes, time and calls that any change needs to run its course.
func settle(nodes ...*stepped) {
	for range 8 {
		for _, n := range nodes {
			if n.syncer == nil {
				n.start()
			}
			n.store.log.locked(n.store.learn)
			n.pass(n.options.Config.ScanInterval.Std())
			n.makeCalls()
		}
	}
}

func (n *stepped) write(name, text string) {
	n.t.Helper()
	must(n.t, os.WriteFile(n.path(name), []byte(text), 0o600))
	n.events[name] = true
}

func (n *stepped) remove(name string) {
	n.t.Helper()
	must(n.t, os.Remove(n.path(name)))
	n.events[name] = true
}

// textOf returns a file's text, or "" if there is none.
func textOf(path string) string {
	data, _ := os.ReadFile(path)
	return string(data)
}

// contents returns the text of each entry of a directory whose name contains part.
func contents(dir, part string) map[string]string {
	texts := map[string]string{}
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.Contains(entry.Name(), part) {
			texts[entry.Name()] = textOf(filepath.Join(dir, entry.Name()))
		}
	}
	return texts
}

// setAside reports whether dir keeps a text as a loser of name.
func setAside(dir, name, text string) bool {
	for _, kept := range contents(dir, name+".conflict-") {
		if kept == text {
			return true
		}
	}
	return false
}

// recordOf returns what is on disk about a name.
func (n *stepped) recordOf(name string) record {
	j, _, err := openJournal(n.options.RecordDir, nil)
	must(n.t, err)
	return j.get(name)
}

const moment = time.Millisecond

// steppedPair returns two nodes at rest, with x.json holding 1 and y.json holding 2.
func steppedPair(t *testing.T) (a, b *stepped) {
	log := newMemLog()
	a, b = newStepped(t, log, t.TempDir()), newStepped(t, log, t.TempDir())
	settle(a, b)
	a.write("x.json", "1")
	a.write("y.json", "2")
	settle(a, b)
	return a, b
}

// want checks that the directory and the files in force are exactly the given ones.
func (n *stepped) want(files map[string]string) {
	n.t.Helper()
	onDisk, inForce := contents(n.options.Dir, ".json"), map[string]string{}
	maps.DeleteFunc(onDisk, func(name, _ string) bool { return !n.store.Loadable(name) })
	for e := range n.store.State().Files() {
		if text := n.store.inForce(e.Name); text != "" {
			inForce[e.Name] = text
		}
	}
	if !maps.Equal(onDisk, files) || !maps.Equal(inForce, files) {
		n.t.Fatalf("on disk %v and in force %v, want %v", onDisk, inForce, files)
	}
}

func unchanged() map[string]string { return map[string]string{"x.json": "1", "y.json": "2"} }
