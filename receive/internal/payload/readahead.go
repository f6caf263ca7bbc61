package payload

import (
	"io"
	"sync"
)

// readAhead serves small reads from one block, so that a zip of tiny entries does not cost system calls for each.
type readAhead struct {
	from   io.ReaderAt
	at     int64
	length int
	block  [32 << 10]byte
}

var readAheads = sync.Pool{New: func() any { return new(readAhead) }}

func newReadAhead(from io.ReaderAt) *readAhead {
	r := readAheads.Get().(*readAhead)
	r.from, r.at, r.length = from, 0, 0
	return r
}

func (r *readAhead) release() {
	r.from = nil
	readAheads.Put(r)
}

func (r *readAhead) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 || len(p) > len(r.block)/4 {
		return r.from.ReadAt(p, offset)
	}
	if offset < r.at || offset-r.at > int64(r.length-len(p)) {
		var err error
		r.at = offset
		if r.length, err = r.from.ReadAt(r.block[:], offset); r.length < len(p) {
			return copy(p, r.block[:r.length]), err
		}
	}
	return copy(p, r.block[offset-r.at:r.length]), nil
}
