package copies_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"feedgate/forward"
	"feedgate/forward/copies"
	"feedgate/forward/destination"
	"feedgate/internal/meta"
	"feedgate/internal/units"
	"feedgate/store/spool"
	"feedgate/store/spool/disk"
	"feedgate/test/disktest"
	"feedgate/test/testcluster"
	"feedgate/test/teststroom"
	"feedgate/test/testutil"
)

const large = 300 << 10 // a body that gets a file of its own

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// node is a real member of a cluster, whose spool and delivery state are on a disk that can lose power.
type node struct {
	*testcluster.Node
	t         *testing.T
	disk      *disktest.FS
	limits    spool.Config
	delivery  forward.Config
	spool     *spool.Spool
	forwarder *forward.Forwarder
	copies    *copies.Service
	stop      func()
	peers     []*node
	hangs     atomic.Bool // the others give it only the usual time to answer
}

// newNodes returns stopped nodes whose data stays in the log until it is drained. n2 is the holder of n1, and so on.
func newNodes(t *testing.T, size int, stroom *teststroom.Stroom) (nodes []*node) {
	t.Parallel()
	for _, member := range testcluster.New(t, size) {
		n := &node{Node: member, t: t, disk: disktest.New(), limits: spool.DefaultConfig(), delivery: forward.DefaultConfig()}
		n.limits.MaxSize, n.limits.MinFreeSpace, n.limits.TakeoverAfter = 16*units.MiB, units.MiB, units.Duration(time.Hour)
		n.delivery.Aggregator.Frequency = units.Duration(time.Hour)
		n.delivery.HTTPDestinations = []destination.HTTPConfig{{Name: "stroom", URL: stroom.URL, MaxRetryDelay: units.Duration(50 * time.Millisecond)}}
		nodes = append(nodes, n)
	}
	for _, n := range nodes {
		n.peers = nodes
	}
	return nodes
}

// leeway keeps a stall of the machine from counting as the failure of a holder.
func (n *node) leeway(holder string) time.Duration {
	if number, _ := strconv.Atoi(strings.TrimPrefix(holder, "n")); n.peers[number-1].hangs.Load() {
		return 0
	}
	return testutil.Patience
}

// start starts the nodes, and waits until each that should have a holder has one.
func start(nodes ...*node) {
	for _, n := range nodes {
		n.open()
	}
	for _, n := range nodes {
		n.AwaitReady()
		testutil.Until(n.t, n.Options.Name+" has a holder", func() bool { return n.copies.Status().NoHolder == "" })
	}
}

func (n *node) open() {
	var err error
	logger := n.Options.Logger
	n.spool, err = spool.OpenOn(n.disk, "/spool", n.limits, logger)
	must(n.t, err)
	n.Options.Tags = copies.Tags(n.spool, n.Options.Zone)
	n.Start()
	n.copies, err = copies.Open(copies.Options{Config: n.limits, Spool: n.spool, Cluster: n.Cluster, Store: n.Store, AskWait: testutil.Patience, Logger: logger}.WithLeeway(n.leeway))
	must(n.t, err)
	n.forwarder, err = forward.New(n.delivery, n.spool, "/forward", n.Options.Name, logger)
	must(n.t, err)
	n.copies.Use(n.forwarder)
	s, service, forwarder := n.spool, n.copies, n.forwarder
	stopCopies := testutil.Go(n.t, service.Run)
	stopDelivery := testutil.Go(n.t, func(ctx context.Context) error {
		service.AwaitTakeovers(ctx)
		return forwarder.Run(ctx)
	})
	n.stop = sync.OnceFunc(func() {
		stopDelivery()
		stopCopies()
		n.Stop()
		_ = s.Close()
	})
	n.t.Cleanup(n.stop)
}

// replaceDisk stops a node and starts it with an empty spool, which makes the others take over its former one.
func (n *node) replaceDisk() {
	n.stop()
	n.disk = disktest.New()
	n.open()
}

func (n *node) awaitHolder(name string) {
	n.t.Helper()
	testutil.Until(n.t, n.Options.Name+" has all of its data on "+name, func() bool {
		s := n.copies.Status()
		return s.Holder == name && s.OneCopyItems == 0
	})
}

// content is the data that belongs to a receipt id.
func content(id string, size int) string {
	return strings.Repeat("<"+id+">", size/(len(id)+2)+1)[:size]
}

func (n *node) tryPut(feed, id string, size int) (copies int, err error) {
	data := []byte(content(id, size))
	return n.commit(feed, id, data, plain(data))
}

func plain(data []byte) spool.Part {
	return spool.Part{Size: int64(len(data)), CRC32: crc32.ChecksumIEEE(data)}
}

// commit stores one item, whose part gives all but its length.
func (n *node) commit(feed, id string, data []byte, part spool.Part) (copies int, err error) {
	var m meta.Map
	m.Set("Feed", feed)
	m.Set("ReceiptId", id)
	u, err := n.spool.Begin(-1)
	if err != nil {
		return 0, err
	}
	defer u.Abort()
	if _, err := u.Write(data); err != nil {
		return 0, err
	}
	part.Length = u.Size()
	pending, err := u.Submit([]spool.Item{{Feed: feed, Meta: m.Encode(), Data: part}})
	if err != nil {
		return 0, err
	}
	return pending.Wait()
}

// put stores an item of each size, and adds them to sent.
func (n *node) put(sent map[string]string, feed string, sizes ...int) {
	n.t.Helper()
	for _, size := range sizes {
		id := fmt.Sprint(feed, "-", len(sent))
		_, err := n.tryPut(feed, id, size)
		must(n.t, err)
		sent[id] = content(id, size)
	}
}

// awaitCopied waits for a report that was made after now, and that finds nothing with one copy.
func (n *node) awaitCopied(holder *node) {
	n.t.Helper()
	n.awaitHolder(holder.Options.Name)
	must(n.t, n.copies.AwaitCopied(testcluster.Context(n.t)))
}

// holds reports whether one of the copies on this node has a file of that kind.
func (n *node) holds(suffix string) bool {
	return slices.ContainsFunc(n.disk.Files("/spool/copies"), func(path string) bool { return strings.HasSuffix(path, suffix) })
}

// spoil changes the first bytes that match text, in the files under dir.
func (n *node) spoil(dir, text string) {
	n.t.Helper()
	for _, path := range n.disk.Files(dir) {
		data, err := disk.ReadFile(n.disk, path)
		must(n.t, err)
		if at := bytes.Index(data, []byte(text)); at >= 0 {
			file, err := n.disk.Open(path)
			must(n.t, err)
			_, err = file.WriteAt([]byte("decay"), int64(at))
			must(n.t, errors.Join(err, file.Sync(), file.Close()))
			return
		}
	}
	n.t.Fatalf("no file under %s has %q", dir, text)
}
