package dirsync

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"feedgate/fsm"
)

var modelNames = []string{"a.json", "b.json"}

// world is three nodes, an operator, and an account of what the operator did, against which the cluster is checked.
// Each text is a number that belongs to one name.
type world struct {
	log   *memLog
	nodes []*actor
	late  []func() // calls whose callers gave up or died, and that may still be committed

	nameOf  map[string]string
	drops   map[string]int // how often each text was dropped, counting a drop on all nodes at once as one
	commits map[string]int
	shared  map[string]bool // texts dropped on all nodes
	checked int             // how much of the log has been checked
}

type actor struct {
	*stepped
	selves   map[string]bool
	removals map[string]int    // by name: deletions that the node may still commit
	written  map[string]string // by name: the operator's text, which must end up committed or set aside
	revoked  map[string]string // by name: the text that the operator deleted, which must end up out of force
	proposed map[string]string // by name: the text in the directory, if the node has set out to commit it
	foreign  bool              // its directory or record was replaced, and it has yet to take that in
	backup   map[string]string
}

func TestNodesAgreeAndNothingDeletedReturns(t *testing.T) {
	given := map[string]bool{}
	flag.Visit(func(f *flag.Flag) { given[f.Name] = true })
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "100", "rapid.steps": "60", "rapid.nofailfile": "true"} {
		if !given[name] {
			must(t, flag.Set(name, value))
		}
	}
	base := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		root, err := os.MkdirTemp(base, "")
		must(t, err)
		defer os.RemoveAll(root)
		w := newWorld(t, root)
		t.Repeat(w.actions())
		w.comeToRest(t)
	})
}

func newWorld(t *rapid.T, root string) *world {
	w := &world{log: newMemLog(), nameOf: map[string]string{}, drops: map[string]int{}, commits: map[string]int{}, shared: map[string]bool{}}
	for i := range 3 {
		n := &actor{
			stepped: newStepped(t, w.log, filepath.Join(root, strconv.Itoa(i))),
			selves:  map[string]bool{}, removals: map[string]int{}, written: map[string]string{}, revoked: map[string]string{},
			proposed: map[string]string{},
		}
		n.store.lagging = true
		n.start()
		w.nodes = append(w.nodes, n)
	}
	w.drop(modelNames[0], w.newText(modelNames[0]), w.nodes[0])
	for range 4 {
		for _, n := range w.nodes {
			w.work(n, 0)
		}
	}
	return w
}

func (w *world) actions() map[string]func(*rapid.T) {
	on := func(act func(t *rapid.T, n *actor, name string)) func(*rapid.T) {
		return func(t *rapid.T) {
			act(t, w.nodes[rapid.IntRange(0, 2).Draw(t, "node")], rapid.SampledFrom(modelNames).Draw(t, "name"))
		}
	}
	elapsed := rapid.SampledFrom([]time.Duration{time.Millisecond, 300 * time.Millisecond, 6 * time.Second})
	work := on(func(t *rapid.T, n *actor, _ string) { w.work(n, elapsed.Draw(t, "elapsed")) })
	cutOff := on(func(t *rapid.T, n *actor, _ string) { // it compares, but hears nothing and is not heard
		for range rapid.IntRange(1, 2).Draw(t, "passes") {
			w.pass(n, elapsed.Draw(t, "elapsed"))
		}
	})
	return map[string]func(*rapid.T){
		"":     w.check,
		"work": work, "work 2": work, "work 3": work, "cut off": cutOff, "cut off 2": cutOff,
		"drop": on(func(_ *rapid.T, n *actor, name string) { w.drop(name, w.newText(name), n) }),
		"drop otherwise": on(func(t *rapid.T, n *actor, name string) {
			if e := w.log.state.File(name); rapid.Bool().Draw(t, "everywhere") || e == nil {
				text := w.newText(name)
				w.shared[text] = true
				w.drop(name, text, w.nodes...)
			} else {
				w.dropAgain(name, e.Hash, n)
			}
		}),
		"delete":      on(func(_ *rapid.T, n *actor, name string) { w.delete(n, name) }),
		"editor save": on(func(_ *rapid.T, n *actor, name string) { w.editorSave(n, name) }),
		"stop":        on(func(_ *rapid.T, n *actor, _ string) { w.stop(n) }),
		"crash": on(func(t *rapid.T, n *actor, _ string) {
			n.crashAtSync(rapid.IntRange(1, 5).Draw(t, "sync"))
			w.work(n, elapsed.Draw(t, "elapsed"))
			n.onSync = nil
		}),
		"lose a reply": on(func(t *rapid.T, n *actor, _ string) { w.loseReply(n, rapid.Bool().Draw(t, "committed")) }),
		"late commit": func(t *rapid.T) {
			if len(w.late) > 0 {
				w.late[rapid.IntRange(0, len(w.late)-1).Draw(t, "call")]()
			}
		},
		"accident": on(func(t *rapid.T, n *actor, _ string) { w.accident(t, n) }),
	}
}

