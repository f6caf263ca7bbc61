package spool_test

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"feedgate/store/spool"
	"feedgate/store/spool/disk"
	"feedgate/test/disktest"
)

const large = 300 << 10 // a body that gets a file of its own

func quiet() *slog.Logger { return slog.New(slog.DiscardHandler) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, fsys disk.FS, dir string, c spool.Config) *spool.Spool {
	t.Helper()
	s, err := spool.OpenOn(fsys, dir, c, quiet())
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func roomy() spool.Config { return spool.Config{MaxSize: 1 << 30} }

// content is the data that belongs to a name, so that a reader can check it without a list.
func content(name string, size int) []byte {
	return bytes.Repeat([]byte("<"+name+">"), size/(len(name)+2)+1)[:size]
}

func stored(offset int64, data []byte) spool.Part {
	n := int64(len(data))
	return spool.Part{Offset: offset, Length: n, Size: n, CRC32: crc32.ChecksumIEEE(data)}
}

// put commits one upload with an item of size bytes for each name.
func put(s *spool.Spool, size int, names ...string) error {
	pending, err := submit(s, size, names...)
	if err != nil {
		return err
	}
	return wait(pending)
}

// commit ends an upload and waits for its sync.
func commit(u *spool.Upload, items []spool.Item) error {
	pending, err := u.Submit(items)
	if err != nil {
		return err
	}
	return wait(pending)
}

func submit(s *spool.Spool, size int, names ...string) (spool.Pending, error) {
	u, err := s.Begin(-1)
	if err != nil {
		return spool.Pending{}, err
	}
	defer u.Abort()
	var items []spool.Item
	for _, name := range names {
		data := content(name, size)
		items = append(items, spool.Item{Feed: "FEED", Meta: []byte(name), Data: stored(u.Size(), data)})
		if _, err := u.Write(data); err != nil {
			return spool.Pending{}, err
		}
	}
	return u.Submit(items)
}

// readFrom returns the names of the intact items from a mark on, as a destination would get them.
func readFrom(s *spool.Spool, at spool.Mark) (names []string, end spool.Mark, err error) {
	r := s.NewReader()
	defer r.Close()
	var refs []spool.Ref
	for {
		record, err := r.Next(&at)
		if err != nil {
			return nil, at, err
		}
		if record == nil {
			break
		}
		refs = append(refs, record.Ref)
	}
	if refs, _, err = r.Sift(refs); err != nil {
		return nil, at, err
	}
	for record, err := range r.Records(refs) {
		if err != nil {
			return nil, at, err
		}
		name := string(record.Meta)
		data, err := io.ReadAll(record.Data.Raw())
		if err != nil || !bytes.Equal(data, content(name, int(record.Data.Size))) {
			return nil, at, errors.Join(fmt.Errorf("%s came back with other data", name), err)
		}
		names = append(names, name)
	}
	return names, at, nil
}

func readAll(t testing.TB, s *spool.Spool) []string {
	t.Helper()
	names, _, err := readFrom(s, s.Cursor("test").Mark())
	must(t, err)
	return names
}

func expect(t testing.TB, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

// failing is a hook that fails one kind of operation on the paths with a prefix.
func failing(op disktest.Op, prefix string, err error) func(disktest.Op, string) error {
	return func(o disktest.Op, path string) error {
		if o == op && strings.HasPrefix(path, prefix) {
			return err
		}
		return nil
	}
}

func wait(pending spool.Pending) error {
	_, err := pending.Wait()
	return err
}
