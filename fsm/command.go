package fsm

import (
	"errors"
	"time"

	"feedgate/internal/release"
)

// Bounds that every node enforces alike.
const (
	MaxFileSize   = 64 << 20
	ChunkSize     = 256 << 10 // the most data in one command, well under Raft's suggested 512 KiB
	HistoryLength = 1000
	maxUploads    = 8 // files being staged at once; one more evicts the oldest
)

// Op is the kind of a command. The values are stored in the Raft log.
type Op string

// The commands.
const (
	PutFile      Op = "put"
	DeleteFile   Op = "delete"
	StageChunk   Op = "chunk"
	PutRecord    Op = "set"
	DeleteRecord Op = "unset"
)

// Command is one entry of the Raft log.
type Command struct {
	Op   Op     `json:"op"`
	Name string `json:"name,omitempty"`
	// Prev is the version being replaced: a deletion record's counts too, and 0 means that there is no entry.
	Prev    uint64    `json:"prev,omitempty"`
	Hash    string    `json:"hash,omitempty"`
	ModTime time.Time `json:"modTime,omitzero"`
	Origin  Origin    `json:"origin,omitzero"`
	// Upload ties a large file's chunks to the PutFile that carries its last part. Chunk counts from 0.
	Upload string `json:"upload,omitempty"`
	Chunk  int    `json:"chunk,omitempty"`
	Data   []byte `json:"-"`
	// Needs is the level that a node must read to apply the command and to act on what it stores. Zero is the first.
	// The leader refuses the command until every member has announced that level.
	Needs release.Level `json:"-"`
}

// Outcome is what became of a command.
type Outcome string

// The outcomes.
const (
	Applied    Outcome = "applied"
	Conflict   Outcome = "conflict"
	Incomplete Outcome = "incomplete"
)

var (
	// ErrConflict means that the entry no longer had the version that the command named. Nothing changed.
	ErrConflict = errors.New("it was changed elsewhere first")
	// ErrIncomplete means that a large file's chunks did not all arrive. Nothing changed; send it again.
	ErrIncomplete = errors.New("parts of the file did not arrive")
)

// Err returns nil for Applied, and otherwise the matching error.
func (o Outcome) Err() error {
	switch o {
	case Applied:
		return nil
	case Conflict:
		return ErrConflict
	default:
		return ErrIncomplete
	}
}

// Result reports one applied command.
type Result struct {
	Outcome Outcome
	Keys    []string // the storage keys that were set or removed
}

// SplitFile turns a PutFile of any size into commands of at most ChunkSize, to be committed in order.
// The file takes effect whole, with the last one. upload must be unique to this attempt.
// The hash is worked out unless put has it.
func SplitFile(put Command, upload string) []Command {
	if put.Hash == "" {
		put.Hash = Hash(put.Data)
	}
	var commands []Command
	for len(put.Data) > ChunkSize {
		put.Upload = upload
		commands = append(commands, Command{Op: StageChunk, Upload: upload, Chunk: len(commands), Data: put.Data[:ChunkSize], Needs: put.Needs})
		put.Data = put.Data[ChunkSize:]
	}
	return append(commands, put)
}
