package durable_test

import (
	"os"
	"path/filepath"
	"testing"

	"feedgate/internal/durable"
)

func TestWriteFileReplacesPrivatelyAndLeavesNothingElse(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "b")
	if err := durable.MkdirAll(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(dir, "f")
	for _, text := range []string{"first, and longer", "second"} {
		if err := durable.WriteFile(path, []byte(text)); err != nil {
			t.Fatal(err)
		}
	}
	got, _ := os.ReadFile(path)
	info, _ := os.Stat(path)
	names, _ := os.ReadDir(dir)
	if string(got) != "second" || info.Mode().Perm() != 0o600 || len(names) != 1 {
		t.Fatalf("content %q, mode %v, directory %v", got, info.Mode(), names)
	}
}

func TestFailedWriteRemovesItsTemporaryFile(t *testing.T) {
	dir := t.TempDir()
	target := filepath.Join(dir, "is-a-directory")
	if err := os.Mkdir(target, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := durable.WriteFile(target, []byte("x")); err == nil {
		t.Fatal("writing over a directory succeeded")
	}
	if names, _ := os.ReadDir(dir); len(names) != 1 {
		t.Fatalf("left behind: %v", names)
	}
}
