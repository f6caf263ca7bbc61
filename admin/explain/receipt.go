package explain

import (
	"cmp"

	"feedgate/auth"
	"feedgate/internal/meta"
	"feedgate/receive/policy"
	"feedgate/receive/receiptcheck"
)

// Receipt is what receive.receiptCheckMode makes of the data.
type Receipt struct {
	Mode      string `json:"mode"`
	Action    string `json:"action"`         // RECEIVE, DROP or REJECT
	Rule      string `json:"rule,omitempty"` // its number, or NO_MATCH
	DecidedBy string `json:"decidedBy"`
}

// checkReceipt may ask Stroom about the feed, as a sender's request would.
func (e *Explainer) checkReceipt(p *auth.Principal, q Question, wanted Permission) (*Receipt, error) {
	checker := e.options.Checker()
	if wanted.Feed == "" || wanted.Action == "get" || checker.Config.Mode == receiptcheck.ReceiveAll {
		return nil, nil
	}
	var claims meta.Map
	for key, value := range q.Meta {
		claims.Set(key, value)
	}
	if claims.Set("Feed", wanted.Feed); wanted.System != "" {
		claims.Set("System", wanted.System)
	}
	item, err := e.options.Preview(p, &auth.Certificate{DN: q.DN}, claims)
	if err != nil {
		return nil, err
	}
	verdict := checker.Check(&receiptcheck.Request{Sender: "explain", Trial: true}, item)
	r := &Receipt{Mode: checker.Config.Mode, Action: policy.Receive, Rule: verdict.Rule, DecidedBy: cmp.Or(verdict.Because, "Stroom's answer about the feed")}
	if verdict.Refusal != nil {
		r.Action = policy.Reject
		return r, verdict.Refusal
	} else if verdict.Drop {
		r.Action = policy.Drop
	}
	return r, nil
}
