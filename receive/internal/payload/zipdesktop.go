package payload

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/klauspost/compress/flate"

	"feedgate/receive/internal/deflate64"
	"feedgate/store/spool"
)

// The methods that desktops use and Stroom may not read. Such an entry is stored again with Deflate.
const (
	methodDeflate64 = 9
	methodBzip2     = 12
	// foreignCost is the memory of either decoder, and of the compressor.
	foreignCost = 5 << 20
)

func (e *entry) isForeign() bool { return e.method == methodDeflate64 || e.method == methodBzip2 }

var (
	deflate64Readers = sync.Pool{New: func() any { return new(deflate64.Reader) }}
	deflaters        = sync.Pool{New: func() any {
		w, _ := flate.NewWriter(io.Discard, flate.BestSpeed) // the level is valid
		return w
	}}
)

func (e *entry) foreignDecoder(input *bufio.Reader) (decoder io.Reader, release func()) {
	if e.method == methodBzip2 {
		return bzip2.NewReader(input), func() {}
	}
	r := deflate64Readers.Get().(*deflate64.Reader)
	r.Reset(input)
	return r, func() { deflate64Readers.Put(r) }
}

// keep verifies e, and returns a part that can be delivered.
func (e *entry) keep(r io.ReaderAt, upload Upload) (*spool.Part, error) {
	if !e.isForeign() {
		return &e.part, e.verify(r, io.Discard)
	}
	again := &spool.Part{Offset: upload.Size(), Encoding: spool.Deflate, Size: e.part.Size, CRC32: e.part.CRC32}
	deflater := deflaters.Get().(*flate.Writer)
	defer deflaters.Put(deflater)
	defer deflater.Reset(io.Discard)
	deflater.Reset(upload)
	err := e.verify(r, deflater)
	if err == nil {
		err = deflater.Close()
	}
	again.Length = upload.Size() - again.Offset
	return again, err
}

// withoutLitter leaves out what a file manager adds to a zip by itself. Finder's own names are enough beside other
// entries. Any other name needs the content too, and an entry that has a sidecar is never litter.
func withoutLitter(r io.ReaderAt, entries []*entry) []*entry {
	if !slices.ContainsFunc(entries, func(e *entry) bool { return e.litterMagic() != "" }) {
		return entries
	}
	described, hasOthers := map[string]bool{}, false
	for _, e := range entries {
		if role, stem, _ := classify(e.name); e.litterMagic() == "" && role != dataRole {
			described[stem] = true
		}
		hasOthers = hasOthers || e.litterMagic() == "" && e.part.Size > 0
	}
	return slices.DeleteFunc(entries, func(e *entry) bool {
		magic, path := e.litterMagic(), "/"+e.name
		finders := strings.HasSuffix(path, "/.DS_Store") || strings.Contains(path, "/__MACOSX/")
		return magic != "" && !described[e.name] && (finders && hasOthers || e.beginsWith(r, magic))
	})
}

// litterMagic returns how a file manager's file of this name begins, or "" for any other name.
func (e *entry) litterMagic() string {
	switch base := e.name[strings.LastIndexAny(e.name, `/\`)+1:]; {
	case base == ".DS_Store":
		return "\x00\x00\x00\x01Bud1"
	case strings.HasPrefix(base, "._"): // an AppleDouble file, of another's attributes
		return "\x00\x05\x16\x07"
	case strings.EqualFold(base, "Thumbs.db"):
		return "\xd0\xcf\x11\xe0"
	}
	return ""
}

// beginsWith is false of a foreign entry, whose first bytes may cost a whole block before any size has been checked.
func (e *entry) beginsWith(r io.ReaderAt, magic string) bool {
	var first head
	if !e.isForeign() {
		_ = e.verify(r, &first) // what is kept is verified later
	}
	return bytes.HasPrefix(first, []byte(magic))
}

// head takes the start of one write, and then stops its writer.
type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = bytes.Clone(p[:min(len(p), 8)])
	return 0, errors.ErrUnsupported
}
