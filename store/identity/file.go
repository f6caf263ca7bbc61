// Package identity parses the files of the identities directory, and holds what is in force in an immutable View.
//
// Each kind of file is one row of kinds and one source file, which parses it, adds what it finds to named indexes, and
// gives View its look-ups. Nothing here reads a clock, so every node makes the same View of the same files.
// No error, Problem or Entry holds a secret or a hash.
package identity

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"feedgate/internal/release"
	"feedgate/internal/textfile"
	"feedgate/store/identity/jsondoc"
)

// DefaultOwnerMetaKey is the meta key that names an identity's owner, unless the settings choose another.
const DefaultOwnerMetaKey = "AccountId"

// maxNameBytes leaves room, within a file system's 255, for the suffix of a copy that is set aside.
const maxNameBytes = 200

// Options are the node's settings that affect what a file means. They never decide whether it parses.
type Options struct {
	OwnerMetaKey string // DefaultOwnerMetaKey if empty
}

// File is a parsed file. It is immutable.
type File struct {
	Name string
	// Kind says what the file holds, such as "data feed identities".
	Kind string
	// Needs is the level that a node must read to put the file in force. Zero is the first.
	Needs release.Level
	// Problems lists the entries that were skipped, and warnings. The rest of the file is in force.
	Problems []Problem
	// Groups describes the groups of a permission file, each with its members.
	Groups []string

	identities  table // of data feed identities; the other kinds have the rest
	rows        []row
	entries     []describer
	definitions []*definition
}

// Entry describes one usable entry of a file to operators.
type Entry struct {
	Position  int // from 1
	Line      int
	Type      string // such as DATA_FEED_KEY
	Owner     string
	Expiry    time.Time // zero if it has none
	DN        string    // in RFC 4514 form
	Algorithm string    // of a key's hash
	// Credential is zero unless the entry is a data feed identity.
	Credential Credential
	// Terms says in words what any other entry grants or limits. Authorities are part of that.
	Terms       string
	Authorities []string
}

type describer interface{ describe() Entry }

// Len returns the number of usable entries, expired ones included.
func (f *File) Len() int { return len(f.identities.records) + len(f.entries) }

// Entries lists the usable entries in the order written, expired ones included.
func (f *File) Entries() []Entry {
	list := make([]Entry, 0, f.Len())
	for i := range f.identities.records {
		list = append(list, f.identities.describe(&f.identities.records[i]))
	}
	for _, e := range f.entries {
		list = append(list, e.describe())
	}
	return list
}

// source is a file that is being read.
type source struct {
	name    string
	text    string
	json    jsondoc.Value // absent if a kind that is not JSON claims the name
	options Options
}

// kind is one format of file.
type kind struct {
	name string
	sign string // how it is recognised, for the error that lists the kinds
	// since is the level that brought the kind. A parser that meets a later field raises File.Needs itself.
	since release.Level
	// named claims a lower-case name that does not end in .json. It is nil for kinds that are JSON.
	named   func(name string) bool
	matches func(source) bool
	parse   func(source, *builder) error
}

// kinds lists the formats. The first that matches a file reads it.
func kinds() []kind {
	return slices.Concat([]kind{dataFeedKind(), publicKeyKind(), passwordsKind(), timeBaseKind(), permissionsKind()}, argoKinds(), dshKinds(),
		[]kind{limitsKind()})
}

// Loadable reports whether a file of this name belongs to the directory's contents. Hidden files, editors' leftovers,
// other extensions, and names that are unsafe in a path or a log do not.
func Loadable(name string) bool {
	if name == "" || len(name) > maxNameBytes || strings.ContainsAny(name[:1], ".#~") || !utf8.ValidString(name) ||
		strings.ContainsAny(name, `/\`) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return false
	}
	for _, k := range kinds() {
		if k.named != nil && k.named(strings.ToLower(name)) {
			return true
		}
	}
	return isJSON(name)
}

func isJSON(name string) bool { return strings.EqualFold(path.Ext(name), ".json") }

// ErrNoKind means that a file is well formed, and is none of the kinds.
var ErrNoKind = errors.New("the file is of no known kind")

// Parse reads a file, and keeps none of data. It fails if the file is malformed, is of no known kind, or has bad
// entries and no others, so that such a file never replaces a good one. The error gives the line, but not the name.
func Parse(name string, data []byte, o Options) (*File, error) {
	if o.OwnerMetaKey == "" {
		o.OwnerMetaKey = DefaultOwnerMetaKey
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	if err := refusePrivateKey(text); err != nil {
		return nil, err
	}
	s := source{name: name, text: text, options: o}
	if isJSON(name) || !Loadable(name) {
		if s.json, err = jsondoc.Parse(text); err != nil {
			return nil, err
		}
	}
	var signs []string
	for _, k := range kinds() {
		if k.matches(s) {
			b := newBuilder(name, k.name)
			b.file.Needs = k.since
			if textfile.IsGuessed(data) {
				b.warn(0, 0, textfile.Guessed)
			}
			if err := k.parse(s, b); err != nil {
				return nil, err
			}
			return b.finish()
		}
		signs = append(signs, k.sign)
	}
	return nil, fmt.Errorf("line %d: %w; expected %s", max(1, s.json.Line()), ErrNoKind, strings.Join(signs, ", or "))
}
