package dirsync

import (
	"slices"
	"strings"
	"time"

	"feedgate/fsm"
)

// local is what the directory holds under one name. The zero value is an absent file.
type local struct {
	hash    string
	modTime time.Time
	// fault says why whatever has the name cannot be used. Such a file is neither proposed, replaced nor missed.
	fault error
}

func (l local) absent() bool { return l.hash == "" && l.fault == nil }

// facts is all that the comparison knows about one name.
type facts struct {
	record  record
	local   local
	cluster *fsm.Entry          // nil if the name was never used
	history func() []*fsm.Entry // the name's recent changes, oldest first
	self    string              // the Origin.By of this directory's proposals, less any readOnlyMark

	readOnly bool
	adopting bool // the directory is new to the record
	caughtUp bool // the state has been current at some time since the start, or since the directory was new
	flushed  bool // it has also been current since this name's last proposal ended
}

type action int

const (
	keep     action = iota // nothing to do
	wait                   // nothing can be done yet
	put                    // propose the local file
	putAgain               // the same, once it is clear that no backup is being restored
	miss                   // the file has gone; it is deleted if it stays away
	revoke                 // propose the deletion
	flush                  // find out whether a file that was proposed and then deleted has been committed
	mirror                 // make the directory show the cluster's version
)

// decision is what to do about one name.
type decision struct {
	action   action
	record   record // replaces the record first
	withhold bool   // the cluster's version must not be in force on this node
}

// compare is the three-way comparison. It is a pure function.
func compare(f facts) decision {
	r := f.record
	if f.version() < r.Version {
		if !f.caughtUp {
			return f.whileBehind()
		}
		r = record{} // it describes a history that the cluster does not have
	}
	r = f.creditOwnChanges(r)
	if r.Deleted {
		if d, stands := f.deletion(r); stands {
			return d
		}
		r = f.withoutDeletion(r)
	}
	switch {
	case f.local.fault != nil:
		return decision{action: wait, record: r}
	// A read-only directory may still show a file that the cluster has deleted. If a moment's absence were noted,
	// the file's return would count as adding it again.
	case f.local.absent() && r.held() && (f.hash() != "" || f.readOnly || r.Sent && f.version() == r.Version):
		return decision{action: miss, record: r}
	case f.local.hash == f.hash():
		return decision{action: keep, record: f.seen(r, f.version())}
	case f.adopting && !f.caughtUp:
		return decision{action: wait, record: r}
	case f.readOnly:
		return f.readOnlyChange(r)
	case f.version() != r.Version:
		return decision{action: mirror, record: r} // the first commit has won, whether or not there is a local change
	case f.looksRestored() && r.Proposed != f.local.hash:
		return decision{action: putAgain, record: r}
	default:
		return decision{action: put, record: r}
	}
}

func (f facts) isOwn(e *fsm.Entry) bool {
	return strings.TrimSuffix(e.Origin.By, readOnlyMark) == f.self
}

func (f facts) version() uint64 { return fsm.VersionOf(f.cluster) }

func (f facts) hash() string { return liveHash(f.cluster) }

// liveHash returns the hash of the bytes that an entry puts in force, or "" for none.
func liveHash(e *fsm.Entry) string {
	if e == nil || e.Deleted {
		return ""
	}
	return e.Hash
}

// changesAfter returns the changes known to have followed a version. Older ones may be missing; the latest never is.
func (f facts) changesAfter(version uint64) (changes []*fsm.Entry) {
	if f.version() <= version {
		return nil
	}
	for _, e := range f.history() {
		if e.Version > version && e.Version < f.version() {
			changes = append(changes, e)
		}
	}
	return append(changes, f.cluster)
}

// whileBehind handles a state that is older than the record: only deletions can be judged.
func (f facts) whileBehind() decision {
	r := f.record
	if f.local.absent() && r.held() && !r.Deleted {
		return decision{action: miss, record: r}
	}
	return decision{action: wait, record: r, withhold: r.Deleted || !r.held() && !f.readOnly}
}

