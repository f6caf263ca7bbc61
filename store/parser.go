package store

import (
	"os"
	"runtime/debug"
	"sync/atomic"
	"time"

	"feedgate/store/identity"
)

// parser keeps the file that it last parsed. A new file is checked by the directory, again before it is proposed,
// and then loaded; for a large one, parsing three times would triple both the wait and the garbage.
type parser struct {
	options identity.Options
	last    atomic.Pointer[parsed]

	often atomic.Bool // collectOften is in force
}

const (
	largeFile = 8 << 20
	// A large file is parsed, committed and saved within about this time.
	oftenFor = 10 * time.Second
)

// collectOften keeps garbage to a fifth of the heap for a while. A large file is in memory several times over on its way
// to the disk, and Go would let the heap grow to twice that. It is mostly bytes, so the extra collections are cheap.
func (p *parser) collectOften() {
	if os.Getenv("GOGC") != "" || !p.often.CompareAndSwap(false, true) {
		return
	}
	debug.SetGCPercent(20)
	time.AfterFunc(oftenFor, func() {
		debug.SetGCPercent(100)
		debug.FreeOSMemory()
		p.often.Store(false)
	})
}

type parsed struct {
	hash string
	file *identity.File
}

func (p *parser) parse(name, hash string, data []byte) (*identity.File, error) {
	if last := p.last.Load(); last != nil && last.hash == hash && last.file.Name == name {
		return last.file, nil
	}
	if len(data) >= largeFile {
		p.collectOften()
	}
	file, err := identity.Parse(name, data, p.options)
	if err == nil {
		p.last.Store(&parsed{hash, file})
	}
	return file, err
}
