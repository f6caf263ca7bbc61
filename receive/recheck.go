package receive

import (
	"errors"
	"time"

	"feedgate/internal/meta"
	"feedgate/store/identity"
)

const (
	// An upload crawls if less than crawlBytes of it come in crawlTime.
	crawlBytes = 64 << 10
	crawlTime  = 5 * time.Second
	// hoardSize is the spool space that a crawling upload may keep from senders who are being refused.
	hoardSize = 16 << 20
)

var (
	errNoStagingRoom = errors.New("there is no room for more bodies whose signature is unchecked (receive.maxUnprovenSize)")
	errInTheWay      = errors.New("the upload is too slow for a node that is being drained or is short of space")
)

// pace is the latest point at which an upload was seen to move.
type pace struct {
	at    time.Time
	count int64
}

// look returns why an open upload must end now, or nil. The watch calls it about once a second, and only while the
// request's own goroutine is in a read.
func (x *exchange) look() error {
	now, o := time.Now(), &x.rc.options
	if x.pace.at.IsZero() || !x.unproven && x.source.count-x.pace.count >= crawlBytes {
		x.pace = pace{now, x.source.count}
	}
	if limit := x.settings.config.UnprovenBodyTimeout; x.unproven && now.Sub(x.outcome.Time) > limit.Std() {
		return otherFault.because("a signed body must arrive within receive.unprovenBodyTimeout (%s): send it in parts", limit)
	}
	hoards := x.sink.upload != nil && x.sink.upload.Size() >= hoardSize && x.rc.lackedSpace(now)
	if now.Sub(x.pace.at) > crawlTime && (hoards || o.Draining()) {
		return notReady(errInTheWay)
	}
	if p := x.arrival.principal; !x.doomed && !p.Stands() {
		return p.Revoked()
	}
	if !x.unproven {
		if err := x.checkSuspension(o.View()); err != nil {
			return err
		}
	}
	if !x.unproven && !x.form.zip {
		return x.authorizeItem()
	}
	return x.maySend()
}

func (rc *Receiver) lackedSpace(now time.Time) bool {
	at := rc.fullAt.Load()
	return at != nil && now.Sub(*at) < 2*retryAfter
}

// maySend refuses a proven sender who could send no item at all.
func (x *exchange) maySend() error {
	if maySend := x.rc.options.MaySend; maySend != nil && !x.unproven {
		return maySend(x.arrival.principal)
	}
	return nil
}

// recheck is the last step before the commit. judged is the view from before the first item was authorized.
func (x *exchange) recheck(judged *identity.View) error {
	if err := x.rc.options.Current(); err != nil {
		return notReady(err)
	}
	if p := x.arrival.principal; !p.Stands() {
		return p.Revoked()
	}
	view := x.rc.options.View()
	if err := x.checkSuspension(view); err != nil || judged == view {
		return err
	}
	if !x.form.zip {
		return x.authorizeItem()
	}
	for i := range x.items {
		var err error
		if x.item, err = meta.Parse(x.items[i].Meta); err == nil {
			err = x.authorizeItem()
		}
		if err != nil {
			return err
		}
	}
	return nil
}
