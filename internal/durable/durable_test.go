package durable_test

import (
	"errors"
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

func TestRootGivesAFileAwayOnlyWhenAsked(t *testing.T) {
	dir := t.TempDir()
	if err := os.Chown(dir, 4242, 4242); err != nil {
		t.Skip("only root can give files away")
	}
	given, kept := filepath.Join(dir, "given"), filepath.Join(dir, "kept")
	if err := errors.Join(durable.WriteFileForOwner(given, nil), durable.WriteFile(kept, nil)); err != nil {
		t.Fatal(err)
	}
	uid, _, _ := durable.OtherOwner(given)
	if _, _, other := durable.OtherOwner(kept); uid != 4242 || other {
		t.Fatalf("the given file belongs to %d; the other was given away: %t", uid, other)
	}
}
