package receive

import (
	"io"
	"strings"
)

// ruleKey is the entry that names the receipt rule which let an item in.
const ruleKey = "DataReceiptRule"

func (x *exchange) acknowledged() bool {
	return x.rc.options.Acknowledged != nil && x.rc.options.Acknowledged(x.arrival.principal)
}

// checkReceipt judges x.item, and counts it if it is to be dropped.
func (x *exchange) checkReceipt() (drop bool, err error) {
	checker := x.settings.checker
	if checker == nil || x.acknowledged() {
		return false, nil
	}
	if !x.settings.stamper.forwards(x.arrival.principal) {
		x.item.Delete(ruleKey)
	}
	x.receipt.Client, x.receipt.Sender = x.outcome.Client, x.purse.holder
	verdict := checker.Check(&x.receipt, x.item)
	if verdict.Refusal != nil {
		return false, verdict.Refusal
	}
	if verdict.Rule != "" && !x.form.zip {
		x.item.Set(ruleKey, verdict.Rule)
	}
	if o := &x.outcome; verdict.Drop {
		if o.Dropped++; o.Dropped == 1 {
			o.DroppedFeed, o.DroppedBecause = strings.Clone(x.item.Get(feedKey)), verdict.Because
		}
	}
	return verdict.Drop, nil
}

// discard reads a dropped body to its end, so that its sender sees a success like any other.
func (x *exchange) discard() error {
	if _, err := io.Copy(io.Discard, &x.source); err != nil {
		return x.rootCause(err)
	}
	return nil
}

func (rc *Receiver) logDrop(o *Outcome) {
	if rc.dropLines.Allow() {
		rc.options.Logger.Info("data dropped", "items", o.Dropped, "feed", o.DroppedFeed, "because", o.DroppedBecause,
			"sender", o.Sender, "receiptId", o.ReceiptID)
	}
}
