package dirsync

import (
	"fmt"
	"path/filepath"
	"sync"

	"github.com/fsnotify/fsnotify"
)

// maxEventNames bounds the names kept between passes. Beyond it, a full scan takes their place.
const maxEventNames = 1 << 16

// events is what the watcher has heard since the last pass. It only ever says where to look.
type events struct {
	names   map[string]bool
	rescan  bool
	removed bool  // the directory itself was removed
	from    dirID // which directory, if that is known; the path may lead to another by now
}

// watcher drains fsnotify without ever waiting for a pass.
type watcher struct {
	path string
	wake chan struct{}

	notify   *fsnotify.Watcher
	watching dirID
	draining sync.WaitGroup

	mu    sync.Mutex
	heard events
}

func newWatcher(path string) *watcher { return &watcher{path: path, wake: make(chan struct{}, 1)} }

// follow watches whichever directory the path now leads to, and reports whether that is a new watch.
func (w *watcher) follow() (fresh bool, err error) {
	d, err := openDir(w.path, nil)
	if err != nil {
		return false, nil // the pass reports it
	}
	d.close()
	if w.notify != nil && d.id == w.watching && len(w.notify.WatchList()) > 0 {
		return false, nil
	}
	w.close()
	notify, err := fsnotify.NewWatcher()
	if err == nil {
		w.notify, w.watching = notify, d.id
		w.draining.Go(func() { w.drain(notify, d.id) })
		err = notify.Add(w.path)
	}
	if err != nil {
		return false, fmt.Errorf("%s cannot be watched, so changes wait for the timed scan: %w", w.path, err)
	}
	return true, nil
}

func (w *watcher) close() {
	if w.notify != nil {
		_ = w.notify.Close()
		w.draining.Wait()
		w.notify = nil
	}
}

func (w *watcher) drain(notify *fsnotify.Watcher, id dirID) {
	for {
		select {
		case event, ok := <-notify.Events:
			if !ok {
				return
			}
			w.hear(event, id)
		case _, ok := <-notify.Errors:
			if !ok {
				return
			}
			w.hear(fsnotify.Event{Name: w.path}, id) // events were lost
		}
	}
}

func (w *watcher) hear(event fsnotify.Event, id dirID) {
	name := filepath.Base(event.Name)
	if isStaged(name) || isMarker(name) && event.Op == fsnotify.Rename {
		return // this node's own work
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case event.Name == w.path:
		w.heard.rescan = true
		if event.Has(fsnotify.Remove) {
			w.heard.removed, w.heard.from = true, id
		}
	case len(w.heard.names) >= maxEventNames:
		w.heard.rescan = true
	case w.heard.names == nil:
		w.heard.names = map[string]bool{name: true}
	default:
		w.heard.names[name] = true
	}
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *watcher) take() events {
	w.mu.Lock()
	defer w.mu.Unlock()
	heard := w.heard
	w.heard = events{}
	return heard
}
