// Package release numbers what nodes can read, so that nodes of consecutive releases can run together.
//
// Each node announces its Level. Whatever an earlier release would refuse or misread (a command, a field, a kind of
// file or record, a call) is used only once the members concerned have announced the level that brought it.
package release

// Level says what a node can read: all that came with this level and those before it. It is also the format version
// of a replicated command that needs it. Zero stands for First, which announces nothing.
type Level uint8

// The levels. Add one when a release is the first to need anything that the last release does not read.
const (
	// First is the first release.
	First Level = 1
	// Second holds copies of other nodes' data, and refuses members that lack a level which the cluster has used.
	Second Level = 2

	// Current is what this build reads.
	Current = Second
)

// OrFirst returns the level that an announcement stands for, which may be absent.
func (l Level) OrFirst() Level { return max(l, First) }
