package dirsync

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"feedgate/fsm"
	"feedgate/test/testcluster"
	"feedgate/test/testutil"
)

// member is a Syncer over a real store and Raft node.
type member struct {
	*live
	node *testcluster.Node
}

func startMembers(t testing.TB, config Config) (members []*member, all []*live) {
	for _, node := range testcluster.Start(t, 3) {
		n := newLive(t, node.Store)
		n.options.Config = config
		members, all = append(members, &member{n.start(), node}), append(all, n)
	}
	return members, all
}

func (m *member) down() {
	m.stop()
	m.node.Stop()
}

func (m *member) up() {
	m.node.Start()
	m.options.Store = m.node.Store
	m.start()
}

func (m *member) accepts(name string) bool { return m.node.Store.View().File(name) != nil }

// senders returns an identity file with the given certificate names.
func senders(names ...string) string {
	var entries []string
	for _, name := range names {
		entries = append(entries, fmt.Sprintf(`{"type": "CERTIFICATE_DN", "certificateDn": "CN=%s",
			"expiryDateEpochMs": 4102444800000, "streamMetaData": {"AccountId": "1000"}}`, name))
	}
	return `{"dataFeedIdentities": [` + strings.Join(entries, ",") + `]}`
}

func TestOverRaftFilesAreAddedEditedCheckedAndDeletedOnAnyNode(t *testing.T) {
	t.Parallel()
	m, all := startMembers(t, eventsOnly())
	for _, n := range all {
		n.drop("x.json", senders("a"))
	}
	agree("x.json", senders("a"), all...)
	m[0].wantChanges("x.json", 1)

	large := senders(slices.Repeat([]string{strings.Repeat("b", 60)}, 2*fsm.ChunkSize/150)...)
	m[1].drop("x.json", large)
	agree("x.json", large, all...)

	m[2].drop("x.json", "{\n\n\"dataFeedIdentities\": [}")
	if file := m[2].await("x.json", Failed); !strings.Contains(file.Error, "line 3") || !m[2].accepts("x.json") {
		t.Errorf("status %+v, want the line, and the last good version in force", file)
	}

	oneBad := strings.Replace(senders("c", "d"), "CERTIFICATE_DN", "UNHEARD_OF", 1)
	m[2].drop("x.json", oneBad)
	agree("x.json", oneBad, all...)
	if file := m[0].node.Store.View().File("x.json"); file.Len() != 1 || len(file.Problems) != 1 {
		t.Errorf("%d entries in force with problems %v, want one of each", file.Len(), file.Problems)
	}

	m[0].remove("x.json")
	agree("x.json", "", all...)
	if slices.ContainsFunc(m, func(m *member) bool { return m.accepts("x.json") }) {
		t.Error("the deleted file is in force")
	}
}

func TestOverRaftDeletionsHoldWithoutQuorumAndAcrossRestarts(t *testing.T) {
	t.Parallel()
	m, all := startMembers(t, eventsOnly())
	for _, name := range []string{"there.json", "alone.json", "down.json", "clash.json"} {
		m[0].drop(name, senders(name))
		agree(name, senders(name), all...)
	}
	m[2].down()
	m[2].drop("clash.json", senders("loser"))
	m[1].drop("clash.json", senders("winner"))
	m[1].remove("there.json")
	agree("there.json", "", all[:2]...)
	agree("clash.json", senders("winner"), all[:2]...)

	m[1].down()
	m[0].remove("alone.json")
	testutil.Until(t, "the file is out of force without a quorum", func() bool { return !m[0].accepts("alone.json") })
	m[0].down()
	m[0].remove("down.json")
	if m[0].up(); m[0].accepts("alone.json") || m[0].accepts("down.json") || !m[0].accepts("clash.json") {
		t.Fatal("restarted alone, the node must refuse exactly the files deleted on it")
	}

	m[1].up()
	m[2].up()
	for name, text := range map[string]string{"there.json": "", "alone.json": "", "down.json": "", "clash.json": senders("winner")} {
		agree(name, text, all...)
	}
	m[2].wantAside("clash.json", senders("loser"))
}

