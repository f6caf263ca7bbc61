package payload

import (
	"bytes"
	"io"
	"slices"
	"strings"

	"feedgate/internal/meta"
	"feedgate/internal/textfile"
	"feedgate/internal/units"
	"feedgate/store/spool"
)

// Item is one stream of a Stroom zip. Its parts are verified ranges of the zip.
type Item struct {
	Name              string   // of an entry, for messages
	Meta              meta.Map // as the sender wrote it
	Manifest, Context *spool.Part
	ManifestText      Manifest // if it has one
	Data              spool.Part
	Of                int // how many items the zip has
}

// Manifest is a manifest as the sender wrote it.
type Manifest struct {
	Entries meta.Map
	Plain   bool // it is printable ASCII, which every reader takes the same way, and may be stored as it came
}

type role uint8

const (
	manifestRole role = iota
	metaRole
	contextRole
	dataRole
)

// sidecars holds the entries that describe the data of one base name, by role.
type sidecars struct {
	entries [dataRole]*entry
	claimed bool
}

// member is an item before it is verified. Either field may be nil.
type member struct {
	data     *entry
	sidecars *sidecars
}

// Upload holds a zip, and takes the entries that must be decoded before they are stored.
type Upload interface {
	io.ReaderAt
	io.Writer
	Size() int64
}

// ReadZip verifies the Stroom zip and calls each for its items, in the order of their data entries. It stops
// at the first error, which may come after some items: the caller keeps them only if it returns nil.
func ReadZip(zip Upload, l Limits, each func(Item) error) error {
	r := newReadAhead(zip)
	defer r.release()
	entries, err := readEntries(r, zip.Size(), l)
	if err != nil {
		return damaged("the zip", err)
	}
	if slices.ContainsFunc(entries, (*entry).isForeign) {
		if err := l.reserve(foreignCost); err != nil {
			return err
		}
	}
	members, err := group(withoutLitter(r, entries))
	if err != nil {
		return err
	}
	if err := checkSizes(members, l); err != nil {
		return err
	}
	if err := l.reserve(largestMeta(members) * metaGrowth); err != nil {
		return err
	}
	for i, m := range members {
		members[i] = member{} // so that its entries are freed while the caller's items grow
		item, err := m.read(r, zip)
		item.Of = len(members)
		if err != nil {
			return err
		}
		if err := each(item); err != nil {
			return err
		}
	}
	return nil
}

// metaGrowth is how many times its size a meta file of tiny entries takes while it is parsed.
const metaGrowth = 16

func largestMeta(members []member) (size int64) {
	for _, m := range members {
		both := int64(0)
		for _, r := range []role{manifestRole, metaRole} {
			if e := m.entries()[r]; e != nil {
				both += e.part.Size
			}
		}
		size = max(size, both)
	}
	return size
}

