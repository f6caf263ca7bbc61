package dirsync

import (
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"strings"

	"feedgate/fsm"
)

// maxAsideStem leaves room for the suffix within a name of 255 bytes.
const maxAsideStem = 230

var asidePattern = regexp.MustCompile(`^([^./][^/]*)\.conflict-[0-9a-z]{12}$`)

// asideName is the same for the same text, so a step that is repeated leaves one copy.
func asideName(name, hash string) string {
	return strings.ToValidUTF8(name[:min(len(name), maxAsideStem)], "") + ".conflict-" + hash[:12]
}

// asideOf returns the name of the file whose losing text an entry of the directory holds, if it holds one.
func asideOf(entry string) (name string, ok bool) {
	if match := asidePattern.FindStringSubmatch(entry); match != nil {
		return match[1], true
	}
	return "", false
}

// setAside keeps a staged file as the losing text of name. hash is "" if it could not be read.
func (s *Syncer) setAside(d *dir, name, staged, hash string) error {
	aside := asideName(name, randomID(12))
	if hash != "" {
		if usual := asideName(name, hash); !d.has(usual) || d.hash(usual) == hash {
			aside = usual
		}
	}
	if err := errors.Join(d.rename(staged, aside), d.flush()); err != nil {
		return fmt.Errorf("cannot keep the conflict copy of %q: %w", name, err)
	}
	s.board.setAside(name, aside, true)
	s.logger.Warn("identity file lost a conflict, and its text is kept as a conflict copy; to use it, copy it over the file", "file", name, "keptAs", aside)
	return nil
}

// keepBeatenEdit saves the cluster's version of a file before a local deletion that never saw it removes it.
func (s *Syncer) keepBeatenEdit(d *dir, e *fsm.Entry) error {
	if d == nil {
		return errUnseen
	}
	if d.hash(asideName(e.Name, e.Hash)) == e.Hash {
		return nil
	}
	staged := newStagedName()
	if err := d.create(staged, e.Data, e.ModTime); err != nil {
		return err
	}
	return s.setAside(d, e.Name, staged, e.Hash)
}

// noteOtherName reports what is worth knowing about a name that is not loaded.
func (s *Syncer) noteOtherName(p *pass, entry string) {
	if e := p.state.File(entry); e != nil {
		status := FileStatus{Name: entry}
		if !e.Deleted {
			status.State, status.Error = Failed, "the cluster has it, but this node does not write files with such a name"
		}
		s.board.update(status, true)
	}
	if name, ok := asideOf(entry); ok && p.dir != nil {
		_, _, err := p.dir.stat(entry)
		s.board.setAside(name, entry, !errors.Is(err, fs.ErrNotExist))
	}
}
