package timebase

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math/big"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"feedgate/auth"
	"feedgate/store/identity"
)

// The values in this file are TimeBase's published ones, and those computed from its algorithms.
const (
	publicKey = "MIGfMA0GCSqGSIb3DQEBAQUAA4GNADCBiQKBgQDq/Y/kEag9vPlfPu2dzFUeuPTZX94g85v/L3TxRvXHmR1IQtjOSPCtY4NmzeLb3rLwf0J2+X8HeC3Fva6oRVl5hora77cOTmLuTmEZe6oVxjFvdRsQqfcUlAqijViiPMlnDQZ/HsC6S7WLZyMwatdbBsFtnbT9fb3m4VDeakUVQwIDAQAB"
	challenge = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="
	proof     = "rd/T8AiJdoQPxggSaKbFo8jhYAqRoOFQcmxJcuCFJ7qqm0B+M4NDnXuPolBhUOYydkElkqWqNy2yJFhc35fRQz1/MK1tLsKniO31WQ+5r2tE9YVo1qIOWDC/6OTQ5fFyqlr1hQLn6JxG0tqcM/1mFpBKkAxPIoVskPvqaBzldaY="
	vectorID  = "11111111-2222-4333-8444-555555555555"
)

func newServer(t *testing.T) (Credentials, *atomic.Pointer[identity.View]) {
	file, err := identity.Parse("k.json", fmt.Appendf(nil, `{"users": [{"username": "u"}], "apiKeys": [
		{"name": "TEST_API_KEY", "key": "EV9b74802966d82d700020dbd3667b9976", "user": "u"}, {"name": "rsa", "key": %q, "user": "u"}]}`, publicKey), identity.Options{})
	if err != nil {
		t.Fatal(err)
	}
	var view atomic.Pointer[identity.View]
	view.Store(identity.EmptyView().With(file))
	s, err := New(Options{Sessions: DefaultSessionConfig(), Enabled: auth.DefaultConfig().Enabled, View: view.Load, Node: "n", Ready: func() error { return nil }})
	if err != nil {
		t.Fatal(err)
	}
	scheme, _ := s.Scheme()
	gate, err := auth.New(auth.Options{Config: auth.DefaultConfig(), View: view.Load, Extra: []auth.Scheme{scheme}})
	if err != nil {
		t.Fatal(err)
	}
	return Credentials{s, gate}, &view
}

