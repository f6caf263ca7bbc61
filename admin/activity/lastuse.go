package activity

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"log/slog"
	"os"
	"sync"
	"time"

	"feedgate/admin/inventory"
	"feedgate/internal/durable"
	"feedgate/store/identity"
)

const (
	lastUseVersion = 1
	settleEvery    = 5 * time.Second
	saveEvery      = 5 * time.Minute
)

// Files is where the identities in force come from; *store.Store is one.
type Files interface {
	View() *identity.View
	Changed() <-chan struct{}
}

// LastUse knows when each entry of a file last proved a sender on this node. A time follows its entry when the file is
// edited, and outlasts a restart. A crash loses at most saveEvery.
type LastUse struct {
	recorder *Recorder
	files    Files
	path     string
	logger   *slog.Logger

	mu      sync.Mutex
	view    *identity.View // what the positions in used refer to
	used    map[string]byPosition
	spare   map[string]int64
	unsaved bool
}

// Both hold Unix seconds for the entries of one file.
type (
	byPosition    map[int]int64
	byFingerprint map[string]int64
)

type lastUseFile struct {
	Version int                      `json:"version"`
	Files   map[string]byFingerprint `json:"files"`
}

// OpenLastUse reads what was saved at path. Damage there costs only the times, but a newer format is an error.
func OpenLastUse(path string, recorder *Recorder, files Files, logger *slog.Logger) (*LastUse, error) {
	l := &LastUse{
		recorder: recorder, files: files, path: path, logger: logger,
		view: files.View(), used: map[string]byPosition{}, spare: map[string]int64{},
	}
	var saved lastUseFile
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &saved)
	}
	if saved.Version > lastUseVersion {
		return nil, fmt.Errorf("%s has format %d, from a newer feedgate; run that, or delete the file", path, saved.Version)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		logger.Warn("the times of last use could not be read, and begin again", "file", path, "err", err)
	}
	for name, times := range saved.Files {
		l.place(name, times, l.view)
	}
	return l, nil
}

// Run follows the files and saves the times until ctx ends, and then saves once more.
func (l *LastUse) Run(ctx context.Context) error {
	settle, save := time.NewTicker(settleEvery), time.NewTicker(saveEvery)
	defer settle.Stop()
	defer save.Stop()
	for {
		changed := l.files.Changed()
		l.mu.Lock()
		l.settle()
		l.mu.Unlock()
		select {
		case <-changed:
		case <-settle.C:
		case <-save.C:
			l.save()
		case <-ctx.Done():
			l.save()
			return nil
		}
	}
}

// At returns the last use of each entry in Unix seconds, or 0.
func (l *LastUse) At(places []inventory.Place) []int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.settle()
	times := make([]int64, len(places))
	for i, p := range places {
		times[i] = l.used[p.File][p.Position]
	}
	return times
}

// settle takes in the recorder's uses, as of the files that were in force when they were made, and then moves the
// times of each file that has changed to its entries' new positions.
func (l *LastUse) settle() {
	fresh, view := l.recorder.swapUses(l.spare), l.files.View()
	for source, at := range fresh {
		p, ok := inventory.ParseSource(source)
		if !ok {
			continue
		}
		if l.used[p.File] == nil {
			l.used[p.File] = byPosition{}
		}
		l.used[p.File][p.Position], l.unsaved = at, true
	}
	clear(fresh)
	l.spare = fresh
	if view == l.view {
		return
	}
	for name := range l.used {
		if before, after := l.view.File(name), view.File(name); after == nil || before != nil && before != after {
			l.place(name, l.fingerprinted(name), view)
			l.unsaved = true
		}
	}
	l.view = view
}

func (l *LastUse) fingerprinted(name string) byFingerprint {
	times := byFingerprint{}
	for position, fingerprint := range fingerprints(l.view.File(name)) {
		if at := l.used[name][position]; at != 0 {
			times[fingerprint] = at
		}
	}
	return times
}

func (l *LastUse) place(name string, times byFingerprint, view *identity.View) {
	placed := byPosition{}
	for position, fingerprint := range fingerprints(view.File(name)) {
		if at := times[fingerprint]; at != 0 {
			placed[position] = at
		}
	}
	if l.used[name] = placed; len(placed) == 0 {
		delete(l.used, name)
	}
}

// fingerprints yields each entry's position with a digest of what it shows to operators. Entries that look alike are
// told apart by their order. file may be nil.
func fingerprints(file *identity.File) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		if file == nil {
			return
		}
		alike := map[string]int{}
		for _, e := range file.Entries() {
			look := fmt.Sprintf("%q %q %q %d", e.Type, e.Owner, e.DN, e.Expiry.UnixMilli())
			alike[look]++
			sum := sha256.Sum256(fmt.Appendf(nil, "%s %d", look, alike[look]))
			if !yield(e.Position, base64.RawStdEncoding.EncodeToString(sum[:9])) {
				return
			}
		}
	}
}

func (l *LastUse) save() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.settle(); !l.unsaved {
		return
	}
	saved := lastUseFile{Version: lastUseVersion, Files: map[string]byFingerprint{}}
	for name := range l.used {
		saved.Files[name] = l.fingerprinted(name)
	}
	data, err := json.Marshal(saved)
	if err == nil {
		err = durable.WriteFile(l.path, data)
	}
	if l.unsaved = err != nil; l.unsaved {
		l.logger.Warn("the times of last use could not be saved", "err", err)
	}
}
