package password

import (
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"feedgate/auth"
	"feedgate/store/identity/passhash"
	"feedgate/test/testutil"
)

func TestARightPasswordIsRememberedOnlyWhileItsHashStands(t *testing.T) {
	secret := strings.Repeat("p", 72)
	sum, _ := bcrypt.GenerateFromPassword([]byte(secret), bcrypt.MinCost)
	hash, err := passhash.Parse(string(sum))
	if err != nil {
		t.Fatal(err)
	}
	users, pool := map[string]*passhash.Hash{"amy": hash}, auth.DefaultConfig().NewPool()
	accounts := &Accounts{Hash: func(user string) *passhash.Hash { return users[user] }, Decoy: func(string) *passhash.Hash { return hash }}
	c := New(pool, testutil.Patience)
	check := func(user, password string, right, busy bool) {
		t.Helper()
		if got, err := c.Check(t.Context(), netip.Addr{}, accounts, user, password); (got != nil) != right || (err != nil) != busy {
			t.Errorf("%s: %v, %v", user, got != nil, err)
		}
	}
	check("amy", secret, true, false)
	check("amy", secret+"x", false, false)
	check("nobody", secret, false, false) // the decoy's own password

	pool.Close() // from here, whatever needs a hash is busy
	check("amy", secret, true, false)
	check("amy", "wrong", false, true)
	check("nobody", "wrong", false, true)

	delete(users, "amy")
	c.Sweep()
	users["amy"] = hash
	check("amy", secret, false, true)
}
