package spool

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"strconv"
)

// inlineLimit is the largest upload that is kept in memory and then in the log. It is also the write buffer of a
// larger one.
const inlineLimit = 256 << 10

// frameOverhead is about what a frame takes beside its names, meta and contents.
const frameOverhead = 160

var errFinished = errors.New("the upload is already committed or aborted")

// Upload is a body on its way into the spool. It is for one goroutine, and must end with Submit or Abort.
type Upload struct {
	s       *Spool
	body    *buffer // what has been written, until there is a file
	frames  *buffer
	size    int64
	charged int64
	err     error // the first failure, after which nothing succeeds

	path string // of file
	file *bodyFile
	copy BodyCopy // of file, if the spool has a mirror
}

// Begin starts an upload of about sizeHint bytes, or -1 if that is unknown. A large one is refused unless that many fit.
func (s *Spool) Begin(sizeHint int64) (*Upload, error) {
	need := int64(0)
	if sizeHint > inlineLimit {
		need = sizeHint
	}
	if err := s.space.check(need); err != nil {
		return nil, err
	}
	return &Upload{s: s}, nil
}

// Size returns the number of bytes written.
func (u *Upload) Size() int64 { return u.size }

// Write appends p. It returns ErrFull as soon as a large body outgrows the space that is left.
func (u *Upload) Write(p []byte) (int, error) {
	if u.err != nil {
		return 0, u.err
	}
	if u.file == nil && u.size+int64(len(p)) <= inlineLimit {
		u.body = u.s.buffers.append(u.body, p)
	} else if u.err = u.writeFile(p); u.err != nil {
		return 0, u.err
	}
	u.size += int64(len(p))
	return len(p), nil
}

// writeFile appends p to the body file, first moving there what is in memory.
func (u *Upload) writeFile(p []byte) error {
	n := u.size + int64(len(p)) - u.charged
	if err := u.s.space.take(n, n); err != nil {
		return err
	}
	u.charged += n
	if u.file == nil {
		path := u.s.newIncomingPath()
		file, err := u.s.fs.Create(path, 0o600)
		if err != nil {
			return diskError(err)
		}
		u.file, u.path = newBodyFile(file), path
		if u.s.mirror != nil {
			u.copy = u.s.mirror.Follow(file)
		}
		_ = u.file.append(u.body.content()) // a failure shows in the next write
		u.s.buffers.giveBack(u.body)
		u.body = nil
	}
	if err := u.file.append(p); err != nil {
		return diskError(err)
	}
	if u.copy != nil {
		u.copy.Grew(u.charged-int64(u.file.out.Buffered()), false)
	}
	return nil
}

// syncFile returns once the body file is synced, here and on the holder.
func (u *Upload) syncFile() error {
	if u.copy != nil {
		u.copy.Grew(u.size, true)
	}
	if err := u.file.Sync(); err != nil {
		return diskError(err)
	}
	if u.copy != nil {
		return u.copy.Wait()
	}
	return nil
}

func (u *Upload) flush() error {
	if u.err == nil && u.file != nil {
		if err := u.file.out.Flush(); err != nil {
			u.err = diskError(err)
		}
	}
	return u.err
}

// ReadAt reads what was written.
func (u *Upload) ReadAt(p []byte, off int64) (int, error) {
	if err := u.flush(); err != nil {
		return 0, err
	}
	if u.file != nil {
		return u.file.ReadAt(p, off)
	}
	return bytes.NewReader(u.body.content()).ReadAt(p, off)
}

// Submit hands over the items, to be stored all or none, and keeps none of their memory. It ends the upload either way.
func (u *Upload) Submit(items []Item) (Pending, error) {
	defer u.Abort()
	if u.err != nil || len(items) == 0 {
		return Pending{}, u.err
	}
	e, err := u.encode(items)
	if err != nil {
		return Pending{}, err
	}
	if err := u.chargeFrames(int64(len(e.frames))); err != nil {
		return Pending{}, err
	}
	if u.file != nil {
		if err := u.syncFile(); err != nil {
			return Pending{}, err
		}
		e.file, e.size, e.copy = u.path, u.size, u.copy
	}
	e.charged, e.lent = u.charged, u.frames
	pending, err := u.s.writer.queue.add(e)
	if err == nil { // the writer now answers for these
		u.path, u.charged, u.copy, u.frames = "", 0, nil, nil
	}
	return pending, err
}

func (u *Upload) chargeFrames(n int64) error {
	need := int64(0)
	if n > 2*inlineLimit {
		need = n
	}
	if u.file != nil && need == 0 {
		u.s.space.add(n) // the body was admitted, and is not thrown away for the sake of its frame
	} else if err := u.s.space.take(n, need); err != nil {
		return err
	}
	u.charged += n
	return nil
}

func (u *Upload) encode(items []Item) (e entry, err error) {
	partBytes, err := checkItems(items, u.size)
	if err != nil {
		return e, err
	}
	// Parts that overlap would be copied into frames once each, without bound.
	if u.file == nil && partBytes > inlineLimit {
		u.err = u.writeFile(nil)
	}
	if err := u.flush(); err != nil {
		return e, err
	}
	size := 0
	if u.file == nil {
		size = int(partBytes)
	}
	for i := range items {
		size += frameOverhead + len(items[i].Feed) + len(items[i].Type) + len(items[i].Meta)
	}
	u.frames = u.s.buffers.take(size)
	frames := u.frames.bytes
	for i := range items {
		e.lastAt = int64(len(frames))
		if u.file == nil {
			frames = appendFrame(frames, &items[i], u.body.content(), nil)
			continue
		}
		sums, err := u.storedSums(&items[i])
		if err != nil {
			return e, diskError(err)
		}
		frames = appendFrame(frames, &items[i], nil, &sums)
	}
	e.frames = frames
	return e, nil
}

// storedSums returns the CRC of each part as stored, so that delivery can check it without decompressing.
func (u *Upload) storedSums(it *Item) (sums [3]uint32, err error) {
	for i, p := range it.parts() {
		if p == nil {
			continue
		}
		if sums[i] = p.CRC32; p.Encoding != Stored {
			sum, buffer := crc32.NewIEEE(), u.file.out.AvailableBuffer()
			if _, err := io.CopyBuffer(sum, io.NewSectionReader(u.file, p.Offset, p.Length), buffer[:cap(buffer)]); err != nil {
				return sums, err
			}
			sums[i] = sum.Sum32()
		}
	}
	return sums, nil
}

// Abort ends the upload and leaves nothing of it. After Submit it does nothing.
func (u *Upload) Abort() {
	if u.copy != nil {
		u.copy.Close()
	}
	if u.file != nil {
		_ = u.file.Close()
	}
	u.s.discard(u.path, u.charged)
	u.s.buffers.giveBack(u.body)
	u.s.buffers.giveBack(u.frames)
	*u = Upload{s: u.s, size: u.size, err: errFinished}
}

func (s *Spool) newIncomingPath() string {
	return s.path(incomingDir, strconv.FormatInt(s.uploads.Add(1), 10))
}

// discard undoes an upload that was not stored. file may be "".
func (s *Spool) discard(file string, charged int64) {
	if file != "" {
		_ = s.fs.Remove(file) // or else the next start removes it
	}
	if charged > 0 {
		s.space.add(-charged)
	}
}
