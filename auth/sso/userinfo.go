package sso

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"

	"feedgate/auth"
	"feedgate/auth/bearer"
)

const (
	maxNames     = 1 << 16
	maxInquiries = 16
)

// names asks the provider's userinfo endpoint, in the background, and keeps each subject's name until the token that
// asked for it expires. Only a token whose signature holds gets this far.
type names struct {
	known *otter.Cache[string, *inquiry]

	ctx     context.Context
	cancel  context.CancelFunc
	mu      sync.Mutex
	running int
	workers sync.WaitGroup
}

type inquiry struct {
	token string // the signature's holder, so that one refused token does not refuse the subject's others
	done  chan struct{}
	// Set before done is closed:
	name  string
	err   error
	until time.Time
}

func newNames() *names {
	n := &names{known: otter.Must(&otter.Options[string, *inquiry]{MaximumSize: maxNames})}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	return n
}

func (n *names) stop() {
	n.mu.Lock()
	n.cancel()
	n.mu.Unlock()
	n.workers.Wait()
}

// answers reports whether q is, or may yet be, the answer for a token.
func (q *inquiry) answers(token string) bool {
	select {
	case <-q.done:
		return time.Now().Before(q.until) && (q.err == nil || q.token == token)
	default:
		return true
	}
}

// inquire returns nil if too many are under way.
func (n *names) inquire(subject, token string, expiry time.Time, ask func(context.Context) (string, error)) *inquiry {
	n.mu.Lock()
	defer n.mu.Unlock()
	if q, found := n.known.GetIfPresent(subject); found && q.answers(token) {
		return q
	}
	if n.running >= maxInquiries || n.ctx.Err() != nil {
		return nil
	}
	q := &inquiry{token: token, done: make(chan struct{}), until: expiry}
	n.known.Set(subject, q)
	n.running++
	n.workers.Go(func() {
		if q.name, q.err = ask(n.ctx); q.err == nil {
			q.token = ""
		} else if _, final := errors.AsType[*auth.Refusal](q.err); !final {
			q.until = time.Now().Add(fetchPause)
		}
		close(q.done)
		n.mu.Lock()
		defer n.mu.Unlock()
		n.running--
	})
	return q
}

func (p *Provider) nameFromUserInfo(ctx context.Context, t *bearer.Token, expiry time.Time) (string, error) {
	subject := t.Text("sub")
	if subject == "" {
		return "", auth.BadToken("the token has no sub to ask the provider about")
	}
	if slices.Equal(p.config.UserInfo.UsernameKey, []string{"sub"}) {
		return subject, nil
	}
	q := p.names.inquire(subject, t.Raw, expiry, func(ctx context.Context) (string, error) { return p.askUserInfo(ctx, t.Raw, subject) })
	if q == nil || !p.await(ctx, q.done) {
		return "", later("the provider is being asked for the user's name")
	}
	if _, final := errors.AsType[*auth.Refusal](q.err); q.err != nil && (!final || q.token != t.Raw) {
		return "", later("the provider did not give the user's name")
	}
	return q.name, q.err
}

func (p *Provider) askUserInfo(ctx context.Context, token, subject string) (string, error) {
	var reply map[string]any
	err := p.fetch(ctx, p.known.Load().document.UserInfoURL, token, &reply)
	name, _ := bearer.Find(reply, p.config.UserInfo.UsernameKey).(string)
	switch {
	case errors.Is(err, errTokenRefused):
		return "", auth.BadToken("the provider's userinfo endpoint refuses the token")
	case err != nil:
		p.warning.Do(func() { p.options.Logger.Warn("the SSO provider's userinfo endpoint failed", "err", err) })
		return "", err
	case reply["sub"] != subject && (reply["sub"] != nil || p.config.UserInfo.UserInfoURL == ""):
		return "", auth.BadToken("the provider's userinfo is about another subject")
	case name == "":
		return "", auth.BadToken("the provider's userinfo has no name; ask for the profile scope")
	}
	return name, nil
}
