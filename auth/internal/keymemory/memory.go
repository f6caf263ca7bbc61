// Package keymemory remembers which keys match which hashes, so that no pair is hashed twice.
//
// It holds keyed digests, never keys. A digest is quick to test guesses against, so only random keys may be put here,
// never passwords. Matches survive a restart. Losing them costs time, and never changes who is accepted.
package keymemory

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"hash"
	"slices"
	"sync"

	"feedgate/store/identity/keyhash"
)

// maxMisses bounds each of the two generations of remembered misses.
const maxMisses = 1 << 15

// Digest stands for a key.
type Digest [16]byte

// Pair is a key and a hash.
type Pair struct {
	Key  Digest
	Hash keyhash.ID
}

// Memory is safe for concurrent use.
type Memory struct {
	secret  [secretBytes]byte
	hashers sync.Pool

	mu                sync.RWMutex
	hashes            map[Digest][]keyhash.ID // a slice is never changed once it is here
	keys              map[keyhash.ID]Digest
	misses, oldMisses map[Pair]struct{}

	fileMu sync.Mutex // taken before mu
	path   string     // "" if nothing is stored
	intact bool       // the file holds every match, and ends with a whole record
	absent map[keyhash.ID]bool
}

type hasher struct {
	mac    hash.Hash
	buffer []byte
}

// New returns a Memory that stores nothing.
func New() *Memory {
	m := &Memory{hashes: map[Digest][]keyhash.ID{}, keys: map[keyhash.ID]Digest{}, misses: map[Pair]struct{}{}}
	rand.Read(m.secret[:])
	m.hashers.New = func() any { return &hasher{mac: hmac.New(sha256.New, m.secret[:])} }
	return m
}

// Digest returns what stands for key in this Memory.
func (m *Memory) Digest(key string) Digest {
	h := m.hashers.Get().(*hasher)
	defer m.hashers.Put(h)
	h.mac.Reset()
	h.buffer = append(h.buffer[:0], key...)
	h.mac.Write(h.buffer)
	clear(h.buffer)
	h.buffer = h.mac.Sum(h.buffer[:0])
	return Digest(h.buffer)
}

// Hashes returns the hashes that key is known to match. The caller must not modify them.
func (m *Memory) Hashes(key Digest) []keyhash.ID {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.hashes[key]
}

// Lookup returns whether the pair matches, if that is known. A hash whose key is known matches no other.
func (m *Memory) Lookup(p Pair) (matches, known bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if key, ok := m.keys[p.Hash]; ok {
		return key == p.Key, true
	}
	_, missed := m.misses[p]
	_, missedEarlier := m.oldMisses[p]
	return false, missed || missedEarlier
}

// Len returns the number of hashes whose key is known.
func (m *Memory) Len() int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return len(m.keys)
}

// Missed records that the pair does not match. The oldest such records are forgotten.
func (m *Memory) Missed(p Pair) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.misses) == maxMisses {
		m.oldMisses, m.misses = m.misses, map[Pair]struct{}{}
	}
	m.misses[p] = struct{}{}
}

// Matched records that the pair matches. After an error, the record lasts only until a restart or the next write.
func (m *Memory) Matched(p Pair) error {
	m.fileMu.Lock()
	defer m.fileMu.Unlock()
	m.add(p)
	if m.intact {
		return m.appendRecord(p)
	}
	return m.rewrite()
}

func (m *Memory) add(p Pair) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, known := m.keys[p.Hash]; !known {
		m.keys[p.Hash] = p.Key
		m.hashes[p.Key] = append(slices.Clip(m.hashes[p.Key]), p.Hash)
	}
}

// Sweep forgets the hashes that were not in use at this call nor at the one before. A file that is away for a moment
// therefore costs no hashes.
func (m *Memory) Sweep(inUse func(keyhash.ID) bool) error {
	m.fileMu.Lock()
	defer m.fileMu.Unlock()
	absent := map[keyhash.ID]bool{}
	for _, p := range m.pairs() {
		switch {
		case inUse(p.Hash):
		case m.absent[p.Hash]:
			m.remove(p)
			m.intact = false
		default:
			absent[p.Hash] = true
		}
	}
	m.absent = absent
	if m.intact {
		return nil
	}
	return m.rewrite()
}

func (m *Memory) remove(p Pair) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.keys, p.Hash)
	m.hashes[p.Key] = slices.DeleteFunc(slices.Clone(m.hashes[p.Key]), func(h keyhash.ID) bool { return h == p.Hash })
	if len(m.hashes[p.Key]) == 0 {
		delete(m.hashes, p.Key)
	}
}

func (m *Memory) pairs() []Pair {
	m.mu.RLock()
	defer m.mu.RUnlock()
	pairs := make([]Pair, 0, len(m.keys))
	for hash, key := range m.keys {
		pairs = append(pairs, Pair{key, hash})
	}
	return pairs
}
