// Package nearest finds the name that a mistyped one was meant to be.
package nearest

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// Distance counts the edits between two names, ignoring letter case, and reports whether one could be a slip for the other:
// it is within two edits, or within a quarter of a long name, and has more letters right than wrong.
func Distance(written, known string) (edits int, near bool) {
	edits = levenshtein.ComputeDistance(strings.ToLower(written), strings.ToLower(known))
	return edits, edits <= max(2, len(known)/4) && 2*edits <= len(known)
}

// Of returns the nearest of the known names, or "" if none is near.
func Of(written string, known []string) (best string) {
	least := 0
	for _, name := range known {
		if edits, near := Distance(written, name); near && (best == "" || edits < least) {
			best, least = name, edits
		}
	}
	return best
}
