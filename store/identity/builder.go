package identity

import (
	"errors"
	"fmt"
	"slices"

	"feedgate/store/identity/jsondoc"
)

// maxProblems bounds the list of each severity for one file.
const maxProblems = 100

// Problem is a fault in a file that is in force all the same.
type Problem struct {
	Position int // of the entry, from 1; 0 if it concerns the whole file
	Line     int // 0 if it has no one place
	// Skipped is true if an entry is not in force, and false for a warning.
	Skipped bool
	Cause   string
}

func (p Problem) String() string {
	switch {
	case p.Position > 0 && p.Skipped:
		return fmt.Sprintf("entry %d (line %d) is skipped: %s", p.Position, p.Line, p.Cause)
	case p.Position > 0:
		return fmt.Sprintf("entry %d (line %d): %s", p.Position, p.Line, p.Cause)
	case p.Line > 0:
		return fmt.Sprintf("line %d: %s", p.Line, p.Cause)
	}
	return p.Cause
}

// builder collects what a kind finds in a file.
type builder struct {
	file     *File
	skipped  int // entries that are not in force
	bad      int // those of them that no setting would bring into force
	firstBad Problem
	warned   map[string]bool
}

func newBuilder(name, kind string) *builder {
	return &builder{file: &File{Name: name, Kind: kind}, warned: map[string]bool{}}
}

// list records a usable entry.
func (b *builder) list(e describer) { b.file.entries = append(b.file.entries, e) }

// put makes lookup find value under key.
func (b *builder) put(in index, key string, value any) {
	b.file.rows = append(b.file.rows, row{in, key, value, b.file})
}

// reject records an entry that is bad in itself.
func (b *builder) reject(position, line int, cause error) {
	if b.bad++; b.bad == 1 {
		b.firstBad = Problem{Position: position, Line: line, Cause: cause.Error()}
	}
	b.skip(position, line, cause.Error())
}

// skip records an entry that is not in force.
func (b *builder) skip(position, line int, cause string) {
	if b.skipped++; b.skipped <= maxProblems {
		b.file.Problems = append(b.file.Problems, Problem{position, line, true, cause})
	}
}

// warn records each cause once.
func (b *builder) warn(position, line int, cause string) {
	if !b.warned[cause] && len(b.warned) < maxProblems {
		b.warned[cause] = true
		b.file.Problems = append(b.file.Problems, Problem{position, line, false, cause})
	}
}

// warnUnknown returns what Value.Bind calls for members that the format does not have.
func (b *builder) warnUnknown(position int) func(string, jsondoc.Value) {
	return func(name string, value jsondoc.Value) {
		b.warn(position, value.Line(), "the unknown field "+jsondoc.Quote(name)+" is ignored")
	}
}

func (b *builder) finish() (*File, error) {
	f := b.file
	if b.bad > 0 && b.bad == b.skipped && f.Len() == 0 {
		if b.bad > 1 {
			return nil, fmt.Errorf("none of the %d entries is usable; %s", b.bad, b.firstBad)
		}
		return nil, errors.New(b.firstBad.String())
	}
	if more := b.skipped - maxProblems; more > 0 {
		f.Problems = append(f.Problems, Problem{Skipped: true, Cause: fmt.Sprintf("%d more entries are skipped", more)})
	}
	f.rows, f.entries = slices.Clone(f.rows), slices.Clone(f.entries) // without the room that append left
	return f, nil
}
