package aggregate

import (
	"archive/zip"
	"io"
	"math"
	"runtime"
	"slices"
	"sync"

	"feedgate/internal/deflater"
	"feedgate/store/spool"
)

// Large items are compressed side by side, in pieces.
const (
	pieceSize = 512 << 10
	wideFrom  = 128 << 10 // a smaller item is not worth handing to another core

	mostHelpers = 8
	piecesAhead = 8
)

type piece struct {
	plain  []byte
	packed []byte
	done   chan struct{}

	first, last bool
	meta        []byte     // of the first
	whole       spool.Part // the item's data
}

// helpers compress pieces beside their aggregates' own goroutines. There is a turn for each core, so that pieces are
// done roughly in order. There are more places, so that the cores have work while an aggregate waits for its disk.
type helpers struct {
	once      sync.Once
	places    chan struct{}
	deflaters *deflater.Pool
	pieces    sync.Pool
}

// join takes a place, if there is one. They bound the memory of pieces.
func (h *helpers) join() bool {
	h.once.Do(func() {
		cores := min(runtime.NumCPU(), runtime.GOMAXPROCS(0), mostHelpers)
		h.places, h.deflaters = make(chan struct{}, 2*cores+piecesAhead), deflater.NewPool(cores)
	})
	select {
	case h.places <- struct{}{}:
		return true
	default:
		return false
	}
}

// compress must not borrow a zipWriter's own compressor, which archive/zip flushes only when the next entry begins.
func (h *helpers) compress(p *piece) { p.packed = h.deflaters.Append(p.packed[:0], p.plain, p.last) }

func (h *helpers) newPiece() *piece {
	if p, ok := h.pieces.Get().(*piece); ok {
		return p
	}
	return &piece{plain: make([]byte, pieceSize), done: make(chan struct{}, 1)}
}

// pipeline is the pieces that have been read and not yet written.
type pipeline struct {
	helpers *helpers
	waiting []*piece // each holds a place among the helpers, oldest first
	open    *zip.FileHeader
	entry   io.Writer
}

func isWide(r *spool.Record) bool {
	return r.Data.Encoding == spool.Stored && r.Data.Size >= wideFrom && !r.Manifest.Present && !r.Context.Present
}

// addWide reads an item, and may return before it is written.
func (w *zipWriter) addWide(r *spool.Record) error {
	data := r.Data.Raw()
	for at := int64(0); at < r.Data.Size; at += pieceSize {
		p := w.helpers.newPiece()
		p.plain, p.first, p.last, p.whole = p.plain[:min(pieceSize, r.Data.Size-at)], at == 0, at+pieceSize >= r.Data.Size, r.Data.Part
		if p.first {
			p.meta = append(p.meta[:0], r.Meta...)
		}
		if _, err := io.ReadFull(data, p.plain); err != nil {
			return err
		}
		if err := w.start(p); err != nil {
			return err
		}
	}
	return nil
}

// start never waits for another aggregate's destination: if those have all the places, it does the work itself.
func (w *zipWriter) start(p *piece) error {
	for !w.helpers.join() {
		if len(w.waiting) == 0 {
			w.helpers.compress(p)
			return w.writePiece(p)
		} else if err := w.writePiece(w.takeOldest()); err != nil {
			return err
		}
	}
	w.waiting = append(w.waiting, p)
	go func() {
		w.helpers.compress(p)
		p.done <- struct{}{}
	}()
	return nil
}

func (l *pipeline) takeOldest() *piece {
	p := l.waiting[0]
	l.waiting = slices.Delete(l.waiting, 0, 1) // which also clears the place that it leaves
	<-p.done
	<-l.helpers.places
	return p
}

func (w *zipWriter) writeWaiting() (err error) {
	for err == nil && len(w.waiting) > 0 {
		err = w.writePiece(w.takeOldest())
	}
	return err
}

// abandon gives back the places of an aggregate that was not finished.
func (l *pipeline) abandon() {
	for l.open, l.entry = nil, nil; len(l.waiting) > 0; {
		l.takeOldest()
	}
}

// writePiece puts an entry's sizes after its data, as archive/zip does for one that it compresses itself.
func (w *zipWriter) writePiece(p *piece) (err error) {
	const sizesFollow = 1 << 3
	defer w.helpers.pieces.Put(p)
	if p.first {
		w.item++
		if err := w.addMeta(p.meta); err != nil {
			return err
		}
		w.open = w.header(dataExt, zip.Deflate)
		w.open.Flags, w.open.CRC32, w.open.UncompressedSize64 = sizesFollow, p.whole.CRC32, uint64(p.whole.Size)
		if w.entry, err = w.zip.CreateRaw(w.open); err != nil {
			return err
		}
	}
	h := w.open
	h.CompressedSize64 += uint64(len(p.packed))
	h.CompressedSize = uint32(min(h.CompressedSize64, math.MaxUint32)) //nolint:staticcheck // the descriptor is written from it
	if max(h.CompressedSize64, h.UncompressedSize64) >= math.MaxUint32 {
		h.ReaderVersion = 45
	}
	_, err = w.entry.Write(p.packed)
	return err
}
