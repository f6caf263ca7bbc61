// Package password checks passwords in the slow-hash pool, and remembers the right ones in memory only.
//
// An unknown user costs what a wrong password costs, and gets the same answer.
package password

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"net/netip"
	"time"

	"github.com/maypok86/otter/v2"

	"feedgate/auth"
	"feedgate/auth/guess"
	"feedgate/auth/slowhash"
	"feedgate/store/identity/passhash"
)

const maxRemembered = 1 << 16

// Accounts is one set of users.
type Accounts struct {
	// Name keeps this set's users apart from another's.
	Name string
	// Hash returns a user's hash, or nil. Decoy returns one to run for an unknown user, or nil if there are no users.
	Hash, Decoy func(user string) *passhash.Hash
}

// Checker is safe for concurrent use.
type Checker struct {
	pool    *slowhash.Pool
	timeout time.Duration
	guesses *guess.Limiter
	key     []byte
	known   *otter.Cache[digest, proof]
}

// digest is of a set, a user, a hash and a password, under a key that ends with the process.
type digest [sha256.Size]byte

// proof says whose hash a right password matched.
type proof struct {
	accounts *Accounts
	user     string
	hash     passhash.ID
}

// New returns a Checker that waits up to timeout for the pool.
func New(pool *slowhash.Pool, timeout time.Duration) *Checker {
	return &Checker{pool, timeout, guess.New(), []byte(rand.Text()), otter.Must(&otter.Options[digest, proof]{MaximumSize: maxRemembered})}
}

// Check returns the user's hash if the password is right, and otherwise nil. The error is an *auth.Refusal, and
// means that the password was not judged.
func (c *Checker) Check(ctx context.Context, client netip.Addr, accounts *Accounts, user, password string) (*passhash.Hash, error) {
	own := accounts.Hash(user)
	hash := own
	if hash == nil {
		if hash = accounts.Decoy(user); hash == nil {
			return nil, nil
		}
	}
	p := proof{accounts, user, hash.ID()}
	d := c.digest(p, password)
	remembered := func() bool { _, found := c.known.GetIfPresent(d); return found }
	right, err := c.guesses.Try(ctx, client, accounts.Name+user, string(d[:]), remembered)
	if err == nil && !right {
		err = c.run(ctx, slowhash.Job{ID: d, Client: client, Owner: accounts.Name + user[:min(len(user), 255)], Class: slowhash.Named, Step: func() slowhash.Result {
			if !hash.Matches(password) || own == nil {
				return slowhash.Result{Done: true, Wasted: hash.Cost(), Large: hash.Large()}
			}
			c.known.Set(d, p)
			return slowhash.Result{Done: true, Large: hash.Large()}
		}})
		right = remembered()
	}
	if err != nil || !right || !p.stands() {
		return nil, err
	}
	return own, nil
}

func (c *Checker) run(ctx context.Context, job slowhash.Job) error {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	if c.pool.Do(ctx, job) != nil {
		return auth.Busy()
	}
	return nil
}

func (c *Checker) digest(p proof, password string) (d digest) {
	mac, user := hmac.New(sha256.New, c.key), sha256.Sum256([]byte(p.accounts.Name+p.user))
	mac.Write(p.hash[:])
	mac.Write(user[:])
	mac.Write([]byte(password))
	return digest(mac.Sum(nil))
}

func (p proof) stands() bool {
	hash := p.accounts.Hash(p.user)
	return hash != nil && hash.ID() == p.hash
}

// Sweep forgets the passwords whose hashes are no longer in force. They stop working whether or not it is called.
func (c *Checker) Sweep() {
	for d, p := range c.known.All() {
		if !p.stands() {
			c.known.Invalidate(d)
		}
	}
}
