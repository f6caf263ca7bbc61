package store

import (
	"sync/atomic"

	"feedgate/store/identity"
)

// parser keeps the file that it last parsed. A new file is checked by the directory, again before it is proposed,
// and then loaded; for a large one, parsing three times would triple both the wait and the garbage.
type parser struct {
	options identity.Options
	last    atomic.Pointer[parsed]
}

type parsed struct {
	hash string
	file *identity.File
}

func (p *parser) parse(name, hash string, data []byte) (*identity.File, error) {
	if last := p.last.Load(); last != nil && last.hash == hash && last.file.Name == name {
		return last.file, nil
	}
	file, err := identity.Parse(name, data, p.options)
	if err == nil {
		p.last.Store(&parsed{hash, file})
	}
	return file, err
}
