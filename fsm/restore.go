package fsm

import "strings"

// RevocationPrefix begins the records that revoke single identities. Like deletions, they outlive a restore.
const RevocationPrefix = "revoked/"

// Successor returns the state as the start of a new cluster's history: without half-staged uploads, and without the
// records under dropRecords.
func (s *State) Successor(dropRecords string) *State {
	builder := NewBuilder()
	for key, entry := range s.All() {
		if !strings.HasPrefix(key, chunkPrefix) && !strings.HasPrefix(key, recordPrefix+dropRecords) {
			builder.Add(key, entry)
		}
	}
	return builder.State(Position{Index: max(s.Index, 1), Version: s.Version})
}

// WithDeletionsOf returns a backup's state with the deletions and revocations that a surviving state knows of. A file in
// the backup outlives its deletion only if both its version and its time show that it was added again afterwards.
// Of two revocations of one identity, one whose data is wide stands. The two states may be of different histories, so
// their versions decide only where that does not.
func (s *State) WithDeletionsOf(survivor *State, wide func(revocation []byte) bool) *State {
	e := edit{before: s, txn: s.tree.Txn(), deleted: s.deleted, version: max(s.Version, survivor.Version)}
	for deletion := range survivor.Files() {
		file := s.File(deletion.Name)
		stands := file != nil && (file.Deleted || file.Version > deletion.Version && file.Origin.Time.After(deletion.Origin.Time))
		if deletion.Deleted && !stands {
			e.setFile(*deletion)
		}
	}
	for revocation := range survivor.Records(RevocationPrefix) {
		own := s.Record(revocation.Name)
		replaces := own == nil || revocation.Version > own.Version
		if own != nil && wide(own.Data) != wide(revocation.Data) {
			replaces = wide(revocation.Data)
		}
		if replaces {
			e.changeRecord(Command{Op: PutRecord, Name: revocation.Name, Prev: VersionOf(own), Origin: revocation.Origin, Data: revocation.Data})
		}
	}
	if survivor.Level() > s.Level() {
		e.set(levelKey, survivor.Get(levelKey))
	}
	return &State{Position: Position{Index: s.Index, Version: e.version}, tree: e.txn.Commit(), deleted: e.deleted}
}
