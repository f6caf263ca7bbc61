package receive

import (
	"context"
	"sync/atomic"

	"feedgate/internal/budget"
	"feedgate/receive/internal/payload"
)

const (
	// smallBody is what a request's own charge covers. A longer body takes buffers for copying and spooling.
	smallBody  = 16 << 10
	copyCost   = 512 << 10
	streamCost = 1280 << 10
	longZip    = 8 << 20
	// reserveStep is the least that is taken at a time for a zip's items.
	reserveStep = 64 << 10
)

// purse is the memory that one request has taken for its body.
//
// A zip within the limits may need more than a sender's part of the budget. So one request at a time, on the whole
// node, may go on uncounted once it holds half of that part.
type purse struct {
	share    *budget.Share
	oversize *oversize
	holder   string

	held, spare int64
	overdrawn   bool
	err         error // the first failure, which decoders would pass off as corrupt data
}

// oversize is the turn of that one request.
type oversize struct {
	turn       *budget.Share          // has room for one
	turnedAway atomic.Pointer[string] // the latest holder to miss this turn
}

func (p *purse) reserve(n int64) error {
	if p.spare -= n; p.spare >= 0 || p.overdrawn || p.err != nil {
		return p.err
	}
	step := max(-p.spare, reserveStep)
	if p.held+step > p.share.Most()/2 {
		p.err = p.oversize.turn.Take(context.Background(), "", 1)
		if p.overdrawn = p.err == nil; p.overdrawn {
			p.oversize.turnedAway.Store(nil)
		} else {
			p.oversize.turnedAway.Store(new(p.holder))
		}
	} else if p.err = p.share.Take(context.Background(), p.holder, step); p.err == nil {
		p.held, p.spare = p.held+step, p.spare+step
	}
	return p.err
}

func (p *purse) justTurnedAway() bool {
	last := p.oversize.turnedAway.Load()
	return last != nil && *last == p.holder && p.oversize.turn.Stats().Used > 0
}

func (p *purse) empty() {
	if p.share.Give(p.holder, p.held); p.overdrawn {
		p.oversize.turn.Give("", 1)
	}
}

// reserveBuffers charges for copying a body of this length. One of unknown length is charged once it proves long.
func (x *exchange) reserveBuffers(length int64) error {
	switch {
	case x.form.zip && length > longZip && x.purse.justTurnedAway():
		return budget.ErrFull // before it is written to disk in vain again
	case x.form != (form{}):
		return x.purse.reserve(streamCost)
	case length < 0:
		x.source.unpaid = &x.purse
	case length >= smallBody:
		return x.purse.reserve(min(copyCost+2*length, streamCost))
	}
	return nil
}

// itemCost is what a zip's item takes beyond what was reserved with the directory. The spool copies its meta.
func itemCost(meta []byte) int64 { return max(0, 256+2*int64(len(meta))-payload.ItemAllowance) }
