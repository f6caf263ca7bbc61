package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// plant is a bug that a checker must catch: code that is put in after one line of the product, for one build.
type plant struct {
	bug, caughtBy     string
	file, after, code string
	breaks            string // a fault that cannot be played with the bug, which would end the trial before any checker runs
}

func plants() []plant {
	return []plant{{
		bug: "the 200 does not wait for the holder's sync", caughtBy: delivered,
		file: "forward/copies/ship.go", after: "func (f flight) await() error {",
		code: "if f.err == nil { return nil }",
	}, {
		bug: "a copy is let go while its item is held", caughtBy: delivered,
		file: "forward/copies/plan.go", after: "h.safe[i] = !z.Adopted() && z.Offset >= logFrom",
		code: "if !z.Failed { h.safe[i] = true; continue }", breaks: handOver,
	}, {
		bug: "a body that is compressed on arrival loses its last byte", caughtBy: delivered,
		file: "receive/exchange.go", after: "case x.worthPacking(length):",
		code: "body = io.LimitReader(body, length-1)",
	}, {
		bug: "a restart empties the spool", caughtBy: delivered,
		file: "node/state.go", after: "dir := b.config.Data()",
		code: "os.RemoveAll(dir.Spool()); os.RemoveAll(dir.Forward())",
	}, {
		bug: "deletions are not saved to disk", caughtBy: staysRevoked,
		file: "cluster/internal/applied/disk.go", after: "if entry := state.Get(key); entry != nil {",
		code: "if entry.Deleted { continue }", breaks: handOver,
	}, {
		bug: "deletions are not mirrored to other directories", caughtBy: identical,
		file: "store/dirsync/mirror.go", after: "func (s *Syncer) swap(p *pass, it *item) bool {",
		code: `if it.hash() == "" { it.failure = errChanging; return false }`,
	}, {
		bug: "consistent reads do not ask the leader", caughtBy: linearizable,
		file: "cluster/leader.go", after: "func (n *Node) CatchUp(ctx context.Context) error {",
		code: "if n.Ready() == nil { return nil }",
	}}
}

// patched returns the text of the plant's file with the bug in it. root is the module's folder.
func (p plant) patched(root string) ([]byte, error) {
	text, err := os.ReadFile(filepath.Join(root, p.file))
	if err == nil && strings.Count(string(text), p.after) != 1 {
		err = fmt.Errorf("%s no longer has the line %q once; move the planted bug in test/faults/plants.go", p.file, p.after)
	}
	return []byte(strings.Replace(string(text), p.after, p.after+"\n"+p.code+"\n", 1)), err
}

// build compiles the product with the bug into dir. It runs in the module's folder, and changes nothing there.
func (p plant) build(dir string) (binary string, err error) {
	text, err := p.patched(".")
	if err != nil {
		return "", err
	}
	source, overlay := filepath.Join(dir, "planted.go"), filepath.Join(dir, "overlay.json")
	replacements, err := json.Marshal(map[string]any{"Replace": map[string]string{p.file: source}})
	if err = errors.Join(err, os.MkdirAll(dir, 0o700), os.WriteFile(source, text, 0o600), os.WriteFile(overlay, replacements, 0o600)); err != nil {
		return "", err
	}
	binary = filepath.Join(dir, "feedgate")
	return binary, command("go", "build", "-overlay", overlay, "-o", binary, "./cmd/feedgate")
}
