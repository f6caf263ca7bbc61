package fsm

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"feedgate/internal/release"
)

// FormatVersion is that of the layout of commands, entries and snapshots. Each opens with a version byte, which is
// this, or else the higher release.Level that a node must read to understand it.
const FormatVersion = 1

const (
	snapshotMagic = "feedgate-state\n"
	maxFrame      = MaxFileSize + 1<<20
)

// ErrNewerFormat means that the data was written by a later release.
var ErrNewerFormat = errors.New("it was written by a newer feedgate; upgrade this one")

// pack lays out the format version, a JSON header, a newline, and the data as it is.
func pack(needs release.Level, header any, data []byte) []byte {
	text, err := json.Marshal(header)
	if err != nil {
		panic(fmt.Sprintf("fsm: encode %T: %v", header, err)) // only a time outside years 0 to 9999; see storable
	}
	out := make([]byte, 0, len(text)+len(data)+2)
	return append(append(append(append(out, byte(needs.OrFirst())), text...), '\n'), data...)
}

// unpack fills header and returns the data, which shares packed's memory.
func unpack(packed []byte, header any) ([]byte, error) {
	if len(packed) > 0 && release.Level(packed[0]) > release.Current {
		return nil, fmt.Errorf("format version %d: %w", packed[0], ErrNewerFormat)
	}
	text, data, found := bytes.Cut(packed, []byte{'\n'})
	if !found || len(text) == 0 || text[0] < FormatVersion {
		return nil, errors.New("damaged header")
	}
	return data, json.Unmarshal(text[1:], header)
}

// needs returns the level of what unpack has accepted, with zero for the first.
func needs(packed []byte) release.Level {
	if level := release.Level(packed[0]); level > release.First {
		return level
	}
	return 0
}

// Encode returns the command as the Raft log stores it.
func (c Command) Encode() []byte {
	c.ModTime, c.Origin.Time = storable(c.ModTime), storable(c.Origin.Time)
	return pack(c.Needs, c, c.Data)
}

// DecodeCommand reads what Encode wrote, and refuses a command that this release could not apply.
func DecodeCommand(packed []byte) (c Command, err error) {
	if c.Data, err = unpack(packed, &c); err != nil {
		return c, fmt.Errorf("read command: %w", err)
	}
	c.Needs = needs(packed)
	switch c.Op {
	case PutFile, DeleteFile, StageChunk, PutRecord, DeleteRecord:
		return c, nil
	default:
		return c, fmt.Errorf("command %q: %w", c.Op, ErrNewerFormat)
	}
}

// Encode returns the entry as applied state and snapshots store it.
func (e *Entry) Encode() []byte { return pack(e.format, e, e.Data) }

// DecodeEntry reads what Encode wrote. The entry keeps packed.
func DecodeEntry(packed []byte) (*Entry, error) {
	var entry Entry
	data, err := unpack(packed, &entry)
	if err != nil {
		return nil, fmt.Errorf("read entry: %w", err)
	}
	entry.Data, entry.format = data, needs(packed)
	return &entry, nil
}

type snapshotHeader struct {
	Position
	Entries int `json:"entries"`
}

// WriteSnapshot writes the whole state: a magic line, then length-prefixed frames (a header, and a key and an entry
// for each entry), then the SHA-256 of all that. A backup is the same bytes.
func (s *State) WriteSnapshot(w io.Writer) error {
	sum := sha256.New()
	out := bufio.NewWriter(io.MultiWriter(w, sum)) // keeps its first error for Flush
	frame := func(data []byte) {
		_, _ = out.Write(binary.BigEndian.AppendUint32(nil, uint32(len(data))))
		_, _ = out.Write(data)
	}
	_, _ = out.WriteString(snapshotMagic)
	frame(pack(FormatVersion, snapshotHeader{s.Position, s.tree.Len() + s.deleted.count}, nil))
	for key, entry := range s.All() {
		frame([]byte(key))
		frame(entry.Encode())
	}
	if err := out.Flush(); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum(nil))
	return err
}

// ReadSnapshot reads what WriteSnapshot wrote, and refuses it if any byte is missing or changed.
func ReadSnapshot(r io.Reader) (*State, error) {
	buffered, sum := bufio.NewReader(r), sha256.New()
	state, err := readFrames(io.TeeReader(buffered, sum))
	if err != nil {
		return nil, fmt.Errorf("read snapshot: %w", err)
	}
	stored, err := io.ReadAll(io.LimitReader(buffered, sha256.Size+1))
	if err != nil {
		return nil, fmt.Errorf("read snapshot: %w", err)
	}
	if !bytes.Equal(stored, sum.Sum(nil)) {
		return nil, errors.New("read snapshot: the checksum does not match, so it is damaged or cut off")
	}
	return state, nil
}

func readFrames(r io.Reader) (*State, error) {
	magic := make([]byte, len(snapshotMagic))
	if _, err := io.ReadFull(r, magic); err != nil || string(magic) != snapshotMagic {
		return nil, errors.New("it is not a feedgate snapshot or backup")
	}
	var header snapshotHeader
	packed, err := readFrame(r)
	if err == nil {
		_, err = unpack(packed, &header)
	}
	if err != nil {
		return nil, err
	}
	builder := NewBuilder()
	for range header.Entries {
		key, err := readFrame(r)
		if err != nil {
			return nil, err
		}
		if packed, err = readFrame(r); err != nil {
			return nil, err
		}
		entry, err := DecodeEntry(packed)
		if err != nil {
			return nil, err
		}
		builder.Add(string(key), entry)
	}
	return builder.State(header.Position), nil
}

func readFrame(r io.Reader) ([]byte, error) {
	var size uint32
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return nil, fmt.Errorf("it is cut off: %w", err)
	}
	if size > maxFrame {
		return nil, fmt.Errorf("it is damaged: a frame claims %d bytes", size)
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return nil, fmt.Errorf("it is cut off: %w", err)
	}
	return data, nil
}

// storable returns t in UTC, or the zero time if JSON cannot hold it, as with a file's absurd modification time.
func storable(t time.Time) time.Time {
	if t = t.UTC(); t.Year() < 0 || t.Year() > 9999 {
		return time.Time{}
	}
	return t
}
