package dirsync

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"feedgate/internal/units"
	"feedgate/test/testutil"
)

// live is a running Syncer with fsnotify and the real clock.
type live struct {
	t       testing.TB
	options Options
	store   *memStore
	log     *testutil.Log
	syncer  *Syncer
	stop    func()
}

// eventsOnly makes the timed scan too rare to help a test along.
func eventsOnly() Config {
	config := DefaultConfig()
	config.ScanInterval, config.SettleTime = units.Duration(time.Hour), units.Duration(400*time.Millisecond)
	return config
}

func newLive(t testing.TB, store Store) *live {
	root := t.TempDir()
	logger, log := testutil.NewLogger(t)
	n := &live{t: t, log: log, options: Options{
		Dir: filepath.Join(root, "identities"), RecordDir: filepath.Join(root, "record"), Store: store, Logger: logger, Config: eventsOnly(),
	}}
	n.store, _ = store.(*memStore)
	return n
}

// startThree returns three running nodes that all hold the named files, each with its name as its text.
func startThree(t *testing.T, names ...string) (a, b, c *live) {
	t.Parallel()
	log := newMemLog()
	a, b, c = newLive(t, log.join()).start(), newLive(t, log.join()).start(), newLive(t, log.join()).start()
	for _, name := range names {
		a.drop(name, quoted(name))
		agree(name, quoted(name), a, b, c)
	}
	return a, b, c
}

func quoted(text string) string { return `"` + text + `"` }

func (n *live) open() {
	n.t.Helper()
	var err error
	n.options.Store.Withhold(nil)
	n.syncer, err = New(n.options)
	must(n.t, err)
}

func (n *live) start() *live {
	n.t.Helper()
	n.open()
	n.stop = testutil.Go(n.t, n.syncer.Run)
	return n
}

func (n *live) path(name string) string { return filepath.Join(n.options.Dir, name) }

// drop renames a file in.
func (n *live) drop(name, text string) {
	n.t.Helper()
	outside := n.options.Dir + "." + name
	must(n.t, os.WriteFile(outside, []byte(text), 0o644), os.Rename(outside, n.path(name)))
}

func (n *live) remove(name string) {
	n.t.Helper()
	must(n.t, os.Remove(n.path(name)))
}

func (n *live) file(name string) FileStatus { return fileStatus(n.syncer, name) }

func fileStatus(s *Syncer, name string) FileStatus {
	for _, file := range s.Status().Files {
		if file.Name == name {
			return file
		}
	}
	return FileStatus{}
}

func (n *live) await(name string, state FileState) FileStatus {
	n.t.Helper()
	var file FileStatus
	testutil.Until(n.t, fmt.Sprintf("%s is %q", name, state), func() bool { file = n.file(name); return file.State == state })
	return file
}

func (n *live) awaitProblem(part string) {
	n.t.Helper()
	testutil.Until(n.t, "the status says "+part, func() bool { return strings.Contains(fmt.Sprint(n.syncer.Status().Problems), part) })
}

// agree waits until the nodes have a text on disk, in their state and on record. "" stands for no file.
func agree(name, text string, nodes ...*live) {
	nodes[0].t.Helper()
	for i, n := range nodes {
		testutil.Until(n.t, fmt.Sprintf("node %d has %s as %.40q", i, name, text), func() bool {
			e, file := n.options.Store.State().File(name), n.file(name)
			if text == "" {
				_, err := os.Lstat(n.path(name))
				return liveHash(e) == "" && err != nil && (file.State == "" || file.State == Conflict)
			}
			return e != nil && string(e.Data) == text && textOf(n.path(name)) == text &&
				file.Version == e.Version && (file.State == InStep || file.State == Conflict)
		})
	}
}

// outlastGrace deletes a file of its own and waits for that, by when any earlier absence would have been revoked too.
func (n *live) outlastGrace() {
	n.t.Helper()
	name := "probe-" + randomID(6) + ".json"
	n.drop(name, "0")
	agree(name, "0", n)
	n.remove(name)
	agree(name, "", n)
}

// changes counts the commits that touched a name.
func (n *live) changes(name string) int { return len(historyByName(n.options.Store.State())[name]) }

func (n *live) wantChanges(name string, want int) {
	n.t.Helper()
	if got := n.changes(name); got != want {
		n.t.Fatalf("%s was committed %d times, want %d", name, got, want)
	}
}

func (n *live) wantAside(name, text string) {
	n.t.Helper()
	file := n.await(name, Conflict)
	if len(file.SetAside) != 1 || textOf(n.path(file.SetAside[0])) != text || n.options.Store.Loadable(file.SetAside[0]) {
		n.t.Fatalf("status is %+v with %v on disk, want %q set aside under a name that is not loaded", file, contents(n.options.Dir, ""), text)
	}
}
