package timebase

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/auth"
)

const (
	askTimeout = 3 * time.Second
	holdEvery  = 2 * time.Second
	maxIDBytes = 200
)

// Answer replies to another node about a session that began on this one.
func (s *Server) Answer(_ context.Context, q Question) (Answer, error) { return s.home.answer(q), nil }

// ask gives 401 for a home that does not answer: its sessions may be gone for good, and a new login works anywhere.
func (s *Server) ask(ctx context.Context, q Question) (Answer, error) {
	node, _, named := strings.Cut(q.Session, ".")
	switch {
	case !named || len(q.Session) > maxIDBytes:
		return Answer{}, nil
	case node == s.options.Node:
		return s.home.answer(q), nil
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	answer, err := s.options.Ask(ctx, node, q)
	if err != nil {
		return Answer{}, auth.BadToken("the node that holds the session cannot be reached; log in again")
	}
	return answer, nil
}

// beginSession spends the nonce only after a good signature, so that nobody else can use up a session's nonces.
func (s *Server) beginSession(ctx context.Context, id, nonceText, start, claimed string) (*auth.Principal, error) {
	nonce, err := strconv.ParseInt(nonceText, 10, 64)
	if err != nil {
		return nil, auth.BadToken("%s must be a whole number that rises with each request", headerNonce)
	}
	found, err := s.ask(ctx, Question{Step: stepLookUp, Session: id})
	if err != nil {
		return nil, err
	}
	key := s.options.View().APIKey(found.Session.Key)
	if !found.Done || key == nil || key.Stamp != found.Session.Stamp {
		return nil, auth.BadToken("the session is unknown or has ended; log in again")
	}
	const stale = "the nonce is not above the session's last one; sign the request again with a higher one"
	if nonce <= found.Session.Nonce {
		return nil, auth.BadToken(stale)
	}
	p := s.principal(auth.SchemeSession, key)
	keyStands, held := p.Terms.Current, &hold{server: s, id: id, asked: time.Now()}
	p.Terms.Current = func() bool { return keyStands() && held.stands() }
	p.Body = newSignature(found.Session.Secret, start+sessionText(nonceText, id), claimed, func(right func() bool) error {
		if !right() || !keyStands() {
			return auth.BadToken("the signature is wrong; sign the method, the path in lower case, the sorted query, the nonce, the session id and the body")
		}
		spent, err := s.ask(ctx, Question{Step: stepSpend, Session: id, Nonce: nonce})
		if err == nil && !spent.Done {
			return auth.BadToken("the session has ended, or " + stale)
		}
		return err
	})
	return p, nil
}

// hold keeps a session alive for an open connection, and learns of its logout, without making the connection wait.
type hold struct {
	server *Server
	id     string
	ended  atomic.Bool

	mu    sync.Mutex
	asked time.Time
}

func (h *hold) stands() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if time.Since(h.asked) > min(holdEvery, milliseconds(h.server.options.Sessions.KeepAliveMs)/4) {
		h.asked = time.Now()
		go func() { // it ends within askTimeout
			if answer, err := h.server.ask(context.Background(), Question{Step: stepHold, Session: h.id}); err != nil || !answer.Done {
				h.ended.Store(true)
			}
		}()
	}
	return !h.ended.Load()
}
