// Package stroomkey verifies Stroom's own API keys by asking downstreamHost, and remembers the answers.
//
// A key that was good is accepted from memory for maxCachedKeyAge, and for maxPersistedKeyAge while Stroom cannot say.
// Only a digest of a key is kept.
package stroomkey

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"feedgate/auth"
	"feedgate/internal/downstream"
	"feedgate/internal/meta"
)

const (
	// Path is where keys are verified.
	Path = "/api/apikey/v2/verifyApiKey"

	mostKeys = 50_000
	// refusalLasts is short, so that a key which is made or enabled in Stroom soon works.
	refusalLasts = 10 * time.Second
	// failureLasts spares a Stroom that answers with errors.
	failureLasts = 2 * time.Second
	longestName  = 1024
)

// User is a key's owner, as Stroom describes it.
type User struct {
	SubjectID   string `json:"subjectId"`
	DisplayName string `json:"displayName,omitempty"`
	FullName    string `json:"fullName,omitempty"`
}

// ErrUnknown means that Stroom cannot be asked now, and has not lately said that the key is good.
var ErrUnknown = errors.New("Stroom cannot be asked about this API key now; send again") //nolint:staticcheck // a proper name

// digest stands for a key and the permissions that were asked of it.
type digest [sha256.Size]byte

type verified struct {
	User
	At time.Time `json:"at"`
}

// setback is a recent answer other than yes.
type setback struct {
	until   time.Time
	refused bool
}

// Options are what a Verifier needs.
type Options struct {
	Client *downstream.Client
	File   string // keeps the verified keys through a restart
	Now    func() time.Time
	Logger *slog.Logger
}

// Verifier is safe for concurrent use.
type Verifier struct {
	Options
	url       string
	good      *otter.Cache[digest, verified]
	setbacks  *otter.Cache[digest, setback] // apart, so that strangers cannot push out a good key
	calls     *downstream.Calls[digest]
	renewals  *downstream.Calls[digest] // of good keys, apart so that strangers cannot put off the news of a revocation
	restUntil atomic.Int64
	unsaved   chan struct{}
}

// Open reads the saved keys. The caller must Run the Verifier.
func Open(o Options) (*Verifier, error) {
	v := &Verifier{
		Options: o, url: o.Client.Config.Resolve(o.Client.Config.KeyURL, Path), calls: downstream.NewCalls[digest](),
		renewals: downstream.NewCalls[digest](), unsaved: make(chan struct{}, 1),
		good:     otter.Must(&otter.Options[digest, verified]{MaximumSize: mostKeys}),
		setbacks: otter.Must(&otter.Options[digest, setback]{MaximumSize: mostKeys}),
	}
	return v, v.load()
}

var form = regexp.MustCompile(`^sak_([0-9a-f]{10})_([1-9A-HJ-NP-Za-km-z]{128})$`)

// WellFormed checks a key's form and its checksum.
func WellFormed(key string) bool {
	parts := form.FindStringSubmatch(key)
	if parts == nil {
		return false
	}
	sum := sha256.Sum256([]byte(parts[2]))
	return hex.EncodeToString(sum[:5]) == parts[1]
}

// Authenticate is the TOKEN scheme for these keys.
func (v *Verifier) Authenticate(r *auth.Request) (*auth.Principal, error) {
	key := r.Bearer()
	if !strings.HasPrefix(key, auth.StroomKeyPrefix) {
		return nil, nil
	}
	user, err := v.Verify(key, Permissions{}, r.Client)
	switch {
	case err != nil:
		return nil, auth.Later(http.StatusServiceUnavailable, 5*time.Second, "%v", err)
	case user == nil && !WellFormed(key):
		return nil, auth.Unknown(auth.CodeBadToken, "the API key is malformed (%d characters), or fails its checksum; copy it again", len(key))
	case user == nil:
		return nil, auth.Unknown(auth.CodeBadToken, "Stroom does not know this API key, or it is disabled or has expired")
	}
	id := digestOf(key, Permissions{})
	return &auth.Principal{Scheme: auth.SchemeToken, User: auth.StroomUserPrefix + user.SubjectID, Source: "an API key of Stroom's", Terms: &auth.Terms{
		Subject: user.SubjectID, DisplayName: user.DisplayName, Current: func() bool { return v.stands(key, id, user.SubjectID) },
	}}, nil
}

