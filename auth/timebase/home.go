package timebase

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"math/big"
	"sync"
	"time"

	"feedgate/store/identity"
)

const (
	maxAttempts = 4096
	maxSessions = 16384
)

// Question is what a node asks of a session's home, over the cluster's mutual TLS.
type Question struct {
	Step    step
	Session string
	Nonce   int64  // to spend
	Proof   []byte // to confirm: the signature of the challenge
	Public  []byte // to confirm: the client's half of the exchange
}

type step string

const (
	stepConfirm step = "confirm"
	stepLookUp  step = "look up"
	stepSpend   step = "spend" // the asker has verified a signature over the nonce
	stepHold    step = "hold"  // a connection is open, which counts as activity
	stepEnd     step = "end"
)

// Answer is the home's reply. Done is false if there is no such session, or the step is refused.
type Answer struct {
	Done    bool
	Session session
	Public  []byte // after confirm: the home's half of the exchange
	// Run differs at each start of the home, which tells a session that ended from one that a restart forgot.
	// The first release sends none.
	Run string `json:",omitempty"`
}

type session struct {
	Key    string
	Stamp  [sha256.Size]byte // of the key, so that a session ends when its key is replaced
	Secret []byte
	Nonce  int64 // the highest accepted
}

type attempt struct {
	key       string
	challenge []byte
}

// home keeps the attempts and sessions that began on this node. Being their only keeper is what makes a nonce good
// once in the whole cluster.
type home struct {
	config        SessionConfig
	view          func() *identity.View
	base, modulus *big.Int
	run           string

	mu       sync.Mutex
	attempts *table[attempt]
	sessions *table[session]
}

func newHome(c SessionConfig, view func() *identity.View) (h *home, err error) {
	h = &home{config: c, view: view, attempts: newTable[attempt](maxAttempts), sessions: newTable[session](maxSessions)}
	h.run = rand.Text()
	h.base, h.modulus, err = c.group()
	return h, err
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // it never fails
	return b
}

// begin does not look at the key's name, so that it tells nothing of which keys exist.
func (h *home) begin(id, key, client string) (challenge []byte, until time.Time) {
	challenge, until = randomBytes(h.config.ChallengeSize), time.Now().Add(milliseconds(h.config.KeepAliveLoginMs))
	h.mu.Lock()
	defer h.mu.Unlock()
	h.attempts.add(id, &slot[attempt]{attempt{key, challenge}, client, until})
	return challenge, until
}

func (h *home) answer(q Question) Answer {
	if q.Step == stepConfirm {
		return h.confirm(q)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	s := h.sessions.get(q.Session)
	switch {
	case s == nil:
		return Answer{Run: h.run}
	case q.Step == stepLookUp:
		return Answer{Done: true, Session: s.value, Run: h.run}
	case q.Step == stepEnd:
		h.sessions.remove(q.Session)
		return Answer{Done: true}
	case q.Step == stepSpend && q.Nonce > s.value.Nonce:
		s.value.Nonce = q.Nonce
	case q.Step != stepHold:
		return Answer{}
	}
	s.until = time.Now().Add(milliseconds(h.config.KeepAliveMs))
	return Answer{Done: true}
}

// confirm uses up the attempt, right or wrong. Only a right signature costs an exponentiation.
func (h *home) confirm(q Question) Answer {
	h.mu.Lock()
	pending := h.attempts.get(q.Session)
	h.attempts.remove(q.Session)
	h.mu.Unlock()
	theirs := new(big.Int).SetBytes(q.Public)
	if pending == nil || !inGroup(theirs, h.modulus) {
		return Answer{}
	}
	key := h.view().APIKey(pending.value.key)
	public := &rsa.PublicKey{N: h.modulus, E: 65537} // a decoy, so that an unknown key takes about as long
	if key != nil && key.Public != nil {
		public = key.Public
	}
	digest := sha256.Sum256(pending.value.challenge)
	if rsa.VerifyPKCS1v15(public, crypto.SHA256, digest[:], q.Proof) != nil || key == nil || key.Public == nil {
		return Answer{}
	}
	ours, secret := h.exchange(new(big.Int).SetBytes(randomBytes(h.config.DHSecretSize)), theirs)
	h.mu.Lock()
	defer h.mu.Unlock()
	until := time.Now().Add(milliseconds(h.config.KeepAliveMs))
	h.sessions.add(q.Session, &slot[session]{session{Key: key.Name, Stamp: key.Stamp, Secret: secret}, key.Name, until})
	return Answer{Done: true, Public: ours}
}

// exchange is Diffie-Hellman as the protocol has it: the shared value is the key, with no derivation.
func (h *home) exchange(exponent, theirs *big.Int) (ours, secret []byte) {
	return javaBytes(new(big.Int).Exp(h.base, exponent, h.modulus)), javaBytes(new(big.Int).Exp(theirs, exponent, h.modulus))
}

func (h *home) sweep() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.attempts.sweep()
	h.sessions.sweep()
}
