package payload

import (
	"bufio"
	"io"
	"strings"

	"github.com/klauspost/compress/zstd"
)

// zstdBuffers is what a decoder holds beside its window.
const zstdBuffers = 1 << 20

// zstdFrames passes a zstd stream on unchanged, and reserves each frame's window before the decoder can see the frame.
// It follows the lengths of frames and blocks (RFC 8878, section 3.1), and leaves all checking to the decoder.
type zstdFrames struct {
	input    *bufio.Reader
	limits   Limits
	left     int64 // bytes before the next header
	inFrame  bool
	checksum int64 // the length of the frame's
	reserved int64
	err      error // to give in place of the next header
}

func (z *zstdFrames) Read(p []byte) (int, error) {
	if z.left == 0 && z.err == nil {
		if z.inFrame {
			z.err = z.nextBlock()
		} else {
			z.err = z.nextFrame()
		}
	}
	if z.left == 0 {
		return 0, z.err
	}
	n, err := z.input.Read(p[:min(int64(len(p)), z.left)])
	z.left -= int64(n)
	return n, err
}

func (z *zstdFrames) nextFrame() error {
	head, readErr := z.input.Peek(zstd.HeaderMaxSize)
	if len(head) > 0 && strings.IndexByte("\x00\r\n", head[0]) >= 0 { // no frame begins so, and Decode's caller checks the rest
		return io.EOF
	}
	var h zstd.Header
	if err := h.Decode(head); err != nil {
		if len(head) == 0 || readErr != nil && !IsEnd(readErr) {
			return readErr
		}
		return faultf(Corrupt, "the encoded body is corrupt or cut off (%v): check that the body is what its headers say", err)
	}
	if h.Skippable {
		z.left = int64(h.HeaderSize) + int64(h.SkippableSize)
		return nil
	}
	window := h.WindowSize
	if h.SingleSegment {
		window = h.FrameContentSize
	}
	if window > uint64(z.limits.ZstdWindow) {
		return zstd.ErrWindowSizeExceeded
	}
	if need := int64(window + min(8*window, zstdBuffers)); need > z.reserved {
		if err := z.limits.reserve(need - z.reserved); err != nil {
			return err
		}
		z.reserved = need
	}
	if z.left, z.inFrame, z.checksum = int64(h.HeaderSize), true, 0; h.HasCheckSum {
		z.checksum = 4
	}
	return nil
}

func (z *zstdFrames) nextBlock() error {
	const headerSize, runLength = 3, 1
	head, err := z.input.Peek(headerSize)
	if IsEnd(err) {
		return io.ErrUnexpectedEOF
	} else if err != nil {
		return err
	}
	bits := int64(head[0]) | int64(head[1])<<8 | int64(head[2])<<16
	if z.left = headerSize + bits>>3; bits>>1&3 == runLength {
		z.left = headerSize + 1
	}
	if last := bits&1 == 1; last {
		z.left, z.inFrame = z.left+z.checksum, false
	}
	return nil
}
