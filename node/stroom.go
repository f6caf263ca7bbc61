package node

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"feedgate/auth"
	"feedgate/auth/slowhash"
	"feedgate/auth/stroomkey"
	"feedgate/internal/downstream"
	"feedgate/internal/meta"
	"feedgate/internal/outbound"
	"feedgate/node/config"
	"feedgate/receive/dirscanner"
	"feedgate/receive/feedstatus"
	"feedgate/receive/policy"
	"feedgate/receive/receiptcheck"
	"feedgate/receive/upstream"
)

// stroom is what this node asks of downstreamHost. Without one, only tokens and checker can be set.
type stroom struct {
	tokens  *outbound.Tokens
	client  *downstream.Client
	keys    *stroomkey.Verifier
	feeds   *feedstatus.Cache
	rules   *policy.Source
	checker atomic.Pointer[receiptcheck.Checker]
}

func (b *builder) openStroom() (s *stroom, err error) {
	c := b.config
	s = new(stroom)
	if s.tokens, err = outbound.NewTokens(c.Schemes.Security.Authentication.OpenID, time.Now, b.logger); err != nil {
		return nil, fmt.Errorf("security.authentication.openId.%w", err)
	}
	if s.client, err = downstream.NewClient(c.Downstream, s.tokens, b.logger); s.client == nil {
		return s, err
	}
	if s.keys, err = stroomkey.Open(stroomkey.Options{Client: s.client, File: c.Data().StroomKeys(), Now: time.Now, Logger: b.logger}); err != nil {
		return nil, err
	}
	b.parts.add("Stroom's API keys", s.keys.Run)
	s.feeds = feedstatus.New(c.FeedStatus, s.client, time.Now)
	b.parts.onClose(func() error { s.feeds.Close(); return nil })
	s.rules = policy.Open(c.ReceiptPolicy, s.client, c.Data().Rules(), b.logger)
	b.parts.add("receipt rules", s.rules.Run)
	return s, nil
}

func (s *stroom) schemes() []auth.Scheme {
	if s.keys == nil {
		return nil
	}
	return []auth.Scheme{{Name: auth.SchemeToken, Authenticator: s.keys}}
}

// check puts the receipt checks of the settings in force, for all but the Receiver.
func (s *stroom) check(c config.Config, pool *slowhash.Pool) *receiptcheck.Checker {
	checker := &receiptcheck.Checker{Config: c.Checks(), Feeds: s.feeds, Rules: s.rules, Pool: pool, Wait: c.Downstream.SenderWait.Std()}
	if checker.Config.Mode == receiptcheck.ReceiptPolicy {
		s.rules.Want()
	}
	s.checker.Store(checker)
	return checker
}

// problems lists what keeps this node from deciding as Stroom would.
func (s *stroom) problems() []string {
	if s.rules == nil {
		return nil
	}
	return slices.Concat(s.client.Problems(), s.rules.Warnings())
}

// upstreamRoutes answer the proxies in front of this cluster.
func (b *builder) upstreamRoutes(s *stroom, senders *authentication, isForwarder func(user string) bool) routes {
	return (&upstream.Server{
		Checker: s.checker.Load, Keys: s.keys, Authenticate: senders.gate.Authenticate, Client: senders.proxies.Client,
		IsForwarder: isForwarder, Ready: senders.ready, Memory: b.budget.Proven,
	}).Routes()
}

// openScanner returns what lists its problems. A drain waits for its zip, as it does for an upload.
func (b *builder) openScanner(in *intake) (problems func() []string) {
	if !b.config.Scanner.On() {
		return func() []string { return nil }
	}
	scanner := &dirscanner.Scanner{Config: b.config.Scanner, Logger: b.logger}
	scanner.Store = func(p *auth.Principal, claims meta.Map, zip io.Reader) (string, error) {
		in.uploads.Add(1)
		defer in.uploads.Add(-1)
		if err := in.Ready(); err != nil { // which is no refusal worth recording
			return "", auth.Later(http.StatusServiceUnavailable, 0, "%v", err)
		}
		return in.StoreZip(p, claims, zip)
	}
	b.parts.add("dirScanner", scanner.Run)
	return func() []string {
		return slices.DeleteFunc([]string{scanner.Problem()}, func(p string) bool { return p == "" })
	}
}
