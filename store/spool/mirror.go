package spool

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sort"
	"strings"

	"feedgate/store/spool/disk"
)

// ErrTooFewCopies means that data is refused because no other node can hold a copy of it.
var ErrTooFewCopies = errors.New("no other node can hold a copy of the data, and spool.minCopies is 2")

// Span is a range of whole frames in a log. An offset is used again after a batch that was not stored, but never with
// the same salt, so a span names the same bytes for ever.
type Span struct {
	Salt uint32 `json:"salt"`
	From Mark   `json:"from"`
	To   Mark   `json:"to"`
}

// UnbrokenFrom returns the least offset from which spans of one log have every frame up to end.
func UnbrokenFrom(spans []Span, end Mark) (offset int64) {
	offset = end.Offset
	for _, s := range slices.Backward(slices.SortedFunc(slices.Values(spans), func(a, b Span) int { return cmp.Compare(a.To.Offset, b.To.Offset) })) {
		if offset-s.To.Offset <= headerSize { // which leaves no room for a frame
			offset = min(offset, s.From.Offset)
		}
	}
	return offset
}

// AnySalt asks Mirror.FetchLog for frames whose salt is not known.
const AnySalt = 0

// Written is one upload of a batch that is being synced.
type Written struct {
	Span
	Frames []byte
	Body   BodyCopy // nil unless it has a body file
	Last   int64    // names that file
}

// Mirror keeps a second copy of the spool on another node. Its methods are called concurrently, except for Ship.
type Mirror interface {
	// Expect returns how many copies an upload would have now, or why it would be refused. It is cheap.
	Expect() (copies int, err error)
	// Follow begins to copy a body file while it is written.
	Follow(body io.ReaderAt) BodyCopy
	// Ship begins to copy a batch that is written here and not yet synced. Shipped always follows it.
	Ship(batch []Written)
	// Shipped is given the result of the sync here, and returns how many copies the batch has.
	// After an error, from either side, the batch is not stored.
	Shipped(batch []Written, synced error) (copies int, err error)
	// FetchLog and FetchBody write what a copy holds to w. They return ErrNoCopy if there is none. After any other error
	// there may be one, and the call should be repeated.
	FetchLog(span Span, w func(Span, io.Reader) error) error
	FetchBody(last int64, w func(io.Reader) error) error
}

// ErrNoCopy means that no other node has what was asked for.
var ErrNoCopy = errors.New("no other node has a copy")

// BodyCopy is the copy of a body file that is being written.
type BodyCopy interface {
	// Grew says how much of the file can be read, and whether that is all of it. It does not block.
	Grew(size int64, whole bool)
	// Wait returns when the whole body is synced elsewhere, or cannot be. An error refuses the upload.
	Wait() error
	// Close stops reading the file. A body that no batch has named is deleted from the holder.
	Close()
	// Settle is called once the upload is stored here, and returns how many copies it has.
	Settle() (copies int, err error)
}

// SetMirror must be called before the spool is used.
func (s *Spool) SetMirror(m Mirror) { s.mirror = m }

// Copies returns how many copies an upload would have now.
func (s *Spool) Copies() int {
	if s.mirror == nil {
		return 1
	}
	copies, _ := s.mirror.Expect()
	return copies
}

// Judge compares a span that a copy holds with this log. The log has the same frames up to the offset same. If the
// span goes further, refused says whether the senders of the rest were told that it was not stored. If they were not,
// it may have been acknowledged and then lost here.
func (s *Spool) Judge(span Span) (same int64, refused bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	refused = span.Salt-s.writer.firstSalt <= s.writer.salt.Load()-s.writer.firstSalt // this process has lost nothing
	after := sort.Search(len(s.segments), func(i int) bool { return s.segments[i].base.Offset > span.From.Offset })
	for _, g := range s.segments[max(0, after-1):] {
		if g.base.Offset >= span.To.Offset {
			break
		}
		if g.salt != span.Salt {
			return max(g.base.Offset, span.From.Offset), refused || g.salt == span.Salt+1
		}
	}
	return max(span.From.Offset, min(span.To.Offset, s.end.Offset)), refused
}

const (
	idFile   = "id"
	idLength = 16
)

// ID returns the spool's random name, under which other nodes keep their copies of it. It lasts as long as the
// spool's directory, whatever becomes of the node's place in the cluster.
func (s *Spool) ID() string { return s.id }

// NewID returns a name of the kind that ID does.
func NewID() string { return fmt.Sprintf("%0*x", idLength, rand.Uint64()) }

// IsID reports whether text could have come from NewID, and so is safe in a path.
func IsID(text string) bool {
	return len(text) == idLength && strings.Trim(text, "0123456789abcdef") == ""
}

// loadID gives an empty log a new id, since it would otherwise claim that all which its copies hold was delivered.
func (s *Spool) loadID() error {
	text, err := disk.ReadFile(s.fs, filepath.Join(s.dir, idFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if s.id, s.writer.idSaved = string(text), IsID(string(text)) && len(s.segments) > 0; !s.writer.idSaved {
		s.id = NewID()
	}
	return nil
}
