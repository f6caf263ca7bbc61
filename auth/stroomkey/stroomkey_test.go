package stroomkey_test

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"feedgate/auth"
	"feedgate/auth/stroomkey"
	"feedgate/test/teststroom"
	"feedgate/test/testutil"
)

var ann = teststroom.Key('A')

type fixture struct {
	*stroomkey.Verifier
	t      *testing.T
	stroom *teststroom.API
	clock  testutil.Clock
	file   string
	stop   func()
}

func start(t *testing.T) *fixture {
	f := &fixture{t: t, file: filepath.Join(t.TempDir(), "keys.json"), stop: func() {}}
	f.stroom = teststroom.StartAPI(t, teststroom.State{Keys: map[string][]string{ann: {"ann", "VERIFY_API_KEY"}}})
	f.restart()
	return f
}

func (f *fixture) restart() {
	f.stop()
	logger, _ := testutil.NewLogger(f.t)
	var err error
	f.Verifier, err = stroomkey.Open(stroomkey.Options{Client: f.stroom.Client(f.t, nil), File: f.file, Now: f.clock.Now, Logger: logger})
	testutil.Must(f.t, err)
	f.stop = testutil.Go(f.t, f.Run)
}

// want takes the owner, "refused" or "unknown", and how many calls Stroom has had by then.
func (f *fixture) want(key, want string, calls int, needs ...string) {
	f.t.Helper()
	got := "refused"
	if user, err := f.Verify(key, stroomkey.Permissions{Names: needs}, netip.Addr{}); errors.Is(err, stroomkey.ErrUnknown) {
		got = "unknown"
	} else if user != nil {
		got = user.SubjectID
	}
	if made := len(f.stroom.Calls(stroomkey.Path)); got != want || made != calls {
		f.t.Fatalf("%s after %d calls, want %s after %d", got, made, want, calls)
	}
}

func TestAnswersAreRememberedAndOnlyWellFormedKeysAreSentOn(t *testing.T) {
	f := start(t)
	if !strings.HasPrefix(ann, "sak_b6ac3cc103_") {
		t.Fatal(ann)
	}
	f.want(strings.Replace(ann, "b6", "b7", 1), "refused", 0)
	for range 2 {
		f.want(ann, "ann", 1)
	}
	for range 2 {
		f.want(teststroom.Key('B'), "refused", 2)
	}
	f.want(ann, "ann", 3, "VERIFY_API_KEY")
	f.want(ann, "refused", 4, "ADMINISTRATOR")
	f.stroom.Change(func(s *teststroom.State) { s.Keys = map[string][]string{teststroom.Key('B'): {"bob"}} })
	f.clock.Pass(10 * time.Minute)
	f.want(ann, "refused", 5)
	f.want(teststroom.Key('B'), "bob", 6)
}

func TestAGoodKeyOutlastsAnOutageAndARestartAndARefusedOneDoesNot(t *testing.T) {
	for _, status := range []int{http.StatusInternalServerError, http.StatusUnauthorized} {
		f := start(t)
		fail := func(status int) { f.stroom.Change(func(s *teststroom.State) { s.Fails = status }) }
		f.want(ann, "ann", 1)
		fail(status)
		f.clock.Pass(24 * time.Hour)
		f.restart()
		f.want(ann, "ann", 2)
		f.want(ann, "unknown", 3, "ADMINISTRATOR")
		if saved, err := os.ReadFile(f.file); err != nil || strings.Contains(string(saved), "AAAA") {
			t.Fatalf("saved: %s, %v", saved, err)
		}
		f.clock.Pass(30 * 24 * time.Hour)
		f.want(ann, "unknown", 4)

		fail(0)
		f.clock.Pass(time.Minute)
		f.want(ann, "ann", 5)
		fail(http.StatusNoContent)
		f.clock.Pass(time.Hour)
		f.want(ann, "refused", 6)
		fail(status)
		f.restart()
		f.want(ann, "unknown", 7)
	}
}

func TestAnOpenRequestHearsOfARevocation(t *testing.T) {
	f := start(t)
	p, err := f.Authenticate(&auth.Request{HTTP: &http.Request{Header: http.Header{"Authorization": {ann}}}})
	if testutil.Must(t, err); p.User != "stroom:ann" || !p.Stands() {
		t.Fatalf("%+v", p)
	}
	f.stroom.Change(func(s *teststroom.State) { s.Keys = nil })
	f.clock.Pass(time.Hour)
	testutil.Until(t, "the key no longer stands", func() bool { return !p.Stands() })
}

func TestPermissionsHaveThreeForms(t *testing.T) {
	for text, valid := range map[string]bool{
		`{"type":"empty","operator":"EMPTY"}`: true, `{"type":"single","appPermission":"A"}`: true,
		`{"type":"multiple","operator":"ALL_OF","appPermissions":["A","B"]}`: true, `{"type":"multiple","operator":"ONE_OF","appPermissions":["A","B"]}`: true,
		`{"appPermission":"A"}`: false, `{"type":"multiple","operator":"NONE_OF","appPermissions":["A"]}`: false,
	} {
		var p stroomkey.Permissions
		err := json.Unmarshal([]byte(text), &p)
		if again, _ := json.Marshal(p); (err == nil) != valid || valid && string(again) != text {
			t.Errorf("%s: %s, %v", text, again, err)
		}
	}
}

func TestStrangersCannotKeepAGoodKeyFromBeingAskedAbout(t *testing.T) {
	f := start(t)
	f.want(ann, "ann", 1)
	f.clock.Pass(time.Hour)
	f.stroom.Change(func(s *teststroom.State) { s.Keys = nil })
	f.stroom.Hang(true)
	var asking sync.WaitGroup
	for i, letter := range "BCDEFGHJKLMNPQRSA" { // an address's share of the calls, and then ann
		asking.Go(func() { _, _ = f.Verify(teststroom.Key(letter), stroomkey.Permissions{}, netip.Addr{}) })
		testutil.Until(t, "Stroom is asked", func() bool { return len(f.stroom.Calls(stroomkey.Path)) == i+2 })
	}
	f.stroom.Hang(false)
	asking.Wait()
	f.want(ann, "refused", 18)
}