// classify returns an entry's role, its name without the extension, and whether that extension is Stroom's.
func classify(name string) (r role, stem string, known bool) {
	dot := strings.LastIndexAny(name, `./\`)
	if dot < 0 || name[dot] != '.' {
		return dataRole, name, false
	}
	switch stem = name[:dot]; strings.ToLower(name[dot+1:]) {
	case "mf", "manifest":
		return manifestRole, stem, true
	case "meta", "hdr", "header", "met":
		return metaRole, stem, true
	case "ctx", "context":
		return contextRole, stem, true
	case "dat":
		return dataRole, stem, true
	}
	return dataRole, stem, false
}

// group makes an item of every data entry, even of two with one name, and of sidecars that have no data.
func group(entries []*entry) ([]member, error) {
	byStem := map[string]*sidecars{}
	var all []*sidecars
	var members []member
	for _, e := range entries {
		role, stem, _ := classify(e.name)
		if role == dataRole {
			if isFolder := strings.HasSuffix(e.name, "/") || strings.HasSuffix(e.name, `\`); !isFolder || e.part.Size > 0 {
				members = append(members, member{data: e})
			}
			continue
		}
		s := byStem[stem]
		if s == nil {
			s = &sidecars{}
			byStem[stem], all = s, append(all, s)
		}
		if twin := s.entries[role]; twin != nil {
			return nil, faultf(Corrupt, "%s and %s have the same role for one item: rename or remove one", twin, e)
		}
		s.entries[role] = e
	}
	for i, m := range members {
		_, stem, known := classify(m.data.name)
		s := byStem[stem]
		if whole := byStem[m.data.name]; whole != nil && !known {
			s = whole
		}
		if s != nil {
			members[i].sidecars, s.claimed = s, true
		}
	}
	for _, s := range all {
		if !s.claimed {
			members = append(members, member{sidecars: s})
		}
	}
	return members, nil
}

// entries returns m's entries by role.
func (m member) entries() (byRole [dataRole + 1]*entry) {
	if m.sidecars != nil {
		copy(byRole[:], m.sidecars.entries[:])
	}
	byRole[dataRole] = m.data
	return byRole
}

// checkSizes refuses a bomb by its stated sizes, before any is decoded. A shared sidecar counts each time, as it is
// read and delivered each time.
func checkSizes(members []member, l Limits) error {
	if len(members) > spool.MaxItems {
		return faultf(TooLarge, "the zip has more than %d items: send several smaller zips", spool.MaxItems)
	}
	var decoded, raw, metaFiles int64
	for _, m := range members {
		for r, e := range m.entries() {
			if e == nil {
				continue
			}
			if decoded, raw = decoded+e.part.Size, raw+e.part.Length; decoded > int64(l.Size) || raw > l.Raw() {
				return l.SizeError()
			}
			if role(r) != metaRole && role(r) != manifestRole {
				continue
			}
			if e.part.Size > int64(l.MetaSize) {
				return faultf(TooLarge, "%s is larger than receive.maxMetaSize (%s)", e, l.MetaSize)
			}
			if metaFiles += e.part.Size; metaFiles > spool.MaxMetaBytes {
				return TooMuchMeta()
			}
		}
	}
	return nil
}

// TooMuchMeta is the error for a zip whose items have more than spool.MaxMetaBytes of meta.
func TooMuchMeta() error {
	return faultf(TooLarge, "the zip's items have more than %s of meta in all: send several smaller zips",
		units.Size(spool.MaxMetaBytes))
}

func (m member) read(r io.ReaderAt, zip Upload) (Item, error) {
	item := Item{Data: spool.Part{Encoding: spool.Stored}}
	for i, e := range m.entries() {
		if e == nil {
			continue
		}
		part, err := &e.part, error(nil)
		switch item.Name = e.name; role(i) {
		case metaRole:
			item.Meta, _, err = e.readMeta(r)
		case manifestRole:
			var raw []byte
			item.ManifestText.Entries, raw, err = e.readMeta(r)
			item.ManifestText.Plain = !e.isForeign() && isPlain(raw, item.ManifestText.Entries.Len())
		default:
			part, err = e.keep(r, zip)
		}
		if err != nil {
			return Item{}, err
		}
		switch role(i) {
		case manifestRole:
			item.Manifest = part
		case contextRole:
			item.Context = part
		case dataRole:
			item.Data = *part
		}
	}
	return item, nil
}

func (e *entry) readMeta(r io.ReaderAt) (meta.Map, []byte, error) {
	raw := bytes.NewBuffer(make([]byte, 0, e.part.Size))
	if err := e.verify(r, raw); err != nil {
		return meta.Map{}, nil, err
	}
	file := raw.Bytes()
	if text, err := textfile.Decode(file); err == nil { // if not, Parse makes the best of mixed encodings
		file = []byte(text)
	}
	m, err := meta.Parse(file)
	if err != nil {
		return meta.Map{}, nil, faultf(Corrupt, "%s: %v", e, err)
	}
	return m, raw.Bytes(), nil
}

// isPlain reports whether a file says nothing but its entries: it is printable ASCII, and no line is overridden by another.
func isPlain(file []byte, entries int) bool {
	lines := map[string]bool{}
	for line := range strings.FieldsFuncSeq(string(file), func(r rune) bool { return r == '\n' || r == '\r' }) {
		if strings.ContainsFunc(line, func(r rune) bool { return r > '~' || r < ' ' && r != '\t' }) {
			return false
		} else if line = strings.TrimSpace(line); line != "" {
			lines[line] = true
		}
		if len(lines) > entries {
			return false
		}
	}
	return true
}
