package receiptcheck

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"feedgate/receive/policy"
)

// The values of receiptCheckMode.
const (
	FeedStatus    = "FEED_STATUS"
	FeedExistence = "FEED_EXISTENCE"
	ReceiptPolicy = "RECEIPT_POLICY"
	ReceiveAll    = "RECEIVE_ALL"
	DropAll       = "DROP_ALL"
	RejectAll     = "REJECT_ALL"
)

// Config is the part of the receive section that says which data is wanted.
type Config struct {
	Mode     string `yaml:"receiptCheckMode" default:"FEED_STATUS with downstreamHost, else RECEIVE_ALL" help:"FEED_STATUS, FEED_EXISTENCE or RECEIPT_POLICY, which ask downstreamHost; or RECEIVE_ALL, DROP_ALL or REJECT_ALL."`
	Fallback string `yaml:"fallbackReceiveAction" default:"RECEIVE" help:"What to do when downstreamHost cannot be asked and has given no answer before: RECEIVE, DROP, or REJECT, which answers 503."`
}

// Settled returns the settings in capitals, with the defaults filled in.
func (c Config) Settled(hasDownstream bool) Config {
	usual := ReceiveAll
	if hasDownstream {
		usual = FeedStatus
	}
	return Config{cmp.Or(strings.ToUpper(c.Mode), usual), cmp.Or(strings.ToUpper(c.Fallback), policy.Receive)}
}

// Validate names the first setting that is wrong.
func (c Config) Validate(hasDownstream bool) error {
	c, asking := c.Settled(hasDownstream), []string{FeedStatus, FeedExistence, ReceiptPolicy}
	switch modes := append(asking, ReceiveAll, DropAll, RejectAll); {
	case !slices.Contains(modes, c.Mode):
		return fmt.Errorf("receive.receiptCheckMode must be one of %s", strings.Join(modes, ", "))
	case !hasDownstream && slices.Contains(asking, c.Mode):
		return fmt.Errorf("receive.receiptCheckMode is %s, which needs downstreamHost.hostname", c.Mode)
	case !slices.Contains([]string{policy.Receive, policy.Drop, policy.Reject}, c.Fallback):
		return errors.New("receive.fallbackReceiveAction must be RECEIVE, DROP or REJECT")
	}
	return nil
}
