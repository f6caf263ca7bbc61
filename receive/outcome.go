package receive

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"feedgate/auth"
	"feedgate/store/spool"
)

// finish ends x, which has failed with err unless that is nil. It waits for the sync, and reports the outcome.
// x is given back before the wait, so that the few in use stay in the processor's cache.
func (x *exchange) finish(err error) (Outcome, *auth.Refusal) {
	rc, o, pending, items := x.rc, x.outcome, x.pending, len(x.items)
	memory, uploaded := x.purse, x.sink.upload != nil
	if !x.source.staged {
		o.Bytes = x.source.count
	}
	if o.Feed == "" && err != nil {
		if feed := x.claims.Get(feedKey); isFeedName(feed) {
			o.Feed = feed
		}
	}
	if items > 0 && o.Dropped > 0 {
		o.Feed = x.items[0].Feed
	}
	if err == nil {
		o.Decoded, o.Feeds = shareOut(x.items)
	}
	x.release()

	if err == nil {
		if o.Copies, err = pending.Wait(); o.Copies == 0 && err == nil { // an empty body tells what data would get
			o.Copies = rc.options.Spool.Copies()
		}
	}
	if uploaded {
		rc.traffic.uploads.Add(-1)
	}
	memory.empty() // only now, since the spool holds the items until they are written
	if errors.Is(err, spool.ErrFull) {
		rc.fullAt.Store(new(time.Now()))
	}
	o.Duration = time.Since(o.Time)
	var refusal *auth.Refusal
	if err == nil {
		if o.Status, o.Items = http.StatusOK, items; o.Dropped > 0 {
			rc.logDrop(&o)
		}
	} else {
		o.Dropped, o.DroppedFeed, o.DroppedBecause, o.Decoded, o.Feeds = 0, "", "", 0, nil
		var expected bool
		refusal, expected = refusalFor(err)
		o.Status, o.Code, o.Reason = refusal.HTTPStatus, refusal.StroomCode, refusal.Reason
		if holder := refusal.Holder; holder.Owner != "" {
			o.Sender, o.Account, o.Identity = holder.Owner, holder.Owner, holder.ID
		}
		rc.logRefusal(&o, err, expected)
	}
	if observe := rc.options.Observe; observe != nil {
		observe(o)
	}
	return o, refusal
}

// shareOut returns the size of the items' data, and each feed's part of it if there are several.
func shareOut(items []spool.Item) (decoded int64, feeds []FeedShare) {
	several := false
	for i := range items {
		decoded, several = decoded+items[i].Data.Size, several || items[i].Feed != items[0].Feed
	}
	if !several {
		return decoded, nil
	}
	places := map[string]int{}
	for _, item := range items {
		i, seen := places[item.Feed]
		if !seen {
			i, places[item.Feed] = len(feeds), len(feeds)
			feeds = append(feeds, FeedShare{Name: item.Feed})
		}
		feeds[i].Items++
		feeds[i].Decoded += item.Data.Size
	}
	return decoded, feeds
}

// logRefusal has separate bounds for senders' faults and this node's, so that a flood of one cannot hide the other.
func (rc *Receiver) logRefusal(o *Outcome, cause error, expected bool) {
	level, message, limit := slog.LevelWarn, "request refused", rc.refusalLines
	if !expected {
		level, message, limit = slog.LevelError, "data not stored", rc.faultLines
	}
	if limit.Allow() {
		rc.options.Logger.Log(context.Background(), level, message, "status", o.Status, "code", o.Code,
			"client", o.Client.String(), "sender", o.Sender, "feed", o.Feed, "receiptId", o.ReceiptID, "err", cause.Error())
	}
}
