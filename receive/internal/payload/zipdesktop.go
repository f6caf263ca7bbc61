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

	"feedgate/receive/internal/deflate64"
	"feedgate/store/spool"
)

// The methods that desktops use and Stroom may not read. Such an entry is stored decoded.
const (
	methodDeflate64 = 9
	methodBzip2     = 12
	// foreignCost is the memory of either decoder.
	foreignCost = 4 << 20
)

func (e *entry) isForeign() bool { return e.method == methodDeflate64 || e.method == methodBzip2 }

var deflate64Readers = sync.Pool{New: func() any { return new(deflate64.Reader) }}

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
	decoded := &spool.Part{Offset: upload.Size(), Length: e.part.Size, Encoding: spool.Stored, Size: e.part.Size, CRC32: e.part.CRC32}
	return decoded, e.verify(r, upload)
}

// withoutLitter leaves out what a file manager adds to a zip by itself.
func withoutLitter(r io.ReaderAt, entries []*entry) []*entry {
	return slices.DeleteFunc(entries, func(e *entry) bool {
		base := e.name[strings.LastIndexAny(e.name, `/\`)+1:]
		switch {
		case base == ".DS_Store":
			return true
		case strings.HasPrefix(base, "._"): // an AppleDouble file, of another's attributes
			return strings.Contains("/"+e.name, "/__MACOSX/") || e.beginsWith(r, "\x00\x05\x16\x07")
		case strings.EqualFold(base, "Thumbs.db"):
			return e.beginsWith(r, "\xd0\xcf\x11\xe0")
		}
		return false
	})
}

// beginsWith keeps a sender's own file of such a name from being taken for litter.
func (e *entry) beginsWith(r io.ReaderAt, magic string) bool {
	var first head
	_ = e.verify(r, &first) // what is kept is verified later
	return bytes.HasPrefix(first, []byte(magic))
}

// head takes the start of one write, and then stops its writer.
type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = bytes.Clone(p[:min(len(p), 8)])
	return 0, errors.ErrUnsupported
}
