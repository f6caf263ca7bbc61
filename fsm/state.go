// Package fsm is the replicated state and the commands that change it.
//
// Applying a command is a pure function: no clock, network, disk or randomness. A State never changes once made,
// so any goroutine may read one without a lock, and two states share all that they have in common.
package fsm

import (
	"crypto/sha256"
	"encoding/hex"
	"iter"
	"strings"
	"time"

	"feedgate/internal/release"

	iradix "github.com/hashicorp/go-immutable-radix/v2"
)

// The state is one ordered map. A key's prefix says what it holds.
const (
	filePrefix    = "f/"
	recordPrefix  = "r/"
	chunkPrefix   = "c/"
	historyPrefix = "h/"
	levelKey      = "level"
)

// Origin says where a change came from. The proposer fills it in.
type Origin struct {
	Node string    `json:"node,omitempty"`
	By   string    `json:"by,omitempty"`
	Time time.Time `json:"time,omitzero"`
}

// Entry is a file, the record of a file's deletion, or a record. Callers must not modify it.
type Entry struct {
	Name string `json:"name"`
	// Version rises with every change in the cluster and is never reused, even after a restore.
	Version uint64    `json:"version"`
	Deleted bool      `json:"deleted,omitempty"`
	Hash    string    `json:"hash,omitempty"` // of a file's bytes; in a deletion record, of the bytes deleted
	ModTime time.Time `json:"modTime,omitzero"`
	Origin  Origin    `json:"origin,omitzero"`
	Data    []byte    `json:"-"`

	format release.Level // the version that it is stored in; zero is the first
}

// Hash returns the digest by which file contents are compared.
func Hash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// Position places a state in the cluster's history.
type Position struct {
	Index   uint64 `json:"index"`   // the Raft index of the last command applied
	Version uint64 `json:"version"` // the last version given to an entry
}

// State is the replicated state at one position.
type State struct {
	Position
	tree    *iradix.Tree[*Entry]
	deleted deletions // no key is in both
}

// Empty returns the state of a new cluster.
func Empty() *State { return &State{tree: iradix.New[*Entry]()} }

// File returns the named file or its deletion record, or nil if the name was never used.
func (s *State) File(name string) *Entry { return s.Get(filePrefix + name) }

// Files yields all files and deletion records in order of name.
func (s *State) Files() iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		s.withDeletions(filePrefix)(func(_ string, entry *Entry) bool { return yield(entry) })
	}
}

// LiveFiles yields the files in order of name. Its time does not depend on how many have been deleted.
func (s *State) LiveFiles() iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		s.entries(filePrefix)(func(entry *Entry) bool { return entry.Deleted || yield(entry) })
	}
}

// Record returns the named record, or nil. Records hold what is replicated but is not a file.
func (s *State) Record(name string) *Entry { return s.Get(recordPrefix + name) }

// Records yields the records whose names begin with prefix, in order of name.
func (s *State) Records(prefix string) iter.Seq[*Entry] { return s.entries(recordPrefix + prefix) }

// History yields the latest HistoryLength file changes, oldest first and without their data.
func (s *State) History() iter.Seq[*Entry] { return s.entries(historyPrefix) }

// Level returns the highest level that a command has needed. A node that reads less must not hold this state.
func (s *State) Level() release.Level {
	if entry := s.Get(levelKey); entry != nil {
		return entry.format.OrFirst()
	}
	return release.First
}

// Get returns the entry under a storage key, as Result.Keys and All name them, or nil.
func (s *State) Get(key string) *Entry {
	entry, found := s.tree.Get([]byte(key))
	if name, isFile := FileName(key); isFile && !found {
		return s.deleted.get(name)
	}
	return entry
}

// All yields every entry with its storage key.
func (s *State) All() iter.Seq2[string, *Entry] { return s.withDeletions("") }

// FileName returns the name of the file that a storage key holds, if it holds one.
func FileName(key string) (string, bool) { return strings.CutPrefix(key, filePrefix) }

// RecordName returns the name of the record that a storage key holds, if it holds one.
func RecordName(key string) (string, bool) { return strings.CutPrefix(key, recordPrefix) }

// withDeletions merges the deletion records into a walk that covers all files.
func (s *State) withDeletions(prefix string) iter.Seq2[string, *Entry] {
	return func(yield func(string, *Entry) bool) {
		deleted := deletionCursor{blocks: s.deleted.blocks}
		for key, entry := range s.walk(prefix) {
			if !deleted.yieldBefore(key, yield) || !yield(key, entry) {
				return
			}
		}
		deleted.yieldBefore("", yield)
	}
}

func (s *State) walk(prefix string) iter.Seq2[string, *Entry] {
	return func(yield func(string, *Entry) bool) {
		s.tree.Root().WalkPrefix([]byte(prefix), func(key []byte, entry *Entry) bool {
			return !yield(string(key), entry)
		})
	}
}

func (s *State) entries(prefix string) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		s.tree.Root().WalkPrefix([]byte(prefix), func(_ []byte, entry *Entry) bool { return !yield(entry) })
	}
}

// Builder assembles a state from stored entries.
type Builder struct {
	txn     *iradix.Txn[*Entry]
	deleted deletions
	last    string // the greatest name in deleted
}

// NewBuilder starts from no entries.
func NewBuilder() *Builder { return &Builder{txn: iradix.New[*Entry]().Txn()} }

// Add sets the entry under a storage key that has none. It is quickest with the keys in order.
func (b *Builder) Add(key string, entry *Entry) {
	switch {
	case !packable(key, entry):
		b.txn.Insert([]byte(key), entry)
	case entry.Name > b.last:
		b.deleted.push(packDeletion(entry))
		b.last = entry.Name
	default:
		b.deleted = b.deleted.with(entry.Name, packDeletion(entry))
	}
}

// State returns the entries as the state at a position. The Builder must not be used again.
func (b *Builder) State(at Position) *State {
	return &State{Position: at, tree: b.txn.Commit(), deleted: b.deleted}
}
