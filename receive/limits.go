package receive

import (
	"net/http"
	"time"

	"feedgate/auth"
	"feedgate/store/identity"
)

// suspendedWait is how often a suspended sender should ask whether that has ended.
const suspendedWait = time.Minute

// Suspended returns the refusal of an owner whom a limits file suspends.
func Suspended() *auth.Refusal {
	return auth.Later(http.StatusTooManyRequests, suspendedWait, "an operator has suspended this sender; keep the data, and send it again later")
}

// limit returns none for data that no sender waits for, which could only pile up somewhere else.
func (x *exchange) limit(view *identity.View) identity.Limit {
	p := x.arrival.principal
	if limit := view.Limit(p.Account()); limit != (identity.Limit{}) && !x.acknowledged() && p.Scheme != SchemeDirectory {
		return limit
	}
	return identity.Limit{}
}

// checkLimit counts a proven sender's request against its limit, and has its body counted as it is read.
func (x *exchange) checkLimit(view *identity.View) error {
	limit := x.limit(view)
	if limit == (identity.Limit{}) || limit.Suspended {
		return x.checkSuspension(view)
	}
	account := x.rc.allowances.Of(x.arrival.principal.Account())
	if wait := account.Admit(limit, time.Now()); wait > 0 {
		x.outcome.Limited = true
		return auth.Later(http.StatusTooManyRequests, wait, "this sender is limited to %s; send again after Retry-After", limit)
	}
	if limit.BytesPerSecond > 0 {
		x.source.account = account
	}
	return nil
}

func (x *exchange) checkSuspension(view *identity.View) error {
	if x.outcome.Limited = x.limit(view).Suspended; x.outcome.Limited {
		return Suspended()
	}
	return nil
}
