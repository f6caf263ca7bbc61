package fsm

import (
	"bytes"
	"fmt"

	iradix "github.com/hashicorp/go-immutable-radix/v2"
)

// Apply returns the state after the command at a Raft index.
//
// A command that names a stale version is a Conflict, so repeating a command never applies it twice.
func (s *State) Apply(index uint64, c Command) (*State, Result) {
	e := edit{before: s, txn: s.tree.Txn(), deleted: s.deleted, version: s.Version}
	var outcome Outcome
	switch c.Op {
	case PutFile:
		outcome = e.putFile(c)
	case DeleteFile:
		outcome = e.deleteFile(c)
	case StageChunk:
		outcome = e.stageChunk(index, c)
	case PutRecord, DeleteRecord:
		outcome = e.changeRecord(c)
	}
	if outcome == Applied && c.Needs > s.Level() {
		// An earlier release cannot decode this entry, so it refuses the whole state and every backup of it.
		e.set(levelKey, &Entry{Name: levelKey, format: c.Needs})
	}
	next := &State{Position: Position{Index: index, Version: e.version}, tree: e.txn.Commit(), deleted: e.deleted}
	return next, Result{Outcome: outcome, Keys: e.keys}
}

// edit collects the changes of one command.
type edit struct {
	before  *State
	txn     *iradix.Txn[*Entry]
	deleted deletions
	version uint64
	keys    []string
}

func (e *edit) set(key string, entry *Entry) {
	var packed []byte
	if packable(key, entry) {
		packed = packDeletion(entry)
		e.txn.Delete([]byte(key))
	} else {
		e.txn.Insert([]byte(key), entry)
	}
	if name, isFile := FileName(key); isFile {
		e.deleted = e.deleted.with(name, packed)
	}
	e.keys = append(e.keys, key)
}

func (e *edit) remove(key string) {
	e.txn.Delete([]byte(key))
	e.keys = append(e.keys, key)
}

func (e *edit) nextVersion() uint64 {
	e.version++
	return e.version
}

// VersionOf returns the Prev that replaces an entry, which may be nil.
func VersionOf(entry *Entry) uint64 {
	if entry == nil {
		return 0
	}
	return entry.Version
}

func (e *edit) putFile(c Command) Outcome {
	data := c.Data
	if c.Upload != "" {
		data = bytes.Join(append(e.takeChunks(c.Upload), c.Data), nil)
	}
	if VersionOf(e.before.File(c.Name)) != c.Prev {
		return Conflict
	}
	if len(data) > MaxFileSize || Hash(data) != c.Hash {
		return Incomplete
	}
	e.setFile(Entry{Name: c.Name, Hash: c.Hash, ModTime: c.ModTime, Origin: c.Origin, Data: data})
	return Applied
}

func (e *edit) deleteFile(c Command) Outcome {
	current := e.before.File(c.Name)
	if current == nil || current.Deleted || current.Version != c.Prev {
		return Conflict
	}
	e.setFile(Entry{Name: c.Name, Deleted: true, Hash: current.Hash, Origin: c.Origin})
	return Applied
}

// setFile versions the change and adds it to the history, a ring keyed by a count of file changes.
func (e *edit) setFile(file Entry) {
	file.Version = e.nextVersion()
	e.set(filePrefix+file.Name, &file)

	event := file
	event.Data = nil
	count := historyCount(e.txn) + 1
	e.set(historyKey(count), &event)
	if count > HistoryLength {
		e.remove(historyKey(count - HistoryLength))
	}
}

func historyKey(count uint64) string { return fmt.Sprintf("%s%020d", historyPrefix, count) }

func historyCount(txn *iradix.Txn[*Entry]) (count uint64) {
	newest := txn.Root().ReverseIterator()
	newest.SeekPrefix([]byte(historyPrefix))
	if key, _, ok := newest.Previous(); ok {
		_, _ = fmt.Sscanf(string(key), historyPrefix+"%d", &count) // historyKey wrote it
	}
	return count
}

func (e *edit) changeRecord(c Command) Outcome {
	key := recordPrefix + c.Name
	switch {
	case VersionOf(e.before.Get(key)) != c.Prev:
		return Conflict
	case c.Op == DeleteRecord:
		e.remove(key)
	default:
		e.set(key, &Entry{Name: c.Name, Version: e.nextVersion(), Origin: c.Origin, Data: c.Data})
	}
	return Applied
}

func (e *edit) stageChunk(index uint64, c Command) Outcome {
	if c.Chunk < 0 || c.Chunk >= MaxFileSize/ChunkSize {
		return Incomplete
	}
	e.evictUploadFor(c.Upload)
	e.set(fmt.Sprintf("%s%s/%04d", chunkPrefix, c.Upload, c.Chunk), &Entry{Name: c.Upload, Version: index, Data: c.Data})
	return Applied
}

// evictUploadFor bounds what proposers that died half-way leave behind, by dropping the longest idle upload.
func (e *edit) evictUploadFor(upload string) {
	lastStaged := map[string]uint64{}
	for chunk := range e.before.entries(chunkPrefix) {
		lastStaged[chunk.Name] = max(lastStaged[chunk.Name], chunk.Version)
	}
	if _, known := lastStaged[upload]; known || len(lastStaged) < maxUploads {
		return
	}
	idlest := ""
	for name, index := range lastStaged { // indexes are distinct, so the order does not matter
		if idlest == "" || index < lastStaged[idlest] {
			idlest = name
		}
	}
	e.takeChunks(idlest)
}

func (e *edit) takeChunks(upload string) (parts [][]byte) {
	for key, chunk := range e.before.walk(chunkPrefix + upload + "/") {
		parts = append(parts, chunk.Data)
		e.remove(key)
	}
	return parts
}
