package dirsync

import "feedgate/fsm"

// backlogStep is how many of the backlog's names one pass compares.
const backlogStep = 4096

// backlog is the deleted names that the record has yet to account for. Deleted names grow for ever, so a full pass
// leaves them out. They are gone through only when changes may have been missed.
type backlog struct {
	owed  bool
	names []string
}

// addBacklog gives a full pass, which alone can end an adoption, the next of those names.
func (s *Syncer) addBacklog(p *pass) {
	b := &s.backlog
	if b.owed {
		b.owed, b.names = false, nil
		for e := range p.state.Files() {
			if e.Deleted && s.journal.get(e.Name).Version != e.Version {
				b.names = append(b.names, e.Name)
			}
		}
		s.addAbsentAhead(p)
	}
	step := min(len(b.names), backlogStep)
	for _, name := range b.names[:step] {
		p.names[name] = true
	}
	if b.names = b.names[step:]; len(b.names) == 0 {
		b.names = nil
	}
}

// addAbsentAhead adds the names whose deletion the record knows of, and the state does not yet.
func (s *Syncer) addAbsentAhead(p *pass) {
	for name, a := range s.journal.absent {
		if a.version > p.state.Version {
			p.names[name] = true
		}
	}
	for e := range p.state.LiveFiles() {
		if fsm.VersionOf(e) < s.journal.absent[e.Name].version {
			p.names[e.Name] = true
		}
	}
}
