package keymemory

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"feedgate/store/identity/keyhash"
)

func open(t *testing.T, dir string) *Memory {
	t.Helper()
	m, err := Open(dir, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func pair(m *Memory, n int) Pair {
	return Pair{m.Digest(fmt.Sprint("the key ", n)), keyhash.ID{byte(n), byte(n >> 8), byte(n >> 16)}}
}

func filled(t *testing.T, count int) (m *Memory, dir string) {
	dir = t.TempDir()
	m = open(t, dir)
	for n := range count {
		must(t, m.Matched(pair(m, n)))
	}
	return m, dir
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAThousandMatchesSurviveARestartWithoutTheirKeys(t *testing.T) {
	_, dir := filled(t, 1000)
	m := open(t, dir)
	for n := range 1000 {
		if p := pair(m, n); len(m.Hashes(p.Key)) != 1 || m.Hashes(p.Key)[0] != p.Hash {
			t.Fatalf("match %d is lost", n)
		}
	}
	data, _ := os.ReadFile(m.path)
	if info, err := os.Stat(m.path); err != nil || info.Mode().Perm() != 0o600 || bytes.Contains(data, []byte("the key")) {
		t.Errorf("the file is readable by others or holds a key: %v, %v", info, err)
	}
	if New().Digest("a") == m.Digest("a") {
		t.Error("digests are not keyed")
	}
}

func TestNoDamageLocksAKeyOut(t *testing.T) {
	m, dir := filled(t, 2)
	good, _ := os.ReadFile(m.path)
	for i := range good {
		flipped := bytes.Clone(good)
		flipped[i] ^= 4
		for _, damaged := range [][]byte{flipped, good[:i]} {
			must(t, os.WriteFile(m.path, damaged, 0o600))
			m := open(t, dir)
			for n := range 2 {
				if matches, known := m.Lookup(pair(m, n)); known && !matches {
					t.Fatalf("damage at %d locks key %d out", i, n)
				}
			}
		}
	}
	torn := open(t, dir) // the last record is cut short
	must(t, torn.Matched(pair(torn, 2)))
	if n := open(t, dir).Len(); n != 2 {
		t.Errorf("%d matches after writing behind a torn record, want 2", n)
	}
}

func TestADeletedFileIsWrittenAgain(t *testing.T) {
	m, dir := filled(t, 2)
	must(t, os.Remove(m.path))
	must(t, m.Matched(pair(m, 2)))
	if n := open(t, dir).Len(); n != 3 {
		t.Errorf("%d matches, want 3", n)
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, fileName), appendBlock(nil, append([]byte(magic), version+1)), 0o600))
	if _, err := Open(dir, nil); err == nil || !strings.Contains(err.Error(), "newer feedgate") {
		t.Errorf("Open() = %v", err)
	}
}

func TestSweepForgetsWhatIsAbsentTwiceRunning(t *testing.T) {
	m, dir := filled(t, 3)
	for _, c := range []struct {
		inUse string
		left  int
	}{{"0", 3}, {"01", 2}, {"0", 2}, {"0", 1}} {
		must(t, m.Sweep(func(h keyhash.ID) bool { return strings.Contains(c.inUse, fmt.Sprint(h[0])) }))
		if m.Len() != c.left || len(m.hashes) != c.left || open(t, dir).Len() != c.left {
			t.Fatalf("%d left, want %d", m.Len(), c.left)
		}
	}
}

func TestMissesAreBoundedAndTheLatestKept(t *testing.T) {
	m := New()
	for n := range 2*maxMisses + 1 {
		m.Missed(pair(m, n))
	}
	_, first := m.Lookup(pair(m, 0))
	_, recent := m.Lookup(pair(m, maxMisses))
	if first || !recent {
		t.Errorf("the first is known: %v; a recent one: %v", first, recent)
	}
}
