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
	tree *iradix.Tree[*Entry]
}

// Empty returns the state of a new cluster.
func Empty() *State { return &State{tree: iradix.New[*Entry]()} }

// File returns the named file or its deletion record, or nil if the name was never used.
func (s *State) File(name string) *Entry { return s.Get(filePrefix + name) }

// Files yields all files and deletion records in order of name.
func (s *State) Files() iter.Seq[*Entry] { return s.entries(filePrefix) }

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
	entry, _ := s.tree.Get([]byte(key))
	return entry
}

// All yields every entry with its storage key.
func (s *State) All() iter.Seq2[string, *Entry] { return s.walk("") }

// FileName returns the name of the file that a storage key holds, if it holds one.
func FileName(key string) (string, bool) { return strings.CutPrefix(key, filePrefix) }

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
type Builder struct{ txn *iradix.Txn[*Entry] }

// NewBuilder starts from no entries.
func NewBuilder() Builder { return Builder{iradix.New[*Entry]().Txn()} }

// Add sets the entry under a storage key.
func (b Builder) Add(key string, entry *Entry) { b.txn.Insert([]byte(key), entry) }

// State returns the entries added so far as the state at a position.
func (b Builder) State(at Position) *State { return &State{Position: at, tree: b.txn.Commit()} }
