package auth_test

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"feedgate/auth"
	"feedgate/internal/units"
	"feedgate/store/identity"
	"feedgate/store/identity/issue"
	"feedgate/store/identity/keyhash"
	"feedgate/test/testutil"
)

// fixture is a Gate with files and a clock that the test controls.
type fixture struct {
	testing.TB
	*auth.Gate
	options auth.Options
	log     *testutil.Log
	files   atomic.Pointer[identity.View]
	elapsed atomic.Int64
	stop    func()
}

func newFixture(t testing.TB, configure ...func(*auth.Options)) *fixture {
	f := &fixture{TB: t}
	f.files.Store(identity.EmptyView())
	f.options = auth.Options{Config: auth.DefaultConfig(), View: f.files.Load, Dir: t.TempDir()}
	f.options.Config.AllowedCertificateProviders = []string{proxy}
	f.options.Config.SlowHashTimeout = units.Duration(10 * time.Minute) // however slow the machine is
	f.options.Now = func() time.Time { return time.Now().Add(time.Duration(f.elapsed.Load())) }
	f.options.Logger, f.log = testutil.NewLogger(t)
	for _, change := range configure {
		change(&f.options)
	}
	f.start()
	return f
}

func (f *fixture) start() {
	var err error
	if f.Gate, err = auth.New(f.options); err != nil {
		f.Fatal(err)
	}
	f.stop = testutil.Go(f.TB, f.Run)
}

func enabling(schemes ...string) func(*auth.Options) {
	return func(o *auth.Options) { o.Config.EnabledAuthenticationTypes = schemes }
}

type entry map[string]any

func entryOf(owner string, life time.Duration, field, value string) entry {
	return entry{field: value, "expiryDateEpochMs": time.Now().Add(life).UnixMilli(), "streamMetaData": entry{"AccountId": owner}}
}

func newKey() string { return keyhash.NewKey(keyhash.Bcrypt, false) }

// stroomKey hashes key with a random salt, as Stroom does, but at the lowest cost.
func stroomKey(key, owner string, life time.Duration) entry {
	sum, _ := bcrypt.GenerateFromPassword([]byte(key[:72]), bcrypt.MinCost)
	return entryOf(owner, life, "hash", string(sum))
}

func (f *fixture) put(name string, entries ...entry) {
	data, _ := json.Marshal(entry{"dataFeedIdentities": entries})
	f.load(name, data)
}

func (f *fixture) load(name string, data []byte) {
	file, err := identity.Parse(name, data, identity.Options{})
	if err != nil || len(file.Problems) > 0 {
		f.Fatalf("%s does not load: %+v, %v", name, file, err)
	}
	f.files.Store(f.files.Load().With(file))
}

func (f *fixture) remove(name string) { f.files.Store(f.files.Load().Without(name)) }

// issue adds a key as `feedgate key new` does.
func (f *fixture) issue(owner, algorithm string) issue.Identity {
	made, err := issue.Key(issue.KeyOptions{Options: issue.Options{Owner: owner, Expiry: time.Now().Add(time.Hour)}, Algorithm: algorithm})
	if err != nil {
		f.Fatal(err)
	}
	f.load(made.FileName, made.Data)
	return made
}

// These addresses only fill in RemoteAddr. Nothing connects to them.
const (
	proxy    = "192.0.2.1"
	stranger = "192.0.2.99"
)

// from makes a request with headers written as "Name: value".
func from(peer string, headers ...string) *http.Request {
	r := &http.Request{RemoteAddr: peer + ":4000", Header: http.Header{}}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	return r
}

func bearer(key string) string { return "Authorization: Bearer " + key }

func withKey(key string, headers ...string) *http.Request {
	return from(stranger, append(headers, bearer(key))...)
}

func (f *fixture) accepts(r *http.Request, user string) *auth.Principal {
	f.Helper()
	principal, _, err := f.Authenticate(r, r.Header.Get("AccountId"))
	if err != nil || principal.User != user {
		f.Errorf("got %+v, %v; want the user %q", principal, err, user)
		return &auth.Principal{}
	}
	return principal
}

func (f *fixture) refuses(r *http.Request, code int, reason string) {
	f.Helper()
	principal, request, err := f.Authenticate(r, r.Header.Get("AccountId"))
	refusal, _ := errors.AsType[*auth.Refusal](err)
	if principal != nil || request == nil || refusal == nil || refusal.StroomCode != code || !strings.Contains(refusal.Reason, reason) {
		f.Errorf("got %+v, %#v; want code %d with %q", principal, refusal, code, reason)
	} else if key := request.Bearer(); len(key) > 30 && strings.Contains(refusal.Reason+f.log.String(), key[10:30]) {
		f.Errorf("the credential is in the refusal or the log: %v", refusal)
	}
}

func (f *fixture) hashed(want uint64) {
	f.Helper()
	if got := f.Stats().SlowHashes; got != want {
		f.Errorf("%d slow hashes so far, want %d", got, want)
	}
}
