package payload

import (
	"io"

	"feedgate/internal/deflater"
	"feedgate/store/spool"
)

// pieceSize leaves room in a large buffer for a piece and its deflated form, which may be a little longer.
const pieceSize = largeBuffer/2 - 8<<10

// Pack is Copy, but stores src deflated. A piece is read whole before it takes one of the pool's turns, and written after.
func Pack(dst io.Writer, src io.Reader, l Limits, pool *deflater.Pool) (spool.Part, error) {
	buffer := largeBuffers.Get().(*[largeBuffer]byte)
	defer largeBuffers.Put(buffer)
	part := spool.Part{Encoding: spool.Deflate}
	for last := false; !last; {
		var plain []byte
		var err error
		if plain, last, err = readPiece(src, buffer[:pieceSize], &part, int64(l.Size)); err == nil {
			packed := pool.Append(buffer[len(plain):len(plain)], plain, last)
			part.Length += int64(len(packed))
			_, err = dst.Write(packed)
		}
		if err != nil {
			return part, l.explain("the body", err)
		}
	}
	return part, nil
}
