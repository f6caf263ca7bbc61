package dirsync

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"golang.org/x/sync/errgroup"
)

const (
	stagedPrefix  = ".feedgate-staged."
	parallelSyncs = 16 // lets the file system share one commit between many new files
)

func isStaged(name string) bool { return strings.HasPrefix(name, stagedPrefix) }

func newStagedName() string { return stagedPrefix + randomID(16) }

// stageMirrors writes the new files under hidden names, and notes the intents. As the staged file is on disk before
// its intent, the next start can tell from it whether the swap took place.
func (s *Syncer) stageMirrors(p *pass) {
	var group errgroup.Group
	group.SetLimit(parallelSyncs)
	for _, it := range p.mirrors {
		w := write{Hash: it.hash(), Version: it.version(), Staged: newStagedName()}
		if it.decision.record.Write = w; w.Hash != "" {
			group.Go(func() error {
				if err := p.dir.create(w.Staged, it.cluster.Data, it.cluster.ModTime); err != nil {
					it.failure = fmt.Errorf("cannot write the cluster's version: %w", err)
				}
				return nil
			})
		}
	}
	_ = group.Wait() // each failure is with its item
	staged := p.mirrors[:0]
	for _, it := range p.mirrors {
		if it.failure == nil {
			s.journal.set(it.name, it.decision.record)
			staged = append(staged, it)
		}
	}
	p.mirrors = staged
}

// finishMirrors swaps the staged files in, if their intents were saved, and records what came of each.
func (s *Syncer) finishMirrors(p *pass, saved bool) error {
	if len(p.mirrors) == 0 {
		return nil
	}
	swapped := map[string]bool{}
	for _, it := range p.mirrors {
		swapped[it.name] = saved && s.swap(p, it)
	}
	err := s.concludeMirrors(p.dir, swapped)
	for _, it := range p.mirrors {
		if it.decision.record = s.journal.get(it.name); swapped[it.name] {
			it.action, it.local = keep, local{hash: it.hash()}
		}
	}
	return err
}

// swap puts the cluster's version in place, and leaves whatever was there under the staged name.
func (s *Syncer) swap(p *pass, it *item) bool {
	w := it.decision.record.Write
	var err error
	switch at, _, _ := p.dir.stat(it.name); {
	case at != s.files[it.name].stamp:
		err = errChanging
	case it.local.absent():
		err = p.dir.renameNew(w.Staged, it.name)
	case w.Hash == "":
		err = p.dir.rename(it.name, w.Staged)
	default:
		err = p.dir.swap(w.Staged, it.name)
	}
	switch {
	case err == nil:
		delete(s.files, it.name)
	case errors.Is(err, errChanging), errors.Is(err, fs.ErrExist), errors.Is(err, fs.ErrNotExist):
		s.revisit(it.name, p.now.Add(firstRetry)) // the operator came first
	default:
		it.failure = fmt.Errorf("cannot replace it with the cluster's version: %w", err)
	}
	return err == nil
}

// concludeMirrors ends the intents of the given names. A displaced file is dropped only if it is the one on record.
func (s *Syncer) concludeMirrors(d *dir, swapped map[string]bool) error {
	// Without its marker the directory is judged again by the next pass; the swaps have happened all the same.
	if err := s.advanceMarker(d); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := d.flush(); err != nil {
		return err
	}
	var unused []string
	for name, done := range swapped {
		r := s.journal.get(name)
		w := r.Write
		if r.Write = (write{}); !done {
			unused = append(unused, w.Staged)
		} else if err := s.dispose(d, name, w, r); err != nil {
			return err
		} else {
			r = record{Hash: w.Hash, Version: w.Version}
		}
		s.journal.set(name, r)
	}
	if err := s.journal.save(); err != nil {
		return err
	}
	for _, staged := range unused { // only now: with the intent still on disk, a missing staged file would mean a swap
		_ = d.remove(staged) // the next full scan tries again
	}
	return nil
}

func (s *Syncer) dispose(d *dir, name string, w write, r record) error {
	if !d.has(w.Staged) {
		return nil
	}
	if hash := d.hash(w.Staged); r.Early || !isOneOf(hash, r.Hash, w.Hash) {
		return s.setAside(d, name, w.Staged, hash)
	}
	_ = d.remove(w.Staged) // the next full scan tries again
	return nil
}

// resumeMirrors concludes the intents that a crash or an error left open, and clears away files staged in vain.
func (s *Syncer) resumeMirrors(d *dir, listing []string) error {
	if s.journal.ReadOnly {
		return nil
	}
	swapped := map[string]bool{}
	for name, r := range s.journal.records {
		if r.Write != (write{}) {
			swapped[name] = wasSwapped(d, name, r)
		}
	}
	if len(swapped) > 0 {
		if err := s.concludeMirrors(d, swapped); err != nil {
			return err
		}
	}
	for _, name := range listing {
		if isStaged(name) && s.journal.save() == nil {
			_ = d.remove(name) // the next full scan tries again
		}
	}
	return nil
}

func wasSwapped(d *dir, name string, r record) bool {
	switch w := r.Write; {
	case d.has(w.Staged):
		return w.Hash == "" || d.hash(w.Staged) != w.Hash
	case w.Hash == "":
		return false
	default:
		// The old bytes are still there if someone cleared the staged file away. They must not pass for an edit.
		return r.Hash == "" || d.hash(name) != r.Hash
	}
}
