// Package floors checks that the program's imports run one way.
package floors

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"
)

// floors are the top-level folders, lowest first. Folders that share a floor do not import each other.
var floors = [][]string{
	{"internal"}, {"fsm"}, {"cluster"}, {"store"}, {"auth"}, {"receive", "forward"}, {"messaging"}, {"admin"}, {"node"}, {"cmd"}, {"test"},
}

// wrongImports lists the imports, outside test files, that do not lead to the same folder or a lower floor.
func wrongImports(module fs.FS) (wrong []string, err error) {
	floorOf := func(folder string) int {
		return slices.IndexFunc(floors, func(floor []string) bool { return slices.Contains(floor, folder) })
	}
	err = fs.WalkDir(module, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		from, _, _ := strings.Cut(path, "/")
		if floorOf(from) < 0 {
			wrong = append(wrong, path+" is on no floor")
			return nil
		}
		text, err := fs.ReadFile(module, path)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, text, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			inner, ours := strings.CutPrefix(imported, "feedgate/")
			if to, _, _ := strings.Cut(inner, "/"); ours && to != from && floorOf(to) >= floorOf(from) {
				wrong = append(wrong, path+" imports "+inner)
			}
		}
		return nil
	})
	return wrong, err
}

func TestTheProgramImportsOnlyDownwards(t *testing.T) {
	wrong, err := wrongImports(os.DirFS("../.."))
	if err != nil || len(wrong) > 0 {
		t.Fatalf("see the floors in CONTRIBUTING.md: %v\n%s", err, strings.Join(wrong, "\n"))
	}
}

func TestImportsUpwardsAndSidewaysAreFound(t *testing.T) {
	importing := func(path string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte("package p\nimport _ \"feedgate/" + path + "\"")}
	}
	wrong, err := wrongImports(fstest.MapFS{
		"cmd/x/a.go": importing("test/testutil"), "extra/a.go": importing("fsm"), "forward/a.go": importing("receive"),
		"store/a.go": importing("store/spool"), "store/b.go": importing("fsm"), "store/c.go": importing("auth/basic"),
		"store/c_test.go": importing("auth"),
	})
	want := []string{
		"cmd/x/a.go imports test/testutil", "extra/a.go is on no floor", "forward/a.go imports receive", "store/c.go imports auth/basic",
	}
	if err != nil || !slices.Equal(wrong, want) {
		t.Fatalf("found %q, %v", wrong, err)
	}
}
