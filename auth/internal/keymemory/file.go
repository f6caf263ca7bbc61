package keymemory

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"feedgate/internal/durable"
	"feedgate/store/identity/keyhash"
)

// The file is a run of blocks, each followed by a CRC-32: the magic and version, the secret, and then one for each
// match. The checks matter: a damaged digest would be taken for its hash's key, and lock the real key out.
const (
	fileName    = "verified-keys"
	magic       = "feedgate verified keys\n"
	version     = 1
	secretBytes = 32
	pairBytes   = len(Digest{}) + len(keyhash.ID{})
)

// Open returns the Memory that is kept in dir. Whatever is damaged there is dropped, and logged.
func Open(dir string, logger *slog.Logger) (*Memory, error) {
	if err := durable.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("making the directory for verified keys: %w", err)
	}
	m := New()
	m.path = filepath.Join(dir, fileName)
	data, err := os.ReadFile(m.path)
	if errors.Is(err, fs.ErrNotExist) {
		return m, nil
	}
	if err == nil {
		m.intact, err = m.load(data)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the verified keys: %w; deleting %s is safe", err, m.path)
	}
	if !m.intact {
		logger.Warn("some verified keys were lost to damage; each will be hashed once more", "file", m.path)
	}
	return m, nil
}

func (m *Memory) load(data []byte) (intact bool, err error) {
	header, data, ok := cutBlock(data, len(magic)+1)
	if !ok || !bytes.HasPrefix(header, []byte(magic)) {
		return false, nil
	}
	if found := header[len(magic)]; found != version {
		return false, fmt.Errorf("a newer feedgate wrote them in format %d, and this one reads format %d", found, version)
	}
	secret, data, ok := cutBlock(data, secretBytes)
	if !ok {
		return false, nil
	}
	copy(m.secret[:], secret)
	for intact = true; len(data) > 0; intact = intact && ok {
		var record []byte
		if record, data, ok = cutBlock(data, pairBytes); ok {
			m.add(Pair{Digest(record), keyhash.ID(record[len(Digest{}):])})
		}
	}
	return intact, nil
}

func cutBlock(data []byte, size int) (block, rest []byte, ok bool) {
	if len(data) < size+crc32.Size {
		return nil, nil, false
	}
	return data[:size], data[size+crc32.Size:], crc32.ChecksumIEEE(data[:size]) == binary.BigEndian.Uint32(data[size:])
}

func appendBlock(data, block []byte) []byte {
	return binary.BigEndian.AppendUint32(append(data, block...), crc32.ChecksumIEEE(block))
}

func appendPair(data []byte, p Pair) []byte {
	return appendBlock(data, slices.Concat(p.Key[:], p.Hash[:]))
}

func (m *Memory) rewrite() error {
	if m.path == "" {
		return nil
	}
	data := appendBlock(appendBlock(nil, append([]byte(magic), version)), m.secret[:])
	for _, p := range m.pairs() {
		data = appendPair(data, p)
	}
	err := durable.WriteFile(m.path, data)
	m.intact = err == nil
	return err
}

// appendRecord does not sync: a power cut costs the latest keys one more hash each.
func (m *Memory) appendRecord(p Pair) error {
	f, err := os.OpenFile(m.path, os.O_WRONLY|os.O_APPEND, 0)
	if err == nil {
		_, err = f.Write(appendPair(nil, p))
		err = errors.Join(err, f.Close())
	}
	if err != nil {
		return m.rewrite()
	}
	return nil
}
