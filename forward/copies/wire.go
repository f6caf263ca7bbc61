package copies

import (
	"bufio"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"feedgate/store/spool"
)

const (
	// maxMessage bounds a message without its payload. The longest lists the names of a copy's kept zips.
	maxMessage = 256 << 20
	chunkSize  = 256 << 10
)

// op is what an owner asks of a holder.
type op string

const (
	opHello   op = "hello"   // begins a session, and ends the one before; the reply lists what the copy has
	opAttach  op = "attach"  // makes this connection part of a session; there is no reply
	opSettle  op = "settle"  // cuts what the owner's log does not have
	opState   op = "state"   // says what is still owed
	opDiscard op = "discard" // deletes a copy that another holder has made needless, and ends the session
	opAppend  op = "append"  // adds frames, which are the payload
	opBegin   op = "begin"   // starts a file on this connection; there is no reply
	opChunk   op = "chunk"   // adds the payload to it; there is no reply
	opSync    op = "sync"    // makes it durable, under a token, until the next begin or the end of the connection
	opKeep    op = "keep"    // makes it a kept zip
	opFetch   op = "fetch"   // asks for frames, a body or a zip, which are the reply's payload
)

// request is followed by Size bytes of payload.
type request struct {
	Op   op    `json:"op"`
	Size int64 `json:"size,omitempty"`

	Spool   string `json:"spool,omitempty"`
	NodeID  string `json:"nodeId,omitempty"`
	Session string `json:"session,omitempty"`

	Cuts   []cut    `json:"cuts,omitempty"`
	State  *state   `json:"state,omitempty"`
	Remove []string `json:"remove,omitempty"` // kept zips
	Save   bool     `json:"save,omitempty"`   // the state must be synced before the reply

	Span   spool.Span      `json:"span,omitzero"`
	Bodies map[int64]int64 `json:"bodies,omitempty"` // tokens, by the offset that names the body
	Token  int64           `json:"token,omitempty"`
	Body   int64           `json:"body,omitempty"`
	Zip    string          `json:"zip,omitempty"`
	Report []byte          `json:"report,omitempty"`
}

// cut removes a piece's frames from an offset on.
type cut struct {
	Piece spool.Span `json:"piece"`
	From  int64      `json:"from"`
	// Rescue means that they were not refused. The owner may have acknowledged and lost them, so the holder delivers them.
	Rescue bool `json:"rescue,omitempty"`
}

// reply is followed by Size bytes of payload. After one with an Error, the holder closes the connection.
type reply struct {
	Error  string `json:"error,omitempty"`
	Absent bool   `json:"absent,omitempty"` // the copy lacks what was to be fetched
	Size   int64  `json:"size,omitempty"`

	Copy   copyName     `json:"copy,omitzero"`
	Pieces []spool.Span `json:"pieces,omitempty"`
	Zips   []string     `json:"zips,omitempty"`

	Room  int64 `json:"room,omitempty"`  // bytes that it would take
	Holds int64 `json:"holds,omitempty"` // bytes of this copy
}

// copyName says which copy on which node is meant.
type copyName struct {
	Copy   string `json:"copy"`
	Spool  string `json:"spool"` // of the holder, and so of the disk that the copy is on
	NodeID string `json:"nodeId"`
	Node   string `json:"node"`
}

// conn is for one goroutine at a time. Each read and write may make no progress for at most patience.
type conn struct {
	raw      net.Conn
	in       *bufio.Reader
	out      *bufio.Writer
	patience time.Duration // 0 is for ever
	release  func() bool
}

// newConn returns a connection that is closed when ctx ends.
func newConn(ctx context.Context, raw net.Conn) *conn {
	c := &conn{raw: raw}
	c.in, c.out, c.release = bufio.NewReaderSize(timed{c}, 4<<10), bufio.NewWriterSize(timed{c}, 32<<10), context.AfterFunc(ctx, c.abort)
	return c
}

// abort may be called from any goroutine. It skips TLS's goodbye, which would wait for a peer that does not read.
func (c *conn) abort() {
	if secure, ok := c.raw.(interface{ NetConn() net.Conn }); ok {
		_ = secure.NetConn().Close()
	}
	_ = c.raw.Close()
}

func (c *conn) close() {
	c.release()
	c.abort()
}

type timed struct{ *conn }

func (t timed) deadline() (at time.Time) {
	if t.patience > 0 {
		at = time.Now().Add(t.patience)
	}
	return at
}

func (t timed) Read(p []byte) (int, error) {
	_ = t.raw.SetReadDeadline(t.deadline())
	return t.raw.Read(p)
}

func (t timed) Write(p []byte) (n int, err error) {
	for chunk := range slices.Chunk(p, chunkSize) {
		_ = t.raw.SetWriteDeadline(t.deadline())
		if _, err := t.raw.Write(chunk); err != nil {
			return n, err
		}
		n += len(chunk)
	}
	return n, nil
}

// write buffers a message and its payload. A failure shows in the next flush.
func (c *conn) write(message any, payload ...[]byte) {
	text, err := json.Marshal(message)
	if err != nil {
		c.abort()
	}
	_, _ = c.out.Write(binary.BigEndian.AppendUint32(c.out.AvailableBuffer(), uint32(len(text))))
	_, _ = c.out.Write(text)
	for _, data := range payload {
		_, _ = c.out.Write(data)
	}
}

func (c *conn) send(message any, payload ...[]byte) error {
	c.write(message, payload...)
	return c.out.Flush()
}

func (c *conn) read(message any) error {
	var head [4]byte
	if _, err := io.ReadFull(c.in, head[:]); err != nil {
		return err
	}
	size := binary.BigEndian.Uint32(head[:])
	if size > maxMessage {
		return fmt.Errorf("a message claims %d bytes", size)
	}
	text := make([]byte, size)
	if _, err := io.ReadFull(c.in, text); err != nil {
		return err
	}
	return json.Unmarshal(text, message)
}

func (c *conn) await() (r reply, err error) {
	if err = c.read(&r); err == nil && r.Error != "" {
		err = errors.New(r.Error)
	}
	return r, err
}

func (c *conn) call(q request, payload ...[]byte) (reply, error) {
	if err := c.send(q, payload...); err != nil {
		return reply{}, err
	}
	return c.await()
}

// chunks holds buffers of chunkSize.
var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// sendChunks adds all of from to the file that this connection has begun.
func (c *conn) sendChunks(from io.Reader) error {
	buffer := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(buffer)
	for {
		n, err := from.Read(buffer[:])
		if n > 0 {
			if err := c.send(request{Op: opChunk, Size: int64(n)}, buffer[:n]); err != nil {
				return err
			}
		}
		if err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
	}
}
