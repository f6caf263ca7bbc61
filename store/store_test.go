package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"feedgate/fsm"
	"feedgate/store"
	"feedgate/test/testcluster"
	"feedgate/test/testutil"
)

func identities(count int) []byte {
	var entries [][]byte
	for i := range count {
		entries = append(entries, fmt.Appendf(nil, `{"type": "CERTIFICATE_DN", "certificateDn": "CN=Sender %d",
			"expiryDateEpochMs": 4102444800000, "streamMetaData": {"AccountId": "1000"}}`, i))
	}
	return fmt.Appendf(nil, `{"dataFeedIdentities": [%s]}`, bytes.Join(entries, []byte(",")))
}

func inForce(s *store.Store, name string) int {
	if file := s.View().File(name); file != nil {
		return file.Len()
	}
	return 0
}

func put(t *testing.T, s *store.Store, name string, data []byte) error {
	return s.Put(testcluster.Context(t), name, data, time.Now(), fsm.VersionOf(s.State().File(name)), "test")
}

func TestALargeFileTakesEffectWholeOnEveryNode(t *testing.T) {
	nodes := testcluster.Start(t, 3)
	const count = 6000
	data := identities(count)
	if len(data) < 3*fsm.ChunkSize {
		t.Fatalf("%d bytes is too few to need chunks", len(data))
	}
	for _, n := range nodes {
		n.Cluster.Watch(func(*fsm.State, []string) {
			if got := inForce(n.Store, "big.json"); got != 0 && got != count {
				t.Errorf("%d of %d identities were in force", got, count)
			}
		})
	}
	if err := put(t, nodes[1].Store, "big.json", data); err != nil {
		t.Fatal(err)
	}
	for _, n := range nodes {
		testutil.Until(t, "the file is in force", func() bool { return inForce(n.Store, "big.json") == count })
	}
}

func TestTheViewFollowsEditsDeletionsAndWithholding(t *testing.T) {
	s := testcluster.Start(t, 1)[0].Store
	expect := func(step string, err error, want int) {
		t.Helper()
		if got := inForce(s, "a.json"); err != nil || got != want {
			t.Fatalf("after %s: %d identities in force, %v; want %d", step, got, err, want)
		}
	}
	expect("adding", put(t, s, "a.json", identities(3)), 3)
	expect("editing", put(t, s, "a.json", identities(1)), 1)
	s.Withhold([]string{"a.json"})
	expect("withholding", nil, 0)
	expect("an edit while withheld", put(t, s, "a.json", identities(2)), 0)
	s.Withhold(nil)
	expect("releasing", nil, 2)
	expect("deleting", s.Delete(testcluster.Context(t), "a.json", s.State().File("a.json").Version, ""), 0)
}

func TestABadFileIsNeverProposed(t *testing.T) {
	s := testcluster.Start(t, 1)[0].Store
	for name, data := range map[string][]byte{
		"cut.json":   identities(1)[:40],
		"../up.json": identities(1),
		"notes.txt":  identities(1),
		"huge.json":  make([]byte, fsm.MaxFileSize+1),
	} {
		if err := put(t, s, name, data); !errors.Is(err, store.ErrInvalid) || s.State().File(name) != nil {
			t.Errorf("%s gave %v", name, err)
		}
	}
}

func TestAReplicatedFileThatThisNodeCannotReadReplacesTheOldVersionAllTheSame(t *testing.T) {
	n := testcluster.Start(t, 1)[0]
	if err := put(t, n.Store, "a.json", identities(1)); err != nil {
		t.Fatal(err)
	}
	newer := fsm.Command{Op: fsm.PutFile, Name: "a.json", Prev: n.Store.State().File("a.json").Version, Data: []byte(`{"future": 1}`)}
	if err := n.Cluster.Propose(testcluster.Context(t), fsm.SplitFile(newer, "")[0]); err != nil {
		t.Fatal(err)
	}
	if inForce(n.Store, "a.json") != 0 || n.Store.Unloadable()["a.json"] == "" {
		t.Fatalf("in force: %d, reported: %v", inForce(n.Store, "a.json"), n.Store.Unloadable())
	}
}
