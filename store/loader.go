package store

import (
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"

	"feedgate/fsm"
	"feedgate/store/identity"
)

// loader keeps the view equal to the replicated files less those withheld, with the revocations, by parsing only what changed.
type loader struct {
	parser *parser
	logger *slog.Logger
	view   atomic.Pointer[identity.View]

	mu       sync.Mutex
	state    *fsm.State
	withheld map[string]bool
	hashes   map[string]string // of the contents last loaded, or tried, under each name
	failed   map[string]string
}

func newLoader(p *parser, logger *slog.Logger) *loader {
	l := &loader{parser: p, logger: logger, hashes: map[string]string{}, failed: map[string]string{}}
	l.view.Store(identity.EmptyView())
	return l
}

func (l *loader) follow(state *fsm.State, keys []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state = state
	names := map[string]bool{}
	for _, key := range keys {
		if name, ok := fsm.FileName(key); ok {
			names[name] = true
		}
	}
	if keys == nil {
		for name := range l.hashes {
			names[name] = true
		}
		for file := range state.LiveFiles() {
			names[file.Name] = true
		}
	}
	l.refresh(withRevocations(l.view.Load(), state, keys), names)
}

func (l *loader) withhold(list []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := l.withheld
	l.withheld = map[string]bool{}
	for _, name := range list {
		l.withheld[name] = true
	}
	names := maps.Clone(l.withheld)
	maps.Copy(names, before)
	l.refresh(l.view.Load(), names)
}

// refresh publishes one new view for all the names.
func (l *loader) refresh(view *identity.View, names map[string]bool) {
	for name := range names {
		entry := l.state.File(name)
		hash, present := l.hashes[name]
		switch {
		case entry != nil && !entry.Deleted && !l.withheld[name]:
			if hash != entry.Hash {
				view = l.load(view, entry)
			}
		case present:
			delete(l.hashes, name)
			delete(l.failed, name)
			view = view.Without(name)
			l.logger.Info("file revoked", "file", name)
		}
	}
	l.view.Store(view)
}

func (l *loader) load(view *identity.View, entry *fsm.Entry) *identity.View {
	l.hashes[entry.Name] = entry.Hash
	delete(l.failed, entry.Name)
	file, err := l.parser.parse(entry.Name, entry.Hash, entry.Data)
	if err != nil {
		// Another node accepted it. The version that it replaced must not stay in force here: it may have been revoked.
		l.failed[entry.Name] = err.Error()
		l.logger.Error("replicated file is not in force on this node", "file", entry.Name, "err", err)
		return view.Without(entry.Name)
	}
	l.logger.Info("file in force", "file", entry.Name, "version", entry.Version, "from", entry.Origin.Node)
	const logged = 10 // status and `feedgate check` list them all
	for _, problem := range file.Problems[:min(len(file.Problems), logged)] {
		l.logger.Warn("problem in file", "file", entry.Name, "problem", problem.String(), "problems", len(file.Problems))
	}
	return view.With(file)
}

func (l *loader) failures() map[string]string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.failed)
}
