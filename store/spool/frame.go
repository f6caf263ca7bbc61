package spool

import (
	"encoding/binary"
	"hash/crc32"
	"time"
)

// A frame holds one item: a header, then a payload. Numbers are little-endian.
//
//	 0  magic                  24  items before this one
//	 4  CRC of bytes 8 to 64   32  bytes before this one
//	 8  length of the frame    40  bytes of this item, decoded
//	12  CRC of the payload     48  offset of the upload's last frame
//	16  offset of this frame   56  time, in epoch nanoseconds
//
// The header's CRC is seeded with the segment's salt, so that a sender's data cannot pass for a frame.
// The payload is the feed, type and meta, each after its length, then three parts. A part is a place, and unless
// that is absent: encoding, CRC, size and length, then either its bytes or its offset and CRC in the body file.
const (
	frameMagic  = "\xf9FGR"
	headerSize  = 64
	maxFrameLen = MaxMetaBytes + 2*inlineLimit
)

// Where a part's bytes are.
const (
	absent = iota
	inFrame
	inBody
)

type header struct {
	at     Mark
	length int64
	sum    uint32
	size   int64
	last   int64
	time   int64
}

func (h *header) next() Mark {
	return Mark{Offset: h.at.Offset + h.length, Items: h.at.Items + 1, Bytes: h.at.Bytes + h.size}
}

// appendFrame encodes it, leaving the header to be stamped. The parts are copied from body, unless sums is given:
// then they stay in the body file, and sums holds the CRC of each as stored.
func appendFrame(b []byte, it *Item, body []byte, sums *[3]uint32) []byte {
	le, start, size := binary.LittleEndian, len(b), int64(len(it.Meta))
	b = append(b, make([]byte, headerSize)...)
	b = append(binary.AppendUvarint(b, uint64(len(it.Feed))), it.Feed...)
	b = append(binary.AppendUvarint(b, uint64(len(it.Type))), it.Type...)
	b = append(binary.AppendUvarint(b, uint64(len(it.Meta))), it.Meta...)
	for i, p := range it.parts() {
		if p == nil {
			b = append(b, absent)
			continue
		}
		size += p.Size
		place := byte(inFrame)
		if sums != nil {
			place = inBody
		}
		b = le.AppendUint32(append(b, place, byte(p.Encoding)), p.CRC32)
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(p.Size)), uint64(p.Length))
		if sums != nil {
			b = le.AppendUint32(binary.AppendUvarint(b, uint64(p.Offset)), sums[i])
		} else {
			b = append(b, body[p.Offset:p.Offset+p.Length]...)
		}
	}
	frame := b[start:]
	copy(frame, frameMagic)
	le.PutUint32(frame[8:], uint32(len(frame)))
	le.PutUint32(frame[12:], crc32.ChecksumIEEE(frame[headerSize:]))
	le.PutUint64(frame[40:], uint64(size))
	return b
}

// stamp places an upload's frames at a mark, and returns the mark after them. last is the offset of the last one.
func stamp(frames []byte, at Mark, last int64, now time.Time, salt uint32) Mark {
	le := binary.LittleEndian
	for len(frames) > 0 {
		le.PutUint64(frames[16:], uint64(at.Offset))
		le.PutUint64(frames[24:], uint64(at.Items))
		le.PutUint64(frames[32:], uint64(at.Bytes))
		le.PutUint64(frames[48:], uint64(last))
		le.PutUint64(frames[56:], uint64(now.UnixNano()))
		le.PutUint32(frames[4:], crc32.Update(salt, crc32.IEEETable, frames[8:headerSize]))
		h := header{at: at, length: int64(le.Uint32(frames[8:])), size: int64(le.Uint64(frames[40:]))}
		at, frames = h.next(), frames[h.length:]
	}
	return at
}

// parseHeader reports whether b begins with an intact header that was written at offset.
func parseHeader(b []byte, offset int64, salt uint32) (header, bool) {
	le := binary.LittleEndian
	if len(b) < headerSize || string(b[:4]) != frameMagic ||
		le.Uint32(b[4:]) != crc32.Update(salt, crc32.IEEETable, b[8:headerSize]) {
		return header{}, false
	}
	field := func(at int) int64 { return int64(le.Uint64(b[at:])) }
	h := header{
		at:     Mark{Offset: field(16), Items: field(24), Bytes: field(32)},
		length: int64(le.Uint32(b[8:])), sum: le.Uint32(b[12:]), size: field(40), last: field(48), time: field(56),
	}
	return h, h.at.Offset == offset && h.length > headerSize && h.length <= maxFrameLen
}

// decode fills r from a frame whose header is h, and reports whether it is intact. r points into frame.
func (r *Record) decode(h header, frame []byte) bool {
	if int64(len(frame)) != h.length || crc32.ChecksumIEEE(frame[headerSize:]) != h.sum {
		return false
	}
	d := decoder{rest: frame[headerSize:]}
	// Neighbours mostly share these, and comparing does not allocate.
	if feed := d.take(d.number()); r.Feed != string(feed) {
		r.Feed = string(feed)
	}
	if kind := d.take(d.number()); r.Type != string(kind) {
		r.Type = string(kind)
	}
	r.Meta = d.take(d.number())
	for _, c := range r.contents() {
		*c = d.content()
	}
	r.Ref = Ref{Offset: h.at.Offset, Length: h.length}
	r.At, r.Size, r.Time, r.body = h.at, h.size, time.Unix(0, h.time), h.last
	return !d.bad && len(d.rest) == 0 && r.Data.Present
}

// decoder yields zeros once the input has proved bad.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) number() int64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 || int64(v) < 0 {
		d.bad = true
		return 0
	}
	d.rest = d.rest[n:]
	return int64(v)
}

func (d *decoder) take(n int64) []byte {
	if n > int64(len(d.rest)) {
		d.bad = true
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) sum() uint32 {
	if b := d.take(4); b != nil {
		return binary.LittleEndian.Uint32(b)
	}
	return 0
}

func (d *decoder) content() (c Content) {
	place := d.number()
	if place == absent {
		return c
	}
	c.Present, c.Encoding, c.CRC32 = true, Encoding(min(d.number(), 255)), d.sum()
	c.Size, c.Length = d.number(), d.number()
	if place == inFrame {
		c.inline = d.take(c.Length)
	} else {
		c.Offset, c.sum, c.inBody = d.number(), d.sum(), true
	}
	d.bad = d.bad || place > inBody || !c.valid()
	return c
}
