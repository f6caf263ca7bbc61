// Package pauses is the replicated list of the destinations that an operator has paused.
package pauses

import (
	"context"
	"errors"

	"feedgate/fsm"
	"feedgate/internal/release"
	"feedgate/store"
)

const prefix = "paused/"

// List reads from this node's memory, and writes through the cluster.
type List struct{ store *store.Store }

// In returns the list of a store.
func In(s *store.Store) List { return List{s} }

// Has reports whether a destination is paused.
func (l List) Has(destination string) bool { return l.store.State().Record(prefix+destination) != nil }

// Set pauses or resumes a destination on every node. It needs a quorum. A pause also needs every member to be
// upgraded, since a node of the first release would go on delivering.
func (l List) Set(ctx context.Context, destination string, paused bool) (err error) {
	for err = fsm.ErrConflict; errors.Is(err, fsm.ErrConflict); {
		if err := l.store.CatchUp(ctx); err != nil {
			return err
		}
		switch record := l.store.State().Record(prefix + destination); {
		case paused == (record != nil):
			return nil
		case paused:
			err = l.store.PutRecordNeeding(ctx, release.Second, prefix+destination, nil, 0)
		default:
			err = l.store.DeleteRecord(ctx, record.Name, record.Version)
		}
	}
	return err
}
