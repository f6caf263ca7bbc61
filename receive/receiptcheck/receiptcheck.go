// Package receiptcheck decides, as Stroom-Proxy does, whether an item is received, dropped or refused.
package receiptcheck

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strconv"
	"time"

	"feedgate/auth"
	"feedgate/auth/slowhash"
	"feedgate/internal/meta"
	"feedgate/receive/feedstatus"
	"feedgate/receive/policy"
)

// Stroom's codes.
const (
	codeNotDefined   = 101
	codeNotReceiving = 110
	codePolicy       = 113
	codeOther        = 999
)

const (
	// hashWait is how long a request may spend on the slow hashes of the rules. Its next try carries on from there.
	hashWait = 15 * time.Second
	hashCost = 100 * time.Millisecond
)

// Checker is safe for concurrent use. Feeds and Rules are nil without a downstreamHost.
type Checker struct {
	Config Config // settled
	Feeds  *feedstatus.Cache
	Rules  *policy.Source
	Pool   *slowhash.Pool
	Wait   time.Duration // for one request, in all
}

// Request is what the items of one request share.
type Request struct {
	Client netip.Addr
	Sender string // whom calls are charged to
	// Trial is true of an operator's question, which must change nothing in Stroom.
	Trial bool

	waited time.Duration
	hashBy time.Time
}

// Verdict is what becomes of an item.
type Verdict struct {
	Refusal *auth.Refusal // or nil
	Drop    bool
	Rule    string // for the meta entry DataReceiptRule, or ""
	Because string // what decided, for operators; "" for the usual receipt of a feed that Stroom knows
}

// Check judges an item by its finished meta, which it does not keep.
func (c *Checker) Check(r *Request, item meta.Map) Verdict {
	switch c.Config.Mode {
	case DropAll:
		return Verdict{Drop: true, Because: "receive.receiptCheckMode is DROP_ALL"}
	case RejectAll:
		return refused(codePolicy, "receive.receiptCheckMode is REJECT_ALL", "this receiver is set to reject all data")
	case FeedStatus, FeedExistence:
		return c.byStatus(r, item)
	case ReceiptPolicy:
		return c.byRules(r, item)
	}
	return Verdict{}
}

func refused(code int, because, format string, args ...any) Verdict {
	return Verdict{Because: because, Refusal: &auth.Refusal{HTTPStatus: http.StatusNotAcceptable, StroomCode: code, Reason: fmt.Sprintf(format, args...)}}
}

// waiting runs a step that may wait until a deadline, and counts only that time against the request.
func (c *Checker) waiting(r *Request, step func(deadline time.Time)) {
	began := time.Now()
	step(began.Add(c.Wait - r.waited))
	r.waited += time.Since(began)
}

func (c *Checker) byStatus(r *Request, item meta.Map) Verdict {
	var answer feedstatus.Answer
	var err error
	c.waiting(r, func(deadline time.Time) {
		if r.Trial {
			answer, err = c.Feeds.Preview(deadline, item)
		} else {
			answer, err = c.Feeds.Lookup(deadline, item, r.Sender)
		}
	})
	switch feed := item.Get("Feed"); {
	case err != nil:
		return c.fallback(err)
	case c.Config.Mode != FeedStatus && answer.Code == feedstatus.NotDefined:
		return refused(codeNotDefined, "Stroom has no such feed", "Feed is not defined [Feed: %s]", feed)
	case c.Config.Mode != FeedStatus || answer.Status == feedstatus.Receive:
		return Verdict{}
	case answer.Status == feedstatus.Drop:
		return Verdict{Drop: true, Because: "the feed's status in Stroom is Drop"}
	default:
		return refused(codeNotReceiving, "the feed's status in Stroom is Reject: "+meta.CleanValue(answer.Message),
			"Feed is not set to receive data [Feed: %s]", feed)
	}
}

// fallback answers REJECT with 503, because a forwarder takes Stroom's codes as final. Data is dropped only
// if its own question has failed. A request that has used up its wait is sent again, and finds more answers each time.
func (c *Checker) fallback(cause error) Verdict {
	v := Verdict{Because: fmt.Sprintf("%v, and receive.fallbackReceiveAction is %s", cause, c.Config.Fallback)}
	switch {
	case errors.Is(cause, feedstatus.ErrBusy):
		v = Verdict{Because: cause.Error(), Refusal: auth.Later(http.StatusServiceUnavailable, time.Second, "%v; send again", cause)}
	case c.Config.Fallback == policy.Receive:
	case c.Config.Fallback == policy.Drop && !errors.Is(cause, feedstatus.ErrUnasked):
		v.Drop = true
	default:
		v.Refusal = auth.Later(http.StatusServiceUnavailable, 10*time.Second, "%v; send again later", cause)
	}
	return v
}

var errNoRules = errors.New("downstreamHost has not yet given the receipt rules")

func (c *Checker) byRules(r *Request, item meta.Map) Verdict {
	var rules *policy.Rules
	if c.waiting(r, func(deadline time.Time) { rules = c.Rules.Rules(deadline) }); rules == nil {
		return c.fallback(errNoRules)
	}
	decision, err := rules.Decide(&policy.Input{Meta: item, Now: time.Now(), Slowly: func(id any, large bool, hash func()) error {
		return c.slowly(r, id, large, hash)
	}})
	v := Verdict{Drop: decision.Action == policy.Drop}
	if refusal, busy := errors.AsType[*auth.Refusal](err); busy {
		return Verdict{Refusal: refusal}
	} else if err != nil {
		reason := fmt.Sprintf("receipt rule %d cannot be evaluated; an operator must mend it in Stroom", decision.Number)
		return Verdict{Because: err.Error(), Refusal: &auth.Refusal{HTTPStatus: http.StatusInternalServerError, StroomCode: codeOther, Reason: reason}}
	} else if decision.Action == policy.Reject {
		v = refused(codePolicy, "", "Data rejected by the receipt policy (%s) [Feed: %s]", policy.Decision{Matched: decision.Matched, Number: decision.Number}, item.Get("Feed"))
	} else if !v.Drop {
		v = c.byStatus(r, item)
	}
	if v.Rule = "NO_MATCH"; decision.Matched {
		v.Rule = strconv.Itoa(decision.Number)
	}
	if v.Because != "" {
		v.Because = "; then " + v.Because
	}
	v.Because = decision.String() + v.Because
	return v
}

// slowly counts each hash as wasted, so that a sender of ever new values gets only its share of the pool.
func (c *Checker) slowly(r *Request, id any, large bool, hash func()) error {
	if r.hashBy.IsZero() {
		r.hashBy = time.Now().Add(hashWait)
	}
	ctx, cancel := context.WithDeadline(context.Background(), r.hashBy)
	defer cancel()
	if c.Pool.Do(ctx, slowhash.Job{ID: id, Client: r.Client, Class: slowhash.Named, Step: func() slowhash.Result {
		hash()
		return slowhash.Result{Done: true, Large: large, Wasted: hashCost}
	}}) != nil {
		return auth.Later(http.StatusServiceUnavailable, 2*time.Second, "the receipt rules' hashes are waiting to be worked out; send again")
	}
	return nil
}
