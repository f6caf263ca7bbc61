package admin

import (
	"context"
	"net/http"
	"strings"

	"feedgate/forward/receipts"
)

// Receipt is what became of one request, by the records of all nodes.
type Receipt struct {
	receipts.Story
	Unreachable []Unreachable `json:"unreachable"`
}

func (s *server) receipt(r *http.Request) (any, error) {
	text := strings.TrimSpace(r.PathValue("name"))
	if _, ok := receipts.ParseID(text); !ok {
		return nil, fail(http.StatusNotFound, "%.100q is not a receipt id, which looks like 1767225600000_0000_P_node1", text)
	}
	answers, unreachable := askEach(r.Context(), s, listWait, s.calls.receipt, text)
	var events []receipts.Found
	for _, a := range answers {
		for _, event := range a.reply {
			event.Node = a.Name
			events = append(events, event)
		}
	}
	if len(events) > 0 {
		return Receipt{receipts.Tell(text, events), unreachable}, nil
	}
	reason := "it was never given, or is older than receipts.keepFor"
	for _, u := range unreachable {
		reason += "; " + u.Node + " was not asked: " + u.Error
	}
	return nil, fail(http.StatusNotFound, "no node knows the receipt %s: %s", text, reason)
}

func (s *server) receiptHere(_ context.Context, text string) ([]receipts.Found, error) {
	id, _ := receipts.ParseID(text)
	return s.Forwarder.Receipt(id)
}
