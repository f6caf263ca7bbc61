package forward

import (
	"cmp"
	"fmt"
	"slices"

	"feedgate/forward/aggregate"
	"feedgate/forward/backlog"
	"feedgate/forward/internal/digest"
	"feedgate/forward/receipts"
	"feedgate/internal/meta"
	"feedgate/store/spool"
)

// idsOf returns the receipt ids of an aggregate's items, as far as they can be read.
func idsOf(a *aggregate.Aggregate) (ids receipts.Set) {
	for record, err := range a.Records {
		if err == nil {
			ids.AddItem(record.Meta)
		}
	}
	return ids
}

// collectingIDs returns a copy of a that notes in ids the items of its latest reading, which spares reading them again.
func collectingIDs(a *aggregate.Aggregate, ids *receipts.Set) *aggregate.Aggregate {
	collecting := *a
	collecting.Records = func(yield func(*spool.Record, error) bool) {
		*ids = receipts.Set{}
		for record, err := range a.Records {
			if err == nil {
				ids.AddItem(record.Meta)
			}
			if !yield(record, err) {
				return
			}
		}
	}
	return &collecting
}

// aggregateID names an aggregate in the records of receipts.
func (r *route) aggregateID(a *aggregate.Aggregate) string {
	return digest.Hex(fmt.Sprint(r.id, r.spool.ID(), a.Oldest.UnixMilli(), a.Offset, a.Items), 8)
}

// recordZip returns what records an event for the items of a kept zip. It reads them first, as the zip is about to move.
func (r *route) recordZip(s backlog.Stored) (record func(receipts.Event)) {
	var ids receipts.Set
	if r.journal != nil {
		_ = r.kept.Read(s, func(a *aggregate.Aggregate) error { ids = idsOf(a); return nil }) // a damaged zip leaves no record
	}
	return func(e receipts.Event) {
		e.Destination, e.Aggregate = r.Name, r.kept.FailureID(s.Zip)
		r.journal.Record(e, ids)
	}
}

// senders groups items by who sent them and their feed, for the records that are made from the items themselves.
type senders map[[3]string]*receipts.Set

func (s senders) add(record *spool.Record) {
	key := [3]string{string(meta.Find(record.Meta, "UploadUserId")), string(meta.Find(record.Meta, "RemoteAddress")), record.Feed}
	if s[key] == nil {
		s[key] = new(receipts.Set)
	}
	s[key].AddItem(record.Meta)
}

func (s senders) record(journal *receipts.Journal, e receipts.Event) {
	for key, ids := range s {
		e.Sender, e.Client, e.Feeds = key[0], key[1], []receipts.Feed{{Name: key[2], Items: 1}}
		journal.Record(e, *ids)
	}
}

// recordTakeover lets this node answer for receipts whose own node is gone.
func (r *route) recordTakeover(a *aggregate.Aggregate) {
	if r.journal == nil || !r.Takes(a.Key) {
		return
	}
	from := senders{}
	for record, err := range a.Records {
		if err == nil {
			from.add(record)
		}
	}
	from.record(r.journal, receipts.Event{Kind: receipts.TakenOver, Destination: r.Name, Aggregate: r.aggregateID(a)})
}

// recordNewest makes up for the records that were still queued when the node was killed, from the newest items.
func (f *Forwarder) recordNewest() {
	journal := f.registry.journal
	if journal == nil {
		return
	}
	reader, from := f.spool.NewReader(), senders{}
	defer reader.Close()
	for at := f.spool.Recent(); at.Offset < f.openedAt.Offset; {
		record, _ := reader.Next(&at)
		if record == nil {
			break
		}
		if record.At.Offset < f.openedAt.Offset && record.Time.After(f.recordedUntil) {
			from.add(record)
		}
	}
	from.record(journal, receipts.Event{Kind: receipts.Received})
}

// Receipt returns this node's events for a receipt, without those of aggregates that are no longer set aside.
func (f *Forwarder) Receipt(id receipts.ID) ([]receipts.Found, error) {
	found, err := f.registry.journal.Find(id)
	if err != nil || !slices.ContainsFunc(found, func(e receipts.Found) bool { return e.Kind == receipts.SetAside }) {
		return found, err
	}
	current := map[string]int{} // by aggregate, the latest event that set it aside
	for _, r := range f.allRoutes() {
		err = cmp.Or(err, r.kept.EachFailed(func(p backlog.Zip) { current[r.kept.FailureID(p)] = -1 }))
	}
	for i, e := range found {
		if _, ok := current[e.Aggregate]; ok && e.Kind == receipts.SetAside {
			current[e.Aggregate] = i
		}
	}
	var kept []receipts.Found
	for i, e := range found {
		if latest, ok := current[e.Aggregate]; e.Kind != receipts.SetAside || ok && latest == i {
			kept = append(kept, e)
		}
	}
	return kept, err
}
