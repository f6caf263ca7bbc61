package forward

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strconv"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/forward/backlog"
	"feedgate/forward/internal/digest"
	"feedgate/forward/receipts"
	"feedgate/store/spool"
)

// Origin is a node whose undelivered data becomes this one's. The data is packed into zips for each destination that
// had yet to get it: held for this node's destination of the same name, or set aside if there is none.
type Origin struct {
	Node         string // its name
	Spool        string // its spool's id
	Destinations []Progress
}

// adoptedFrom is an offset that no log reaches.
const adoptedFrom = 1 << 62

// Adopted reports whether the zip was taken over, so that its items are not in this node's log.
func (z KeptZip) Adopted() bool { return z.Offset >= adoptedFrom }

// offset replaces an offset in the origin's log with one that no log reaches. Repeating a takeover gives the same zips,
// and yet a zip that comes back to the node that made it has another name than the one that was taken from there.
func (o Origin) offset(was int64) int64 {
	base, _ := strconv.ParseInt(digest.Hex(o.Spool, 4), 16, 64)
	return adoptedFrom | (base<<28+was)&(adoptedFrom-1)
}

// AdoptLog durably takes the wanted records, from a mark to the reader's end, that are owed to any destination.
func (f *Forwarder) AdoptLog(ctx context.Context, o Origin, reader *spool.Reader, from spool.Mark, wanted func(offset int64) bool) error {
	defer f.hold()()
	for _, progress := range o.Destinations {
		tracker := backlog.NewTracker(f.registry.limits, from, backlog.Checkpoint{})
		for at, more := from, true; more; {
			record, err := reader.Next(&at)
			if err != nil {
				return err
			}
			if more = record != nil; more && (!wanted(record.At.Offset) || !progress.owes(record)) {
				record = nil
			}
			if room := tracker.Add(record, at); room && more {
				continue
			}
			if err := f.adoptBatches(ctx, o, progress.Name, tracker, reader); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *Forwarder) adoptBatches(ctx context.Context, o Origin, name string, tracker *backlog.Tracker, reader *spool.Reader) error {
	for tracker.SealDue(time.Now(), true, true); !tracker.Ready.Next().IsZero(); {
		q, ok := tracker.Ready.Take(ctx)
		if !ok {
			return ctx.Err()
		}
		r, err := f.routeFor(name)
		if err != nil {
			return err
		}
		b := tracker.Head(q)
		err = withIntact(b, b.Refs, reader, func(a *aggregate.Aggregate) error {
			a.Offset = o.offset(a.Offset)
			if r.recordTakeover(a); r.removed() {
				return r.setAside(ctx, a, o.unknownDestination(name, a.Key))
			}
			return r.kept.Hold(ctx, a, 0)
		})
		if err != nil {
			return err
		}
		tracker.Finish(b)
	}
	tracker.Checkpoint() // forgets the feeds that are done
	return nil
}

func (o Origin) unknownDestination(name string, key aggregate.Key) backlog.Report {
	return newReport(name, key, errors.New("it was taken over from "+o.Node+", and this node has no destination of that name"))
}

// AdoptZip durably takes a zip that the origin had held, or had set aside with the given report.
func (f *Forwarder) AdoptZip(o Origin, z KeptZip, file io.ReaderAt, report []byte) error {
	defer f.hold()()
	name := z.Destination
	if i := slices.IndexFunc(o.Destinations, func(p Progress) bool { return p.ID == z.Destination }); i >= 0 {
		name = o.Destinations[i].Name
	}
	r, err := f.routeFor(name)
	if err != nil {
		return err
	}
	z.Offset = o.offset(z.Offset)
	a, unread := z.Unpack(file)
	var why *backlog.Report
	if z.Failed {
		why = &backlog.Report{Destination: name, Time: time.Now().UTC(), Message: "it was set aside on " + o.Node}
		_ = json.Unmarshal(report, why) // the data matters more than the reason
	} else if r.removed() {
		why = new(o.unknownDestination(name, cmp.Or(a, new(aggregate.Aggregate)).Key))
	}
	if err := r.kept.Import(z.Zip, io.NewSectionReader(file, 0, z.Size), why); err != nil || unread != nil {
		return err
	}
	if r.recordTakeover(a); why != nil {
		r.journal.Record(receipts.Event{Kind: receipts.SetAside, Destination: name, Aggregate: r.kept.FailureID(z.Zip), Reason: why.Message}, idsOf(a))
	}
	return nil
}

// routeFor returns the route of a name. For a name that has none it makes one that only keeps what is set aside, and
// that a destination of this name inherits if the settings gain one.
func (f *Forwarder) routeFor(name string) (*route, error) {
	f.operator.Lock()
	defer f.operator.Unlock()
	routes := f.allRoutes()
	if i := slices.IndexFunc(routes, func(r *route) bool { return r.Name == name }); i >= 0 {
		return routes[i], nil
	}
	r, err := f.registry.openAbsent(name)
	if err == nil {
		f.setRoutes(append(slices.Clone(routes), r))
	}
	return r, err
}

// TakenOver is data of this node that another has taken over, and has safely.
type TakenOver struct {
	Destinations []string // their ids
	Spans        []spool.Span
	Zips         map[string]bool // by Identity
	// Complete says that the other node has also taken, from Spans, the items of any zip that it lacked.
	Complete bool
}

// Skip deletes the zips, and has delivery pass over the records. It is safe to repeat, and a restart forgets it.
func (f *Forwarder) Skip(taken TakenOver) error {
	defer f.hold()()
	var spans []spool.Span
	for _, span := range taken.Spans {
		span.To.Offset, _ = f.spool.Judge(span) // this log may have put other frames at the offsets beyond
		spans = append(spans, span)
	}
	routes := f.allRoutes()
	for _, r := range routes {
		if slices.Contains(taken.Destinations, r.id) {
			r.skipped.Store(new(slices.Concat(*cmp.Or(r.skipped.Load(), new([]spool.Span)), spans)))
			defer r.hurry()
		}
	}
	zips, err := f.keptZips(routes)
	zippedUpTo := f.openedAt
	if f.begun.Load() {
		zippedUpTo = f.spool.End()
	}
	takenFrom := spool.UnbrokenFrom(spans, zippedUpTo)
	for _, z := range zips {
		fromLog := taken.Complete && !z.Adopted() && z.Offset >= takenFrom && slices.Contains(taken.Destinations, z.Destination)
		if fromLog || taken.Zips[z.Identity()] {
			err = cmp.Or(err, f.routeByID(z.Destination).kept.Drop(z.Stored))
		}
	}
	return err
}

// notSkipped returns refs itself unless another node has taken some of them over.
func (r *route) notSkipped(refs []spool.Ref) []spool.Ref {
	for _, span := range *cmp.Or(r.skipped.Load(), new([]spool.Span)) {
		inside := func(ref spool.Ref) bool { return span.From.Offset <= ref.Offset && ref.Offset < span.To.Offset }
		if len(refs) > 0 && refs[0].Offset < span.To.Offset && slices.ContainsFunc(refs, inside) {
			refs = slices.DeleteFunc(slices.Clone(refs), inside)
		}
	}
	return refs
}
