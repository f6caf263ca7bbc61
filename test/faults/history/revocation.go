package history

import (
	"fmt"
	"time"
)

// Subject is one identity on one node. A node keeps its name through restarts and wipes, and an identity is never
// issued a second time.
type Subject struct{ Node, Identity string }

// Revocation says that the node had applied the identity's revocation by a time.
type Revocation struct {
	Subject
	By time.Time
}

// Attempt is a request that presented the identity to the node, and was either accepted or refused as unknown.
type Attempt struct {
	Subject
	Start    time.Time // of sending the body, which may be long after the headers
	Accepted bool
}

// StaysRevoked checks that no request whose body was sent after a node applied a revocation was accepted by that node.
// It also returns how many requests came so late, and so put the promise to the test.
func StaysRevoked(revocations []Revocation, attempts []Attempt) (tested int, err error) {
	applied := map[Subject]time.Time{}
	for _, r := range revocations {
		if first, known := applied[r.Subject]; !known || r.By.Before(first) {
			applied[r.Subject] = r.By
		}
	}
	var violations []string
	for _, a := range attempts {
		by, revoked := applied[a.Subject]
		if !revoked || a.Start.Before(by) {
			continue
		}
		tested++
		if a.Accepted {
			violations = append(violations, fmt.Sprintf("%s accepted %s at %s, %s after it applied the revocation",
				a.Node, a.Identity, a.Start.Format(time.StampMilli), a.Start.Sub(by)))
		}
	}
	return tested, verdict(violations)
}
