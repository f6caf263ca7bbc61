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
	// Only a right signature learns whether the session exists, or what its nonce is.
	wrong := auth.BadToken("the session is unknown or has ended, or the signature is wrong; log in again, " +
		"or sign the method, the path in lower case, the sorted query, the nonce, the session id and the body")
	start += sessionText(nonceText, id)
	key := s.options.View().APIKey(found.Session.Key)
	if !found.Done || key == nil || key.Stamp != found.Session.Stamp {
		p := nobody(auth.SchemeSession)
		p.Body = auth.Decoy{BodyCheck: newSignature(s.decoy, start, claimed, func(func() bool) error { return wrong })}
		return p, nil
	}
	p := s.principal(auth.SchemeSession, key)
	keyStands, held := p.Terms.Current, &hold{server: s, id: id, run: found.Run, asked: time.Now()}
	var signed atomic.Bool // or whoever knew the id could keep the session alive
	p.Terms.Current = func() bool { return keyStands() && (!signed.Load() || held.stands()) }
	p.Body = newSignature(found.Session.Secret, start, claimed, func(right func() bool) error {
		if !right() || !keyStands() {
			return wrong
		}
		signed.Store(true)
		spent, err := s.ask(ctx, Question{Step: stepSpend, Session: id, Nonce: nonce})
		if err == nil && !spent.Done {
			return auth.BadToken("the session has ended, or the nonce is not above its last one; sign the request again with a higher one")
		}
		return err
	})
	return p, nil
}

// hold keeps a session alive for an open connection, and learns of its logout, without making the connection wait.
// A home that is silent or has restarted has ended nothing: the connection then lasts as long as the key.
type hold struct {
	server *Server
	id     string
	run    string // of the home, when the session was found there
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
			answer, err := h.server.ask(context.Background(), Question{Step: stepHold, Session: h.id})
			if err == nil && !answer.Done && answer.Run == h.run {
				h.ended.Store(true)
			}
		}()
	}
	return !h.ended.Load()
}
