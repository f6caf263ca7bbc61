package dirsync

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"feedgate/fsm"
)

func (n *stepped) journalPath() string { return filepath.Join(n.options.RecordDir, journalName) }

func TestDamagedRecordNeitherRevokesNorRevives(t *testing.T) {
	for name, damage := range map[string]func(data []byte) []byte{
		"emptied":      func([]byte) []byte { return nil },
		"garbage":      func([]byte) []byte { return []byte("\x00\x01\n\n{}\n") },
		"cut in half":  func(data []byte) []byte { return data[:len(data)/2] },
		"torn save":    func(data []byte) []byte { return append(data, `0badc0de {"form`...) },
		"changed name": func(data []byte) []byte { return bytes.ReplaceAll(data, []byte("y.json"), []byte("z.json")) },
	} {
		t.Run(name, func(t *testing.T) {
			a, b := steppedPair(t)
			a.remove("x.json")
			a.write("z.json", "3")
			settle(a)
			b.syncer = nil
			must(t, os.WriteFile(b.journalPath(), damage([]byte(textOf(b.journalPath()))), 0o600))
			settle(b, a)
			b.want(map[string]string{"y.json": "2", "z.json": "3"})
			if _, damaged, err := openJournal(b.options.RecordDir, nil); damaged || err != nil {
				t.Errorf("still damaged: %t, %v", damaged, err)
			}
		})
	}
}

func TestRecordedDeletionOutlivesDamageAndARestore(t *testing.T) {
	a, b := steppedPair(t)
	b.remove("x.json")
	b.pass(moment)
	b.pass(b.syncer.grace.period)
	b.write("x.json", "1")
	must(t, os.WriteFile(b.journalPath(), []byte("damage\n"+textOf(b.journalPath())), 0o600))
	if b.start(); b.store.inForce("x.json") != "" {
		t.Error("the file is in force again")
	}
	settle(b, a)
	a.want(map[string]string{"y.json": "2"})
}

func TestNewerFormatsAreRefused(t *testing.T) {
	_, b := steppedPair(t)
	b.write(markerPrefix+"2.anything", "")
	if settle(b); !strings.Contains(fmt.Sprint(b.syncer.Status().Problems), "upgrade") {
		t.Errorf("with a newer marker: %+v", b.syncer.Status())
	}
	const newer = `{"format":2,"records":[]}`
	must(t, os.WriteFile(b.journalPath(), fmt.Appendf(nil, "%08x %s\n", crc32.ChecksumIEEE([]byte(newer)), newer), 0o600))
	if _, err := New(b.options); !errors.Is(err, fsm.ErrNewerFormat) {
		t.Errorf("with a newer record: %v", err)
	}
}

func TestRecordCostsPerChangeAndStaysBounded(t *testing.T) {
	dir := t.TempDir()
	j, _, err := openJournal(dir, func(*os.File) error { return nil })
	must(t, err)
	for i := range 500 {
		j.set(fmt.Sprint(i), record{Version: 1})
	}
	must(t, j.save())
	size := func() int64 {
		info, err := os.Stat(j.path)
		must(t, err)
		return info.Size()
	}
	for version := range uint64(5000) {
		before := size()
		j.set("0", record{Version: version + 2})
		if must(t, j.save()); size()-before > 100 || size() > 100_000 {
			t.Fatalf("one change took the journal from %d to %d bytes", before, size())
		}
	}
	j.set("1", record{})
	must(t, j.save())
	read, damaged, err := openJournal(dir, nil)
	if must(t, err); damaged || read.size() != 499 || read.get("0").Version != 5001 {
		t.Errorf("read back %d records, the first %+v, damaged %t", read.size(), read.get("0"), damaged)
	}
}

func TestSettingsAreCheckedByName(t *testing.T) {
	must(t, DefaultConfig().Validate())
	for name, clearIt := range map[string]func(*Config){
		"scanInterval":  func(c *Config) { c.ScanInterval = 0 },
		"deletionGrace": func(c *Config) { c.DeletionGrace = 0 },
		"settleTime":    func(c *Config) { c.SettleTime = 0 },
	} {
		c := DefaultConfig()
		if clearIt(&c); !strings.Contains(fmt.Sprint(c.Validate()), name) {
			t.Errorf("%s of 0: %v", name, c.Validate())
		}
	}
}
