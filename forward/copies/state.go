package copies

import (
	"cmp"
	"reflect"
	"slices"
	"time"

	"feedgate/forward"
	"feedgate/forward/aggregate"
	"feedgate/store/spool"
)

// version orders the reports of one spool. The log grows at every start, so a clock that is set back does no harm.
type version struct {
	End  spool.Mark `json:"end"`
	Time time.Time  `json:"time"`
}

func (v version) compare(other version) int {
	return cmp.Or(cmp.Compare(v.End.Offset, other.End.Offset), v.Time.Compare(other.Time))
}

// report is an owner's account of its undelivered data, as told to one other node.
type report struct {
	Node    string  `json:"node"`
	NodeID  string  `json:"nodeId"`
	Version version `json:"version"`

	Backlog  aggregate.Tally `json:"backlog"`
	Uncopied aggregate.Tally `json:"uncopied"` // the part that is in none of Copies
	// Borrowed is in none of them either, but its former owner does not let go of it until the takeover is finished.
	Borrowed aggregate.Tally `json:"borrowed,omitzero"`
	Held     aggregate.Tally `json:"held"`     // the part that the node which is told has
	Complete bool            `json:"complete"` // that node has all of it

	Holder string     `json:"holder,omitempty"`
	Copies []copyName `json:"copies,omitempty"` // those that have any of it, reachable or not
}

// state is all that a holder needs to deliver a copy.
type state struct {
	report
	Destinations []forward.Progress `json:"destinations"`
	Released     int64              `json:"released"`          // the offset before which the holder needs no frame
	Refused      []spool.Span       `json:"refused,omitempty"` // the latest batches that were shipped and then not stored
	// Awaited has the identities of the zips that Progress.Again stands in for, unless there are over mostAwaited.
	Awaited  []string `json:"awaited,omitempty"`
	HandOver bool     `json:"handOver,omitempty"`
}

const mostAwaited = 256

// given returns the destinations' progress for a copy with these zips, which may have arrived since the state was told.
func (s state) given(zips []string) []forward.Progress {
	all := slices.Clone(s.Destinations)
	if len(s.Awaited) > 0 && !slices.ContainsFunc(s.Awaited, func(z string) bool { return !slices.Contains(zips, z) }) {
		for i := range all {
			all[i].Again = nil
		}
	}
	return all
}

// sameAs ignores the time, so that an idle owner causes no writes.
func (s state) sameAs(other state) bool {
	s.Version.Time = other.Version.Time
	return reflect.DeepEqual(s, other)
}