func signedRequest(line, body, signature string) *http.Request {
	method, target, _ := strings.Cut(line, " ")
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	r.Header.Set(headerKey, "TEST_API_KEY")
	r.Header.Set(headerSignature, signature)
	if strings.HasPrefix(body, "B=") {
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	return r
}

func TestEveryRequestVectorPasses(t *testing.T) {
	s, _ := newServer(t)
	for _, v := range [][3]string{
		{"GET /api/v0/charting/bbo?startTime=2009-06-19T19:22:00.000Z&endTime=2009-06-19T19:25:00.000Z&symbols=AAPL&levels=1&maxPoints=6000&type=TRADES_BBO", "", "7amMhPgGq2mXo6twDUyDUlWAYJ9g+PyemZ1yIj6yhCnk4TS5viVi9DCGpaWX+GZz"},
		{"POST /api/v0/bars1min/goog/select", `{"from":null,"to":null,"offset":0,"rows":1000,"reverse":false,"space":null,"types":["deltix.timebase.api.messages.BarMessage"]}`, "DtMdHJ4vc0LYx9H0YB80dICiah10x/i1KFrJ+Ba+RyOw5wc+6WcXdxCHA3GFYrIe"},
		{"GET /api/v0/streams", "", "EFKnAjPI4kiqgZ+yjk+FnlJg4UdZJoop2k6sfvxWWr2nvMJ00GaxqyU6Uj/eIr9R"},
		{"GET /api//v0;a=b/x/../streams?", "", "EFKnAjPI4kiqgZ+yjk+FnlJg4UdZJoop2k6sfvxWWr2nvMJ00GaxqyU6Uj/eIr9R"},
		{"GET /ws/v0/BINANCE/select", "", "51D9TO1D6HssXFKdWWaf4NTbjvJ8CiYnIClSHHGBXk/5Op+OAfLVRvaDZVgRIQoI"},
		{"GET /datafeed?a=1&Z=2", "", "0ctSm1TX/UV97m45EHCEL5icCDSWXPOx3LiIU812kW4T9SvP2lzJLTjLL4vS9xAv"},
		{"GET /datafeed?s=B&s=A", "", "DtElbCtyzVcy9c/AVFC7JWefpfPz6MCnpPUq54QebsfWcvelPvcBfiQZGMe36xUq"},
		{"GET /datafeed?feed=x&Feed=y", "", "k3tsDv7LaMn3u0+HbVSPO9QTY8m9gugZos1xXaG8rhToku82mkgQaiBzhCJXSUW3"},
		{"GET /datafeed?q=A+b%2Bc%26d%3De&n=%C3%A9", "", "+9HPmPMMGQKRnJDx9CNi4iuiV4nLa1O6eRZBDaugmZz0OQL9ELDt050NjrOdHCf1"},
		{"GET /datafeed?flag&e=", "", "sHwHQ33MpojjcfFgj/3p/mUdojAObVTXoxQG+DZon7BHWHWr7brIQSwUxNNYHHHC"},
		{"GET /Data%20Feed/A%2FB+c", "", "hMj4ottHv8qyWoezayXC4XXYDGIuFqugY2c2UJWPwchIDb/OeJG9ebpChn4MLCds"},
		{"POST /datafeed?Feed=TEST", "{\"v\":\"é\"}\n", "TjC0znko/AycZEt8tlv6GcsjViED8LrZWHs0rf9/4DHW9v2CTjfB/wnPpO6Lprup"},
		{"POST /datafeed?z=1", "B=2&a=x+y", "Ur9uqqqlzRWnaq7bnxI+hEXGkHvB/NIdLfZa6hwT3nWuZD/AsopeMnhFBAIJ3z/B"},
		{"PATCH /datafeed", "abc", "ZbNea1/HPel8R/dakvaUTITfE8QO3i5CEmlerKM18Iv9oVWtUqDOOXkMUs4MmM8r"},
	} {
		r := signedRequest(v[0], v[1], v[2])
		if p, err := s.Authenticate(r); err != nil || p.User != "u" || p.Body != nil {
			t.Errorf("%s: %+v, %v", v[0], p, err)
		}
		if body, _ := io.ReadAll(r.Body); string(body) == "abc" || len(r.URL.Query()["s"]) > 1 {
			t.Errorf("%s keeps what is not signed", v[0])
		}
	}
}

func connect(t *testing.T, s Credentials, headers map[string]string) (*auth.Principal, error) {
	return s.Connect(t.Context(), netip.Addr{}, func(name string) string { return headers[name] })
}

func TestAConnectionEndsWithItsKey(t *testing.T) {
	s, view := newServer(t)
	p, err := connect(t, s, map[string]string{
		headerKey: "TEST_API_KEY", headerPayload: "90dd333e-4858-4fba-a71b-12f958b36689",
		headerSignature: "nAoVRNtR+g8gKUG6/4hQbBbRy6A9KcqGfBjIx1gZCfwrGkvHBelJIpzosxelRRGF",
	})
	if err != nil || !p.Valid(time.Now()) {
		t.Fatalf("got %+v, %v", p, err)
	}
	if view.Store(identity.EmptyView()); p.Valid(time.Now()) {
		t.Error("the principal outlives its key")
	}
}

func TestEverySessionVectorPasses(t *testing.T) {
	s, _ := newServer(t)
	theirs := new(big.Int).Exp(s.home.base, big.NewInt(1000003), s.home.modulus)
	for exponent, signatures := range map[int64][3]string{
		2000003: {"cn4lALdd1qXSuA3ns6zMU/+3SnONybrn4/An/0kCoUOvlQI/GWkOZK/gTPnArCXs", "9c0q8PDxjkyDC80T2YZykZNe5iMFkUGH8DUqs18FixszlQrI4oicW84uGxU4OHRR", "UCEm8wFOL1GGPvGGVIws5CVKG1RKVLLY8JeczbSsihwn8sWn178pMoFmeMGK/X+c"},
		2000004: {"ammUDO+SYIIOTs/JdVzXexbN2Q+SS0gFVhotU3LUgCuRWPifyMA087/wFpwFY93L", "EXn3fqV6jBR2VePRCvu7E/IICfVc9ZpZNHJQkDVZwkxATOcFX/28ZSQiOOadQ/j4", "oxs+We9jAMgAeEcFMFxedzAJUshucmLPGAllmDBzP9fdIuisXMpX6epJCWH7G41c"},
		2001632: {"27esvsLtrFIyIuYXUQy6mmynCXNCMYmldFAr2luZ4pd5gVsOh3yJVUDsQZxJHMr5", "J0zCiEwJ+zcrXtMabvOWd1PMdgKOAMXJziE+FX5DACK5jTUs0vvNl4tfjDGaFF4J", "svIo++H5xg6W4/f3YzL7eiQLTdz3MPsqoI0NzPOj/h0RbkPTE0ZbOAf2+4SWnEy0"},
	} {
		_, secret := s.home.exchange(big.NewInt(exponent), theirs)
		for i, payload := range []string{
			"GET/api/v0/streams" + sessionText("1", vectorID), "POST/datafeeda=1&b=2" + sessionText("2", vectorID) + `{"x":1}`, "CONNECT" + sessionText("3", vectorID),
		} {
			if got := sign(secret, payload); got != signatures[i] {
				t.Errorf("exponent %d, payload %d: %s", exponent, i+1, got)
			}
		}
	}
	for n, want := range map[int64]string{0: "AA==", 2: "Ag==", 127: "fw==", 128: "AIA=", 255: "AP8=", 256: "AQA=", 32768: "AIAA"} {
		if got := base64.StdEncoding.EncodeToString(javaBytes(big.NewInt(n))); got != want {
			t.Errorf("%d is %s, want %s", n, got, want)
		}
	}
}

func sign(secret []byte, payload string) string {
	return base64.StdEncoding.EncodeToString(newSignature(secret, payload, "", nil).Sum(nil))
}

// logIn answers the published challenge, and returns a way to CONNECT with a nonce, or nil.
func logIn(t *testing.T, s Credentials, public *big.Int, delay time.Duration) func(nonce int) (*auth.Principal, error) {
	const id = "n.1"
	asked, _ := base64.StdEncoding.DecodeString(challenge)
	answer, _ := base64.StdEncoding.DecodeString(proof)
	s.home.begin(id, "rsa", "")
	s.home.attempts.get(id).value.challenge = asked
	time.Sleep(delay)
	if !s.home.confirm(Question{Session: id, Proof: answer, Public: javaBytes(public)}).Done {
		return nil
	}
	secret := s.home.sessions.get(id).value.Secret
	return func(nonce int) (*auth.Principal, error) {
		text := fmt.Sprint(nonce)
		return connect(t, s, map[string]string{headerSession: id, headerNonce: text, headerSignature: sign(secret, "CONNECT"+sessionText(text, id))})
	}
}

func TestALoginNeedsASoundHalfInTime(t *testing.T) {
	s, _ := newServer(t)
	synctest.Test(t, func(t *testing.T) {
		for _, weak := range []*big.Int{big.NewInt(0), big.NewInt(1), new(big.Int).Sub(s.home.modulus, big.NewInt(1)), s.home.modulus} {
			if logIn(t, s, weak, 0) != nil {
				t.Errorf("the dh_key %.8s... is accepted", weak.String())
			}
		}
		if logIn(t, s, big.NewInt(4), 10*time.Second) != nil {
			t.Error("an attempt outlives keepAliveLoginMs")
		}
	})
}

func TestANonceIsAcceptedOnceAndAnIdleSessionEnds(t *testing.T) {
	s, _ := newServer(t)
	synctest.Test(t, func(t *testing.T) {
		use := logIn(t, s, big.NewInt(4), 0)
		var accepted atomic.Int32
		var racers sync.WaitGroup
		for range 16 {
			racers.Go(func() {
				if _, err := use(5); err == nil {
					accepted.Add(1)
				}
			})
		}
		if racers.Wait(); accepted.Load() != 1 {
			t.Errorf("one nonce was accepted %d times", accepted.Load())
		}
		open, err := use(6)
		for range 20 {
			if time.Sleep(10 * time.Second); err != nil || !open.Valid(time.Now()) {
				t.Fatalf("an open connection does not keep its session: %v", err)
			}
		}
		time.Sleep(101 * time.Second)
		if _, err := use(7); err == nil {
			t.Error("a session outlives keepAliveMs")
		}
		open.Valid(time.Now())
		if synctest.Wait(); open.Valid(time.Now()) {
			t.Error("a connection outlives its session")
		}
	})
}

func TestAConnectionOutlivesItsSessionsHome(t *testing.T) {
	s, _ := newServer(t)
	synctest.Test(t, func(t *testing.T) {
		open, err := logIn(t, s, big.NewInt(4), 0)(1)
		if err != nil {
			t.Fatal(err)
		}
		restarted, _ := newHome(s.options.Sessions, s.options.View)
		s.options.Node = "another"
		for state, ask := range map[string]func(context.Context, string, Question) (Answer, error){
			"stopped":   func(context.Context, string, Question) (Answer, error) { return Answer{}, io.EOF },
			"restarted": func(_ context.Context, _ string, q Question) (Answer, error) { return restarted.answer(q), nil },
		} {
			s.options.Ask = ask
			time.Sleep(2 * holdEvery)
			open.Valid(time.Now())
			if synctest.Wait(); !open.Valid(time.Now()) {
				t.Errorf("the connection ends once the home has %s", state)
			}
		}
	})
}

func TestAFloodOfAttemptsPushesOutOnlyItsOwn(t *testing.T) {
	attempts, until := newTable[int](8), time.Now().Add(time.Hour)
	attempts.add("real", &slot[int]{owner: "a", until: until})
	for i := range 100 {
		attempts.add(fmt.Sprint(i), &slot[int]{owner: "b", until: until.Add(time.Duration(i + 1))})
	}
	if len(attempts.slots) != 8 || attempts.get("real") == nil || attempts.get("99") == nil {
		t.Errorf("left: %v", attempts.counts)
	}
}

func TestAnUnknownKeyLooksLikeAWrongSignature(t *testing.T) {
	s, _ := newServer(t)
	reasons := map[string]bool{}
	for _, name := range []string{"TEST_API_KEY", "rsa", "nobody"} {
		r := signedRequest("GET /", "", sign([]byte(publicKey), "GET/"))
		r.Header.Set(headerKey, name)
		_, err := s.Authenticate(r)
		refusal, ok := errors.AsType[*auth.Refusal](err)
		if !ok || refusal.HTTPStatus != http.StatusUnauthorized {
			t.Fatalf("%s: %v", name, err)
		}
		reasons[refusal.Reason] = true
	}
	if len(reasons) != 1 {
		t.Errorf("the answers differ: %v", reasons)
	}
}
