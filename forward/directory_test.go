package forward_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"feedgate/forward"
)

func TestASendersTextStaysOnePathElement(t *testing.T) {
	n := newNode(t)
	out := n.addDirectory("archive", "${feed}/${TYPE}/${year}-${month}-${day}")
	n.open()
	names := []string{"..", ".", "../../x", "/etc", `a\b`, ".hidden", "-rf", "${type}", "a b", "a%20b", strings.Repeat("é", 500), strings.Repeat("é", 501)}
	for _, name := range names {
		n.put(name, "id", 10, "Type", name)
	}
	n.put("PLAIN_1.x-y", "id", 10)
	n.drain()
	shape, feeds := regexp.MustCompile(`^([\w%][\w%.~-]*)/[\w%][\w%.~-]*/\d{4}-\d\d-\d\d/\d{8}T[\w%.~-]+\.zip$`), map[string]bool{}
	for _, path := range files(n.dir, ".zip") {
		rel, _ := filepath.Rel(out, path)
		m := shape.FindStringSubmatch(rel)
		if m == nil {
			t.Fatalf("delivered to %q", rel)
		}
		feeds[m[1]] = true
	}
	if len(feeds) != len(names)+1 || !feeds["PLAIN_1.x-y"] {
		t.Fatalf("directories: %v", feeds)
	}
}

func TestNodesOfOneNameCanShareADirectory(t *testing.T) {
	a, b := newNode(t), newNode(t)
	out := a.addDirectory("archive", "")
	b.config = a.config
	a.open().put("A", "a", 10)
	b.open().put("A", "b", 10)
	a.drain()
	b.drain()
	expect(t, delivered(t, out), "a", "b")
}

func TestAnUnusableDirectoryIsRetried(t *testing.T) {
	n := newNode(t)
	out := n.addDirectory("archive", "${feed}")
	must(t, os.WriteFile(out, nil, 0o600))
	n.open().run().put("BLOCKED", "b", 10)
	n.until("it fails", "archive", failedOnce)
	ready := filepath.Join(n.dir, "ready")
	must(t, os.Mkdir(ready, 0o700))
	must(t, os.WriteFile(filepath.Join(ready, "BLOCKED"), nil, 0o600))
	n.stop()
	must(t, os.Remove(out))
	must(t, os.Rename(ready, out))
	n.run().put("FREE", "f", 10)
	n.until("only one feed is held", "archive", func(s forward.Status) bool { return s.HeldItems == 1 && s.DeliveredItems == 1 })
	must(t, os.Remove(filepath.Join(out, "BLOCKED")))
	n.drain()
	expect(t, delivered(t, out), "b", "f")
	must(t, os.RemoveAll(out))
	n.put("FREE", "again", 10)
	n.drain()
	expect(t, delivered(t, out), "again")
}