// stands never waits. It has Stroom asked again when that is due, so that an open upload or connection hears of a revocation.
func (v *Verifier) stands(key string, id digest, subject string) bool {
	known, found := v.good.GetIfPresent(id)
	if found && v.age(known) >= v.Client.Config.MaxCachedAge.Std() && v.mayAsk(id) {
		v.renewals.Start(id, known.SubjectID, func(ctx context.Context) { v.ask(ctx, key, Permissions{}, id) })
	}
	return found && known.SubjectID == subject
}

func digestOf(key string, needs Permissions) digest {
	return sha256.Sum256([]byte(key + " " + needs.String()))
}

// age treats a time in the future, after the clock was set back, as old.
func (v *Verifier) age(known verified) time.Duration { return v.Now().Sub(known.At).Abs() }

func (v *Verifier) mayAsk(id digest) bool {
	last, _ := v.setbacks.GetIfPresent(id)
	now := v.Now()
	return now.UnixNano() >= v.restUntil.Load() && !now.Before(last.until)
}

// Verify returns the owner of a key that is good and has the permissions, or nil. It may wait for senderWait.
func (v *Verifier) Verify(key string, needs Permissions, client netip.Addr) (*User, error) {
	id, c := digestOf(key, needs), v.Client.Config
	known, found := v.good.GetIfPresent(id)
	if found && v.age(known) < c.MaxCachedAge.Std() {
		return &known.User, nil
	} else if !WellFormed(key) {
		return nil, nil
	}
	began := v.Now()
	if v.mayAsk(id) {
		calls, holder := v.calls, auth.Network(client).String()
		if found {
			calls, holder = v.renewals, known.SubjectID
		}
		started, ended := calls.Await(time.Now().Add(c.SenderWait.Std()), id, holder, func(ctx context.Context) { v.ask(ctx, key, needs, id) })
		if started && !ended { // so that its next request does not wait as well
			v.setbacks.SetIfAbsent(id, setback{until: began.Add(c.Timeout.Std())})
		}
	}
	if known, found = v.good.GetIfPresent(id); found && (v.age(known) < max(c.MaxPersistedAge, c.MaxCachedAge).Std() || !known.At.Before(began)) {
		return &known.User, nil
	} else if last, _ := v.setbacks.GetIfPresent(id); last.refused && began.Before(last.until) {
		return nil, nil
	}
	return nil, ErrUnknown
}

// ask forgets a key only when Stroom says that it is bad. A 5xx, or a refusal of this node's own credential, is an outage.
func (v *Verifier) ask(ctx context.Context, key string, needs Permissions, id digest) {
	v.setbacks.Invalidate(id)
	body, err := v.Client.Call(ctx, v.url, Request{key, needs}, 64<<10)
	var user User
	if err == nil && (json.Unmarshal(body, &user) != nil || meta.CleanValue(user.SubjectID) == "" || len(user.SubjectID+user.DisplayName+user.FullName) > longestName) {
		err = fmt.Errorf("%w: it names no subjectId of a usual length", downstream.ErrUnreadable)
	}
	switch now := v.Now(); {
	case err == nil:
		v.good.Set(id, verified{User{meta.CleanValue(user.SubjectID), meta.CleanValue(user.DisplayName), user.FullName}, now})
		v.setbacks.Invalidate(id)
		v.changed()
	case errors.Is(err, downstream.Status(http.StatusNoContent)), errors.Is(err, downstream.Status(http.StatusNotFound)):
		v.setbacks.Set(id, setback{now.Add(refusalLasts), true})
		if _, was := v.good.Invalidate(id); was {
			v.changed()
		}
		err = nil
	case downstream.Answered(err):
		v.setbacks.Set(id, setback{until: now.Add(failureLasts)})
	default:
		v.setbacks.Invalidate(id)
		v.restUntil.Store(now.Add(v.Client.Config.RestAfterFault.Std()).UnixNano())
	}
	v.Client.Note(downstream.APIKeys, err)
}
