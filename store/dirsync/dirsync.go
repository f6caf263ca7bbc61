// Package dirsync keeps a node's identities directory and the replicated files in step.
//
// For each name it compares three things: a durable record of what was last agreed, the directory, and the replicated
// state (compare.go). Events and timers only say when and where to compare. Two rules make a crash harmless at any
// step: an intent is saved before each proposal or write, and the outcome is read back from the state or the directory.
//
// A file counts as deleted only if the record says that it was there, it stays away for the grace, and the directory
// is provably the one that the record describes (recognise.go). In any other directory the cluster takes precedence.
package dirsync

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"time"

	"feedgate/fsm"
)

// Store is the replicated files, as the directory needs them.
type Store interface {
	// State returns this node's applied state, which is there at start-up without a quorum.
	State() *fsm.State
	// Changed returns a channel that is closed at the next change of State.
	Changed() <-chan struct{}
	// CatchUp returns nil once State holds all that was committed before the call.
	CatchUp(ctx context.Context) error
	// Validate says why a file does not parse. hash is fsm.Hash of data.
	Validate(name, hash string, data []byte) error
	// Loadable reports whether a name is safe as a path, and is that of an identity file.
	Loadable(name string) bool
	// Put and Delete replace version prev, and must store by, unchanged, as the entry's Origin.By.
	// They block while there is no quorum. After any error but fsm.ErrConflict the outcome is unknown.
	Put(ctx context.Context, name string, data []byte, modTime time.Time, prev uint64, by string) error
	Delete(ctx context.Context, name string, prev uint64, by string) error
	// Withhold names all the files that must not be in force on this node, whatever State says.
	Withhold(names []string)
}

// Options are the arguments of New.
type Options struct {
	Dir       string // the identities directory
	RecordDir string // where the record is kept; the Syncer's alone
	Store     Store
	Logger    *slog.Logger
	Config    Config
}

// Syncer keeps one directory in step. Only the goroutine in New or Run touches its fields, other than board
// and firstLoad.
type Syncer struct {
	path    string
	config  Config
	store   Store
	logger  *slog.Logger
	sync    func(*os.File) error
	journal *journal
	board   *board

	started   bool // New has returned; before that, a pass only looks
	caughtUp  bool
	firstLoad firstLoad

	// The directory.
	dirID      dirID
	target     string // path without its links, when dirID was noted
	dirStamp   stamp
	blind      bool // the last pass could not trust it
	settling   unrest
	grace      grace
	markerOwed bool // the marker must advance before the record is next saved
	files      map[string]sighting
	links      map[string]bool

	// What to compare, and when.
	compared *fsm.State
	noticed  map[string]bool
	later    map[string]bool
	laterAt  time.Time
	scanAt   time.Time
	backlog  backlog

	// What has been asked of the store.
	lanes    [laneCount]lane
	outbox   []*proposal
	open     map[string]*proposal
	retries  map[string]retry
	flushed  map[string]bool
	withheld map[string]bool
	told     map[string]bool // the set that the store was last given
}

// New reads the record and the directory, which it creates if that is safe. By the time it returns, files deleted here
// are withheld, including those deleted while the node was down. It holds nothing open, and proposes nothing.
func New(o Options) (*Syncer, error) { return newSyncer(o, (*os.File).Sync, time.Now()) }

func newSyncer(o Options, sync func(*os.File) error, now time.Time) (*Syncer, error) {
	if err := o.Config.Validate(); err != nil {
		return nil, err
	}
	path, err := filepath.Abs(o.Dir)
	if err != nil {
		return nil, fmt.Errorf("find the identities directory: %w", err)
	}
	journal, damaged, err := openJournal(o.RecordDir, sync)
	if err != nil {
		return nil, err
	}
	s := &Syncer{
		path: path, config: o.Config, store: o.Store, logger: o.Logger, sync: sync, journal: journal,
		board: newBoard(path, o.Logger), grace: grace{period: o.Config.DeletionGrace.Std(), doubts: map[string]doubt{}},
		files: map[string]sighting{}, links: map[string]bool{},
		compared: o.Store.State(), noticed: map[string]bool{}, later: map[string]bool{},
		lanes: newLanes(), open: map[string]*proposal{}, retries: map[string]retry{},
		flushed: map[string]bool{}, withheld: map[string]bool{},
	}
	if damaged {
		s.salvage()
	}
	firstStart := journal.ID == ""
	if s.firstLoad.done.Store(!firstStart); firstStart {
		journal.ID = randomID(8)
	}
	if err := s.createDir(firstStart); err != nil {
		return nil, err
	}
	s.backlog.owed = true
	s.step(now)
	// The first pass after this one advances the marker, which dates any copy made while the node was down.
	s.started, s.scanAt, s.markerOwed, s.backlog.owed = true, now, true, true
	return s, nil
}

// salvage keeps from a damaged record only the deletions that plainly still apply, and disowns the directory.
func (s *Syncer) salvage() {
	s.logger.Warn("the record of the identities directory is damaged, so the directory is treated as new; files deleted while the node was down come back",
		"record", s.journal.path)
	for name, r := range s.journal.records {
		if !r.Deleted || r.Version != fsm.VersionOf(s.compared.File(name)) {
			s.journal.set(name, record{})
		}
	}
	s.journal.forgetAbsences()
	s.journal.header = header{ID: s.journal.ID}
}

// Run keeps the directory in step until ctx ends, and then returns nil. No fault ends it; see Status. Call it once.
func (s *Syncer) Run(ctx context.Context) error {
	var calls sync.WaitGroup
	defer calls.Wait()
	watch := newWatcher(s.path)
	defer watch.close()
	returned := make(chan *proposal, laneCount*128)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		changed, now := s.store.Changed(), time.Now()
		s.listen(watch, now)
		for len(returned) > 0 {
			s.finish(<-returned, now)
		}
		s.step(now)
		for _, prop := range s.outbox {
			callCtx, cancel := context.WithCancel(ctx)
			prop.cancel = cancel
			by := s.self()
			calls.Go(func() {
				defer cancel()
				prop.call(callCtx, s.store, by)
				select {
				case returned <- prop:
				case <-ctx.Done():
				}
			})
		}
		s.outbox = nil
		timer.Reset(time.Until(s.due(now)))
		select {
		case <-ctx.Done():
		case <-changed:
		case <-watch.wake:
		case <-timer.C:
		case prop := <-returned:
			s.finish(prop, time.Now())
		}
	}
	return nil
}

// listen turns the watcher's events into names for the next pass, and renews the watch before a full scan.
func (s *Syncer) listen(watch *watcher, now time.Time) {
	s.notice(watch.take(), now)
	if s.blind || !now.Before(s.scanAt) {
		fresh, err := watch.follow()
		if s.board.problem("watching", err); fresh {
			s.scanAt = now
		}
	}
}

func (s *Syncer) notice(heard events, now time.Time) {
	if heard.removed && s.dirID != (dirID{}) && cmp.Or(heard.from, s.dirID) == s.dirID {
		s.dirID.born = -1 // whatever comes next is another directory, even if it is given the same inode
	}
	if heard.rescan {
		s.scanAt = now
	}
	if len(heard.names) > 0 && s.settling.active() {
		s.settling.disturb(now)
	}
	maps.Copy(s.noticed, heard.names)
	for name := range heard.names {
		if !isMarker(name) && !s.store.Loadable(name) {
			maps.Copy(s.noticed, s.links) // a link's target may have been swapped, as Kubernetes does with ..data
			break
		}
	}
}
