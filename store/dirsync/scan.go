package dirsync

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"feedgate/fsm"
)

// sighting is what was last learnt about a name that exists, so that an unchanged file is not read again.
type sighting struct {
	local
	stamp     stamp
	since     time.Time // when it was first seen like this
	validated bool
	trusted   bool // any later change must alter the stamp
}

// look returns what the directory holds under a name. A file whose hash is one of agreed needs no validation.
func (s *Syncer) look(p *pass, name string, agreed ...string) local {
	at, link, err := p.dir.stat(name)
	if delete(s.links, name); link {
		s.links[name] = true
	}
	if errors.Is(err, fs.ErrNotExist) {
		delete(s.files, name)
		return local{}
	}
	last, seen := s.files[name]
	next := sighting{stamp: at, local: local{fault: err}}
	switch {
	case err != nil:
	case last.trusted && last.stamp == at && (last.validated || isOneOf(last.hash, agreed...)):
		next = last
	default:
		next = s.inspect(p.dir, name, last, agreed)
	}
	if next.since = last.since; !seen || next.stamp != last.stamp {
		next.since = p.now
		if seen && next.hash == s.journal.get(name).Hash && s.grace.active() {
			s.grace.disturb(p.now) // files rewritten with the same bytes are a restore that is still going on
		}
	}
	s.files[name] = next
	if isOneOf(next.hash, agreed...) {
		next.fault = nil // the cluster has accepted these bytes, whatever this node's parser thinks
	}
	return next.local
}

// isOneOf never matches the "" that stands for no bytes.
func isOneOf(hash string, hashes ...string) bool { return hash != "" && slices.Contains(hashes, hash) }

func (s *Syncer) inspect(d *dir, name string, last sighting, agreed []string) sighting {
	began := time.Now()
	data, at, err := d.read(name)
	if errors.Is(err, fs.ErrNotExist) {
		err = errChanging
	}
	if err != nil {
		return sighting{local: local{fault: fmt.Errorf("cannot read it: %w", err)}}
	}
	next := sighting{stamp: at, trusted: outOfTick(at, began)}
	next.hash, next.modTime = fsm.Hash(data), time.Unix(at.modified.Unix())
	switch {
	case last.validated && last.hash == next.hash:
		next.validated, next.fault = true, last.fault
	case len(data) == 0:
		next.validated, next.fault = true, errEmpty
	case !isOneOf(next.hash, agreed...):
		next.validated, next.fault = true, s.store.Validate(name, next.hash, data)
	}
	return next
}

// outOfTick reports whether the file system's clock had moved on from a file's last change by the time it was read.
// Until it has, a second change can leave the stamp as it is.
func outOfTick(at stamp, read time.Time) bool {
	tick := 20 * time.Millisecond
	if at.changed.Nsec == 0 {
		tick = 2 * time.Second
	}
	return read.Sub(time.Unix(at.changed.Unix())).Abs() > tick
}

// changedFiles returns the names that changed between two states.
func changedFiles(from, to *fsm.State) (names []string) {
	if from.Version == to.Version {
		return nil
	}
	for e := range to.History() {
		if e.Version > from.Version {
			names = append(names, e.Name)
		}
	}
	if len(names) < fsm.HistoryLength {
		return names
	}
	names = names[:0]
	for e := range to.Files() {
		if e.Version > from.Version {
			names = append(names, e.Name)
		}
	}
	return names
}

func historyByName(state *fsm.State) map[string][]*fsm.Entry {
	byName := map[string][]*fsm.Entry{}
	for e := range state.History() {
		byName[e.Name] = append(byName[e.Name], e)
	}
	return byName
}
