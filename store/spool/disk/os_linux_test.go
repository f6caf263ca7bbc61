package disk

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestFreeSpaceIsCountedInFragments(t *testing.T) {
	for _, stat := range []unix.Statfs_t{{Bsize: 1 << 20, Frsize: 4096}, {Bsize: 4096}} {
		if got := blockSize(&stat); got != 4096 {
			t.Errorf("with Bsize %d and Frsize %d, a block has %d bytes, want 4096", stat.Bsize, stat.Frsize, got)
		}
	}
}

func TestManyPartsAreWrittenInOrder(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	file, err := OS{}.Create(path, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	parts := make([][]byte, 3*mostParts+5)
	for i := range parts {
		if i/mostParts != 1 { // enough empty ones in a row to fill a call
			parts[i] = bytes.Repeat([]byte{byte(i)}, i%7)
		}
	}
	want := append([]byte{0, 0}, bytes.Join(parts, nil)...)
	if err := file.WriteEachAt(parts, 2); err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Errorf("the file has %d bytes that differ from the %d written: %v", len(got), len(want), err)
	}
}

func TestAShortWriteIsContinuedWhereItEnded(t *testing.T) {
	for n := range 7 {
		rest := after([][]byte{nil, []byte("ab"), {}, []byte("c"), []byte("def"), nil}, n)
		if got := string(bytes.Join(rest, nil)); got != "abcdef"[n:] || len(rest) > 0 && len(rest[0]) == 0 {
			t.Errorf("after %d bytes: %q", n, rest)
		}
	}
}