func TestOverRaftALostRecordOrDirectoryChangesNothing(t *testing.T) {
	t.Parallel()
	m, all := startMembers(t, eventsOnly())
	for _, name := range []string{"kept.json", "deleted.json"} {
		m[0].drop(name, senders(name))
		agree(name, senders(name), all...)
	}
	m[2].down()
	m[0].remove("deleted.json")
	agree("deleted.json", "", all[:2]...)
	must(t, os.RemoveAll(m[2].options.RecordDir), os.Rename(m[1].options.Dir, m[1].options.Dir+".old"), os.Mkdir(m[1].options.Dir, 0o700))
	m[2].up()
	m[2].wantAside("deleted.json", senders("deleted.json"))
	agree("deleted.json", "", all...)
	agree("kept.json", senders("kept.json"), all...)
	m[0].wantChanges("kept.json", 1)
}

// await returns how long it took until the file's being in force on every node was as wanted.
func await(members []*member, name string, want bool) time.Duration {
	began := time.Now()
	for _, m := range members {
		for changed := m.node.Store.Changed(); m.accepts(name) != want; changed = m.node.Store.Changed() {
			<-changed
		}
	}
	return time.Since(began)
}

// flood drops files into a directory, and waits until every node has them on disk.
func flood(n *live, count int, all []*live) {
	for i := range count {
		n.drop(fmt.Sprint(i, ".json"), senders(fmt.Sprint(i)))
	}
	awaitInStep(count, all...)
}

func awaitInStep(count int, nodes ...*live) {
	for _, n := range nodes {
		for files := n.syncer.Status().Files; len(files) != count || slices.ContainsFunc(files, func(f FileStatus) bool { return f.State != InStep }); {
			time.Sleep(100 * time.Millisecond)
			files = n.syncer.Status().Files
		}
	}
}

// BenchmarkOneFile times a small file from its rename, or its removal, until three nodes agree.
func BenchmarkOneFile(b *testing.B) {
	for _, present := range []int{100, 10_000} {
		b.Run(fmt.Sprint("among=", present), func(b *testing.B) {
			m, all := startMembers(b, DefaultConfig())
			flood(all[0], present, all)
			var added, deleted []time.Duration
			for i := 0; b.Loop(); i++ {
				name := fmt.Sprint("new", i, ".json")
				m[i%3].drop(name, senders(name))
				added = append(added, await(m, name, true))
				time.Sleep(100 * time.Millisecond)
				m[(i+1)%3].remove(name)
				deleted = append(deleted, await(m, name, false))
				time.Sleep(100 * time.Millisecond)
			}
			for unit, times := range map[string][]time.Duration{"median-ms/add": added, "median-ms/delete": deleted} {
				slices.Sort(times)
				b.ReportMetric(times[len(times)/2].Seconds()*1000, unit)
			}
		})
	}
}

// BenchmarkManyFiles times dropping files all at once, refilling a directory with them, and deleting them all.
func BenchmarkManyFiles(b *testing.B) {
	for _, count := range []int{1000, 10_000} {
		b.Run(fmt.Sprint("files=", count), func(b *testing.B) {
			m, all := startMembers(b, DefaultConfig())
			timed := func(unit string, work func()) {
				began := time.Now()
				work()
				b.ReportMetric(time.Since(began).Seconds(), unit)
			}
			for b.Loop() {
				timed("s/drop", func() { flood(all[0], count, all) })
				m[1].stop()
				must(b, os.RemoveAll(m[1].options.Dir))
				timed("s/refill", func() { awaitInStep(count, m[1].start()) })
				timed("s/delete", func() {
					for name := range contents(m[2].options.Dir, ".json") {
						m[2].remove(name)
					}
					awaitInStep(0, all...)
				})
			}
		})
	}
}
