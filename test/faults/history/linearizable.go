package history

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

const searchLimit = 2 * time.Minute

// Content is what a name holds; the zero value is a name that was never used. A deletion keeps the hash of what it
// deleted, and clients never write the same bytes twice, so a name never returns to an earlier Content.
type Content struct {
	Hash    string
	Deleted bool
}

// Outcome is what a client learned of an operation.
type Outcome int

// The outcomes.
const (
	Read      Outcome = iota // a consistent read found Content at Version
	Committed                // Prev was replaced by Content
	Conflict                 // the name did not hold Prev
	Unknown                  // the change may take effect at any time after its call, or never
)

// FileOp is a read or a compare-and-set of one name.
type FileOp struct {
	Name          string
	Call, Return  time.Duration // since the start of the run
	Outcome       Outcome
	Prev, Content Content
	Version       uint64
}

// Linearizable checks that the operations on each name have one order that explains every answer, and in which none
// comes before one that had returned when it was called. Each Prev must come from a read in the history, and each
// name's last operation must be a read.
func Linearizable(ops []FileOp) error {
	byName := map[string][]FileOp{}
	for _, op := range ops {
		byName[op.Name] = append(byName[op.Name], op)
	}
	var violations []string
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		if !versionsAgree(byName[name]) {
			violations = append(violations, name+" was read with versions and contents that do not pair one to one")
		}
		if result := porcupine.CheckOperationsTimeout(register(), decided(byName[name]), searchLimit); result != porcupine.Ok {
			violations = append(violations, fmt.Sprintf("no order was found for the %d operations on %s (%s)", len(byName[name]), name, result))
		}
	}
	return verdict(violations)
}

// versionsAgree is what lets the model compare contents where the API compares versions.
func versionsAgree(ops []FileOp) bool {
	versions, contents := map[Content]uint64{}, map[uint64]Content{}
	for _, op := range ops {
		if op.Outcome != Read {
			continue
		}
		version, contentSeen := versions[op.Content]
		content, versionSeen := contents[op.Version]
		if contentSeen && version != op.Version || versionSeen && content != op.Content {
			return false
		}
		versions[op.Content], contents[op.Version] = op.Version, op.Content
	}
	return true
}

// decided settles the unknown outcomes, each of which would otherwise double the search. A Content lasts until someone
// has read it, so a change whose Content was never read had no effect. One that was read came from the change that was
// told so, or else may be put down to the earliest unknown one.
func decided(ops []FileOp) (history []porcupine.Operation) {
	read, explained := map[Content]bool{}, map[Content]bool{}
	for _, op := range ops {
		read[op.Content] = read[op.Content] || op.Outcome == Read
		explained[op.Content] = explained[op.Content] || op.Outcome == Committed
	}
	for _, op := range slices.SortedFunc(slices.Values(ops), func(a, b FileOp) int { return cmp.Compare(a.Call, b.Call) }) {
		if op.Outcome == Unknown {
			if !read[op.Content] || explained[op.Content] {
				continue
			}
			op.Outcome, op.Return, explained[op.Content] = Committed, math.MaxInt64, true
		}
		history = append(history, porcupine.Operation{Input: op, Call: int64(op.Call), Return: int64(op.Return)})
	}
	return history
}

func register() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return Content{} },
		Step: func(state, input, _ any) (bool, any) {
			held, op := state.(Content), input.(FileOp)
			switch op.Outcome {
			case Committed:
				return held == op.Prev, op.Content
			case Conflict:
				return held != op.Prev, held
			default:
				return held == op.Content, held
			}
		},
	}
}