func (w *world) newText(name string) string {
	text := strconv.Itoa(len(w.nameOf))
	w.nameOf[text] = name
	return text
}

func (w *world) drop(name, text string, nodes ...*actor) {
	w.drops[text]++
	for _, n := range nodes {
		n.write(name, text)
		n.written[name] = text
		delete(n.proposed, name)
		delete(n.revoked, name) // a deletion and a drop make an edit, which may lose to another
	}
}

func (w *world) dropAgain(name, hash string, n *actor) {
	for text := range w.nameOf {
		if fsm.Hash([]byte(text)) == hash {
			w.drop(name, text, n)
		}
	}
	for _, other := range w.nodes {
		if fsm.Hash([]byte(other.revoked[name])) == hash {
			delete(other.revoked, name)
		}
	}
}

func (w *world) delete(n *actor, name string) {
	text := textOf(n.path(name))
	if text == "" {
		return
	}
	// A file that the operator put there and took away before the node saw it was never the node's to revoke.
	r, hash := n.recordOf(name), fsm.Hash([]byte(text))
	seen := !r.Deleted && (isOneOf(hash, r.Hash, r.Write.Hash) || n.proposed[name] == text)
	noOtherSource := w.commits[text] == w.drops[text] || w.drops[text] == 1 && !w.shared[text]
	if seen && noOtherSource && !n.foreign {
		n.revoked[name] = text
	}
	n.remove(name)
	n.removals[name]++
	delete(n.written, name)
}

// editorSave lets the node see the file away, then empty, then half written, and then as it was.
func (w *world) editorSave(n *actor, name string) {
	text := textOf(n.path(name))
	if n.syncer == nil || text == "" || n.recordOf(name).Hash != fsm.Hash([]byte(text)) || n.recordOf(name).Version != fsm.VersionOf(n.store.State().File(name)) {
		return
	}
	n.remove(name)
	w.pass(n, time.Millisecond)
	for _, step := range []string{"", "{", text} {
		n.write(name, step)
		w.pass(n, 100*time.Millisecond)
	}
}

func (w *world) pass(n *actor, elapsed time.Duration) {
	if n.syncer == nil {
		if n.start(); n.syncer == nil {
			return
		}
		for name, text := range n.revoked {
			if n.store.inForce(name) == text && textOf(n.path(name)) == "" {
				n.t.Fatalf("%s was deleted here, yet text %s is in force after a restart", name, text)
			}
		}
	}
	syncer := n.syncer
	n.selves[syncer.self()] = true
	if n.pass(elapsed); n.syncer == nil {
		w.abandonCalls(n, syncer)
	} else if !syncer.blind {
		n.foreign = false
	}
	for _, prop := range syncer.outbox {
		if prop.action == put && !prop.withdrawn && !syncer.blind {
			n.proposed[prop.name] = string(prop.data)
		}
	}
}

func (w *world) work(n *actor, elapsed time.Duration) {
	w.log.locked(n.store.learn)
	w.pass(n, elapsed)
	n.makeCalls()
}

func (w *world) stop(n *actor) {
	if n.syncer != nil {
		w.abandonCalls(n, n.syncer)
		n.syncer = nil
	}
}

func (w *world) abandonCalls(n *actor, syncer *Syncer) {
	for _, prop := range syncer.outbox {
		w.late = append(w.late, w.unheardCall(n, *prop, syncer.self()))
	}
}

// unheardCall returns a function that makes the call without its node learning anything.
func (w *world) unheardCall(n *actor, prop proposal, by string) func() {
	return func() {
		prop.call(context.Background(), &memStore{log: n.store.log, changed: make(chan struct{})}, by)
	}
}

