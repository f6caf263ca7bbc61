package forward_test

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"feedgate/forward"
	"feedgate/forward/destination"
	"feedgate/internal/meta"
	"feedgate/internal/units"
	"feedgate/store/spool"
	"feedgate/store/spool/disk"
	"feedgate/test/testutil"
)

const large = 300 << 10 // a body that gets a file of its own

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// node is a spool and its forwarder.
type node struct {
	*forward.Forwarder
	t      testing.TB
	fs     disk.FS
	dir    string
	config forward.Config
	limits spool.Config
	spool  *spool.Spool
	log    *testutil.Log
	quiet  bool
	stop   func()
}

// newNode returns a node that is not open yet, and has no destination.
func newNode(t testing.TB) *node {
	n := &node{t: t, fs: disk.OS{}, dir: t.TempDir(), config: forward.DefaultConfig(), limits: spool.Config{MaxSize: units.TiB}}
	n.config.Aggregator.Frequency = units.Duration(5 * time.Millisecond)
	t.Cleanup(n.close)
	return n
}

// slow makes aggregates wait until they are full or drained.
func (n *node) slow() *node {
	n.config.Aggregator.Frequency = units.Duration(time.Hour)
	return n
}

func (n *node) addDirectory(name, template string) string {
	path := filepath.Join(n.dir, "out-"+name)
	n.config.FileDestinations = append(n.config.FileDestinations, destination.FileConfig{Name: name, Path: path, SubPathTemplate: template})
	return path
}

func (n *node) addHTTP(name, url string) *destination.HTTPConfig {
	all := &n.config.HTTPDestinations
	*all = append(*all, destination.HTTPConfig{Name: name, URL: url, MaxRetryDelay: units.Duration(20 * time.Millisecond)})
	return &(*all)[len(*all)-1]
}

func (n *node) tryOpen() (err error) {
	n.close()
	logger := slog.New(slog.DiscardHandler)
	if !n.quiet {
		logger, n.log = testutil.NewLogger(n.t)
	}
	if n.spool, err = spool.OpenOn(n.fs, filepath.Join(n.dir, "spool"), n.limits, logger); err == nil {
		n.Forwarder, err = forward.New(n.config, n.spool, filepath.Join(n.dir, "forward"), "node1", logger)
	}
	return err
}

// open also serves as a restart.
func (n *node) open() *node {
	n.t.Helper()
	must(n.t, n.tryOpen())
	return n
}

func (n *node) run() *node {
	n.stop = testutil.Go(n.t, n.Run)
	return n
}

func (n *node) close() {
	if n.stop != nil {
		n.stop()
	}
	if n.spool != nil {
		must(n.t, n.spool.Close())
	}
}

func (n *node) tryDrain() error {
	ctx, cancel := context.WithTimeout(context.Background(), testutil.Patience)
	defer cancel()
	return n.Drain(ctx)
}

func (n *node) drain() {
	n.t.Helper()
	must(n.t, n.tryDrain())
}

func (n *node) status(name string) forward.Status {
	for _, s := range n.Status() {
		if s.Name == name {
			return s
		}
	}
	return forward.Status{}
}

func (n *node) until(what, name string, holds func(forward.Status) bool) {
	n.t.Helper()
	testutil.Until(n.t, what, func() bool { return holds(n.status(name)) })
}

// content is the data that belongs to a receipt id, so that a check needs no list.
func content(id string, size int) []byte {
	return bytes.Repeat([]byte("<"+id+">"), size/(len(id)+2)+1)[:size]
}

func stored(offset int64, data []byte) spool.Part {
	n := int64(len(data))
	return spool.Part{Offset: offset, Length: n, Size: n, CRC32: crc32.ChecksumIEEE(data)}
}

func commit(s *spool.Spool, body []byte, items ...spool.Item) error {
	u, err := s.Begin(int64(len(body)))
	if err != nil {
		return err
	}
	defer u.Abort()
	if _, err := u.Write(body); err != nil {
		return err
	}
	pending, err := u.Submit(items)
	if err != nil {
		return err
	}
	_, err = pending.Wait()
	return err
}

// tryPut spools one item. entries are further meta keys and values.
func (n *node) tryPut(feed, id string, size int, entries ...string) error {
	var m meta.Map
	for pair := range slices.Chunk(append([]string{"Feed", feed, "ReceiptId", id}, entries...), 2) {
		m.Set(pair[0], pair[1])
	}
	data := content(id, size)
	return commit(n.spool, data, spool.Item{Feed: feed, Type: m.Get("Type"), Meta: m.Encode(), Data: stored(0, data)})
}

func (n *node) put(feed, id string, size int, entries ...string) {
	n.t.Helper()
	must(n.t, n.tryPut(feed, id, size, entries...))
}

// unzip returns an archive's entry names in order, and their contents.
func unzip(archive []byte) (names []string, contents map[string][]byte, err error) {
	r, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return nil, nil, err
	}
	contents = map[string][]byte{}
	for _, entry := range r.File {
		data, err := entry.Open()
		if err == nil {
			contents[entry.Name], err = io.ReadAll(data)
		}
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", entry.Name, err)
		}
		names = append(names, entry.Name)
	}
	return names, contents, nil
}

// receipts returns the ids in an aggregate of items made by put, having checked their data, feed and type.
func receipts(archive []byte) (ids []string, err error) {
	names, contents, err := unzip(archive)
	var first meta.Map
	for i := 1; i <= len(names)/2; i++ {
		m, _ := meta.Parse(contents[fmt.Sprintf("%010d.meta", i)])
		data, ok := contents[fmt.Sprintf("%010d.dat", i)]
		if i == 1 {
			first = m
		}
		id := m.Get("ReceiptId")
		if !ok || !bytes.Equal(data, content(id, len(data))) || m.Get("Feed") != first.Get("Feed") || m.Get("Type") != first.Get("Type") {
			return nil, fmt.Errorf("item %d (%s) has the wrong data, feed or type", i, id)
		}
		ids = append(ids, id)
	}
	return ids, err
}

// files returns the paths under dir that end in suffix, sorted.
func files(dir, suffix string) (paths []string) {
	_ = filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() && strings.HasSuffix(path, suffix) {
			paths = append(paths, path)
		}
		return nil
	})
	return paths
}

// delivered returns the aggregates in a directory as sorted texts such as "a b", one for each.
func delivered(t testing.TB, dir string) (aggregates []string) {
	t.Helper()
	for _, path := range files(dir, ".zip") {
		archive, err := os.ReadFile(path)
		must(t, err)
		ids, err := receipts(archive)
		must(t, err)
		aggregates = append(aggregates, strings.Join(ids, " "))
	}
	slices.Sort(aggregates)
	return aggregates
}

func expect(t testing.TB, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}
