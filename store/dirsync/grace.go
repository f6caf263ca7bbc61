package dirsync

import "time"

// patience is how many quiet periods may be waited for in all, so that a busy directory cannot put off a deletion for ever.
const patience = 40

// unrest is a run of changes whose end is awaited.
type unrest struct{ first, last time.Time }

func (u *unrest) active() bool { return !u.first.IsZero() }

func (u *unrest) disturb(now time.Time) {
	if u.last = now; !u.active() {
		u.first = now
	}
}

func (u *unrest) end(quiet time.Duration) time.Time {
	return earliest(u.last.Add(quiet), u.first.Add(patience*quiet))
}

func (u *unrest) over(now time.Time, quiet time.Duration) bool {
	return u.active() && !now.Before(u.end(quiet))
}

// earliest ignores zero times.
func earliest(times ...time.Time) (first time.Time) {
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}

// doubt is a change that may be only one step of something else: an editor's save, rm -r, or a restore.
type doubt struct {
	hash      string // "" for a missing file
	since     time.Time
	atStart   bool // the file was already missing when the node started
	confirmed bool
}

// grace holds doubtful changes back until they have stopped coming, and a listing has found the directory intact.
type grace struct {
	unrest
	period time.Duration
	doubts map[string]doubt
}

func (g *grace) note(name, hash string, now time.Time, atStart bool) {
	if d, ok := g.doubts[name]; !ok || d.hash != hash {
		g.doubts[name] = doubt{hash: hash, since: now, atStart: atStart && hash == ""}
		g.disturb(now)
	}
}

func (g *grace) due() time.Time {
	if !g.active() {
		return time.Time{}
	}
	return g.end(g.period)
}

// confirm is called after a listing. It reports whether the wait was over.
func (g *grace) confirm(now time.Time) bool {
	if !g.over(now, g.period) {
		return false
	}
	g.unrest = unrest{}
	for name, d := range g.doubts {
		if d.confirmed = now.Sub(d.since) >= g.period; !d.confirmed {
			g.disturb(now)
		}
		g.doubts[name] = d
	}
	return true
}

func (g *grace) reset() {
	g.unrest = unrest{}
	clear(g.doubts)
}