// creditOwnChanges moves the record past proposals that were committed, however their calls ended.
func (f facts) creditOwnChanges(r record) record {
	if !r.Sent && !r.Deleted {
		return r
	}
	for i, e := range f.changesAfter(r.Version) {
		own := f.isOwn(e)
		switch {
		case e.Deleted && own && r.Stale:
			return record{}
		case e.Deleted && own:
			r = record{Version: e.Version, Since: f.sinceFor(e.Version)}
		case !e.Deleted && (own || i == 0 && e.Hash == r.Proposed):
			r = record{Hash: e.Hash, Version: e.Version, Since: f.sinceFor(e.Version), Deleted: r.Deleted, Stale: r.Stale}
		}
	}
	return r
}

// deletion carries on with a recorded deletion, unless it has nothing left to do.
func (f facts) deletion(r record) (d decision, stands bool) {
	droppedAgain := f.local.hash != "" && f.local.fault == nil && !r.Stale
	if f.hash() == "" {
		mayYetCommit := r.Sent && f.version() == r.Version && !f.flushed && !droppedAgain
		return decision{action: flush, record: r, withhold: true}, mayYetCommit
	}
	if f.version() != r.Version && f.hash() != r.Hash && f.hash() != r.Proposed {
		// A deletion beats an edit, but not a different file made after the old one was deleted.
		// And a deletion followed by a new file is itself only an edit.
		reborn := slices.ContainsFunc(f.changesAfter(r.Version), func(e *fsm.Entry) bool { return e.Deleted })
		if reborn || droppedAgain {
			return decision{}, false
		}
	}
	return decision{action: revoke, record: r, withhold: !droppedAgain || f.local.hash != f.hash()}, true
}

func (f facts) withoutDeletion(r record) record {
	if r.Stale {
		return record{}
	}
	if f.local.absent() && f.hash() == "" { // the directory has shown the deletion
		r.Since = f.sinceFor(f.version())
	}
	return record{Version: r.Version, Since: r.Since, Sent: r.Sent && f.version() == r.Version}
}

// seen returns the record of having dealt with the local file as it is now. since is the version that accounts for it.
func (f facts) seen(r record, since uint64) record {
	next := record{Hash: f.local.hash, Version: f.version(), Since: r.Since, Sent: r.Sent && f.version() == r.Version}
	next.Held = r.Held && f.local.hash != f.hash()
	next.Early = f.adopting && !f.caughtUp && next.Hash != ""
	if f.local.hash != r.Hash || f.adopting {
		next.Since = f.sinceFor(since)
	}
	return next
}

func (f facts) sinceFor(version uint64) uint64 {
	if !f.readOnly {
		return 0
	}
	return version
}

// readOnlyChange proposes only a difference from the previous scan, and only one that the cluster has not overtaken.
func (f facts) readOnlyChange(r record) decision {
	if f.local.hash == r.Hash {
		return decision{action: keep, record: f.seen(r, f.version())}
	}
	// Nodes that mount one volume see its updates at different times. A late one must not repeat what is past.
	for _, e := range f.changesAfter(r.Since) {
		if e.Hash == f.local.hash {
			return decision{action: keep, record: f.seen(r, e.Version)}
		}
	}
	if f.trailsAnotherVolume(r) {
		r.Held = true
		return decision{action: keep, record: f.seen(r, r.Since)}
	}
	if f.version() != r.Version {
		return decision{action: keep, record: f.seen(r, f.version())}
	}
	return decision{action: put, record: r}
}

// trailsAnotherVolume reports whether another read-only directory has made a change that this one has not shown yet.
// What this one shows next may be a version that the other skipped, and nothing tells that from a newer one.
func (f facts) trailsAnotherVolume(r record) bool {
	if f.adopting || r.Hash == f.hash() || f.cluster == nil {
		return false
	}
	another := func(e *fsm.Entry) bool { return strings.HasSuffix(e.Origin.By, readOnlyMark) && !f.isOwn(e) }
	// The version in force may be from before this directory was adopted, and so not after r.Since.
	return another(f.cluster) || slices.ContainsFunc(f.changesAfter(r.Since), another)
}

// looksRestored reports whether the local file has the bytes or the age of something that the cluster has replaced.
func (f facts) looksRestored() bool {
	switch c := f.cluster; {
	case c == nil:
		return false
	case c.Hash == f.local.hash, f.local.modTime.Before(c.ModTime), c.Deleted && f.local.modTime.Before(c.Origin.Time.Add(-time.Second)):
		return true
	default:
		return slices.ContainsFunc(f.history(), func(e *fsm.Entry) bool { return e.Hash == f.local.hash })
	}
}