func (w *world) loseReply(n *actor, committed bool) {
	if w.pass(n, 300*time.Millisecond); len(n.syncer.outbox) == 0 {
		return
	}
	prop := n.takeCall(0)
	if call := w.unheardCall(n, *prop, n.syncer.self()); committed {
		call()
	} else {
		w.late = append(w.late, call)
	}
	prop.err = errOutcomeUnknown
	n.syncer.finish(prop, n.now)
}

// accident does something to a directory or a record that must neither revoke nor revive anything.
func (w *world) accident(t *rapid.T, n *actor) {
	kind := rapid.SampledFrom([]string{"back up", "restore over", "restore exactly", "replace", "lose the record"}).Draw(t, "kind")
	if kind == "back up" || n.backup == nil {
		if !n.foreign { // without a marker, restoring it would be the operator's own rm and cp
			n.backup = contents(n.options.Dir, "")
		}
		return
	}
	clear(n.proposed)
	maps.DeleteFunc(n.revoked, func(name, text string) bool { // a deletion survives only once it is on record
		return w.commits[text] == 0 || !n.recordOf(name).Deleted || kind == "lose the record"
	})
	if n.foreign = true; kind == "lose the record" {
		w.stop(n)
		must(t, os.RemoveAll(n.options.RecordDir))
		return
	}
	for name := range contents(n.options.Dir, "") {
		if _, aside := asideOf(name); !aside && kind != "restore over" {
			n.remove(name)
		}
	}
	if kind == "replace" {
		kept := contents(n.options.Dir, "")
		must(t, os.Rename(n.options.Dir, n.options.Dir+randomID(8)), os.Mkdir(n.options.Dir, 0o700))
		for name, text := range kept {
			n.write(name, text)
		}
	} else {
		for name, text := range n.backup {
			n.write(name, text)
		}
	}
	maps.DeleteFunc(n.written, func(name, text string) bool { return textOf(n.path(name)) != text })
}

func textIn(state *fsm.State, name string) string {
	if e := state.File(name); e != nil {
		return string(e.Data)
	}
	return ""
}

// check holds each commit to something that the operator did.
func (w *world) check(t *rapid.T) {
	for _, c := range w.log.applied[w.checked:] {
		text := string(c.Data)
		if c.Op == fsm.PutFile {
			if w.commits[text]++; w.commits[text] > w.drops[text] {
				t.Fatalf("%s: text %q was committed %d times, but dropped %d times", c.Name, text, w.commits[text], w.drops[text])
			}
			continue
		}
		n := w.nodes[slices.IndexFunc(w.nodes, func(n *actor) bool { return n.selves[c.Origin.By] })]
		if n.removals[c.Name]--; n.removals[c.Name] < 0 {
			t.Fatalf("%s was revoked by a node on which nobody deleted it", c.Name)
		}
	}
	w.checked = len(w.log.applied)
}

func (w *world) deletedAfter(name, text string) bool {
	first := slices.IndexFunc(w.log.applied, func(c fsm.Command) bool { return string(c.Data) == text })
	return slices.ContainsFunc(w.log.applied[first:], func(c fsm.Command) bool { return c.Op == fsm.DeleteFile && c.Name == name })
}

func (w *world) comeToRest(t *rapid.T) {
	for range 9 {
		for _, n := range w.nodes {
			w.work(n, 6*time.Second)
		}
	}
	w.check(t)
	for i, n := range w.nodes {
		for _, name := range modelNames {
			want, who := textIn(w.log.state, name), fmt.Sprintf("node %d: %s", i, name)
			if onDisk, inForce := textOf(n.path(name)), n.store.inForce(name); onDisk != want || inForce != want {
				t.Fatalf("%s is %q on disk and %q in force, but %q in the cluster", who, onDisk, inForce, want)
			}
			if text, ok := n.revoked[name]; ok && (text == want || w.commits[text] > 0 && !w.deletedAfter(name, text)) {
				t.Fatalf("%s was deleted, but its text %s, or an edit of that, is in force", who, text)
			}
			if text, ok := n.written[name]; ok && w.commits[text] == 0 && !setAside(n.options.Dir, name, text) {
				t.Fatalf("%s: text %s was neither committed nor set aside", who, text)
			}
		}
		if status := n.syncer.Status(); len(status.Problems) > 0 || len(contents(n.options.Dir, stagedPrefix)) > 0 ||
			slices.ContainsFunc(status.Files, func(f FileStatus) bool { return f.State != InStep && f.State != Conflict }) {
			t.Fatalf("node %d is not at rest: %+v, with %v", i, status, contents(n.options.Dir, ""))
		}
	}
}
