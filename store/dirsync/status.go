package dirsync

import (
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
)

var errHeld = errors.New("its change in the read-only directory is not applied, as that directory was replaced or may be behind " +
	"another node's; if the change is meant, make it with `feedgate files`")

// FileState says how a name in the directory stands with the cluster.
type FileState string

// The states of a file.
const (
	InStep   FileState = "in step"
	Pending  FileState = "pending"  // a change is on its way to or from the cluster
	Failed   FileState = "error"    // the last good version stays in force
	Conflict FileState = "conflict" // in step, with a conflict copy beside it
	Differs  FileState = "differs"  // a read-only directory does not hold the version that is in force
)

// FileStatus describes one name on this node.
type FileStatus struct {
	Name  string    `json:"name"`
	State FileState `json:"state"`
	// Version is the cluster's version that the directory last matched, or 0.
	Version  uint64   `json:"version,omitempty"`
	Error    string   `json:"error,omitempty"`    // the cause, with its line if the file does not parse
	Withheld bool     `json:"withheld,omitempty"` // deleted here, so out of force on this node ahead of the cluster
	SetAside []string `json:"setAside,omitempty"` // its conflict copies
}

// Status describes the directory as of the last comparison.
type Status struct {
	Dir        string       `json:"dir"`
	ReadOnly   bool         `json:"readOnly"`
	CatchingUp bool         `json:"catchingUp,omitempty"` // the directory is new to this node, which must hear from the cluster first
	Problems   []string     `json:"problems,omitempty"`   // with the directory as a whole
	Files      []FileStatus `json:"files"`                // in order of name
}

// Status may be called at any time, from any goroutine.
func (s *Syncer) Status() Status { return s.board.status() }

// report publishes what a pass found.
func (s *Syncer) report(p *pass) {
	s.board.setMode(s.journal.ReadOnly, s.journal.Adopting)
	for _, it := range p.items {
		status, err := it.status()
		lasting := true
		if err != nil {
			status.Error = err.Error()
			// A file that is being copied in is broken for a moment. That is shown, but not logged.
			if at := s.files[it.name].since.Add(s.grace.period); p.now.Before(at) && it.local.fault != nil {
				lasting = false
				s.revisit(it.name, at)
			}
		}
		s.board.update(status, lasting)
		if status.State == Differs && err == nil && it.facts.record.Hash != it.local.hash && s.journal.get(it.name).Hash == it.local.hash {
			s.logger.Warn("identity file in a read-only directory is not used, as the cluster has changed or deleted it; change it again to replace that",
				"file", it.name)
		}
	}
}

// status has no State for a name that there is nothing to say about.
func (it *item) status() (FileStatus, error) {
	status := FileStatus{Name: it.name, State: Pending, Version: it.decision.record.Version, Withheld: it.withhold}
	switch fault := it.local.fault; {
	case it.failure != nil:
		if it.action == mirror {
			status.State = Failed
		}
		return status, it.failure
	case errors.Is(fault, errDirectory) && it.hash() == "", errors.Is(fault, errUnseen) && it.action == wait && it.hash() == "":
		status.State = ""
	case errors.Is(fault, errUnseen):
	case fault != nil:
		status.State = Failed
		return status, fault
	case it.action != keep:
	case it.local.hash != it.hash():
		if status.State, status.Version = Differs, 0; it.decision.record.Held {
			return status, errHeld
		}
	case it.local.absent():
		status.State = ""
	default:
		status.State = InStep
	}
	return status, nil
}

// board holds the status for other goroutines to read, and logs each fault once.
type board struct {
	logger *slog.Logger

	mu       sync.Mutex
	summary  Status
	problems map[string]string
	files    map[string]FileStatus
	logged   map[string]string
	asides   map[string]string // the file that each set-aside file belongs to
}

func newBoard(dir string, logger *slog.Logger) *board {
	return &board{
		logger: logger, summary: Status{Dir: dir},
		problems: map[string]string{}, files: map[string]FileStatus{}, logged: map[string]string{}, asides: map[string]string{},
	}
}

func (b *board) setMode(readOnly, catchingUp bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.summary.ReadOnly, b.summary.CatchingUp = readOnly, catchingUp
}

// problem sets or, with a nil error, clears the problem of one kind.
func (b *board) problem(kind string, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	last, had := b.problems[kind]
	switch {
	case err == nil && had:
		delete(b.problems, kind)
		b.logger.Info("identities directory problem has cleared", "was", last)
	case err != nil && err.Error() != last:
		b.problems[kind] = err.Error()
		b.logger.Warn("identities directory problem", "err", err)
	}
}

func (b *board) update(status FileStatus, log bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.files[status.Name] = status; status.State == "" {
		delete(b.files, status.Name)
	}
	if status.Error == "" {
		delete(b.logged, status.Name)
	} else if log && b.logged[status.Name] != status.Error {
		b.logged[status.Name] = status.Error
		b.logger.Error("identity file is not in step with the cluster", "file", status.Name, "err", status.Error)
	}
}

func (b *board) setAside(name, aside string, exists bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.asides[aside] = name; !exists {
		delete(b.asides, aside)
	}
}

// names returns every name on the board, so that a full scan can clear those that have gone.
func (b *board) names() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.AppendSeq(slices.Collect(maps.Keys(b.files)), maps.Keys(b.asides))
}

func (b *board) status() Status {
	b.mu.Lock()
	status, files, asides := b.summary, maps.Clone(b.files), maps.Clone(b.asides)
	status.Problems = slices.Sorted(maps.Values(b.problems))
	b.mu.Unlock()

	for _, aside := range slices.Sorted(maps.Keys(asides)) {
		file := files[asides[aside]]
		file.Name, file.SetAside = asides[aside], append(file.SetAside, aside)
		if file.State == "" || file.State == InStep {
			file.State = Conflict
		}
		files[file.Name] = file
	}
	status.Files = make([]FileStatus, 0, len(files))
	for _, name := range slices.Sorted(maps.Keys(files)) {
		status.Files = append(status.Files, files[name])
	}
	return status
}
