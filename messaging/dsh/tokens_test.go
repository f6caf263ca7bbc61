package dsh_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"feedgate/test/dshtest"
	"feedgate/test/testcluster"
	"feedgate/test/topicstest"
)

const single = "/data/v0/single/tt/"

// payload decodes a token as DSH's SDK does.
func payload(t *testing.T, token string) (fields map[string]json.RawMessage) {
	t.Helper()
	text, err := base64.RawStdEncoding.DecodeString(strings.Split(token, ".")[1])
	if err = errors.Join(err, json.Unmarshal(text, &fields)); err != nil || strings.TrimSpace(token) != token {
		t.Fatalf("the token %q cannot be read: %v", token, err)
	}
	return fields
}

func requireFields(t *testing.T, token string, want map[string]any) {
	t.Helper()
	got := payload(t, token)
	for name, value := range want {
		if string(got[name]) != fmt.Sprint(value) {
			t.Errorf("%s is %s, want %v", name, got[name], value)
		}
	}
}

func restricted(restriction string) string {
	return `{"tenant":"acme","claims":{"datastreams/v0/mqtt/token":` + restriction + `}}`
}

func claims(permissions ...string) string {
	return `"claims":` + dshtest.JSON(dshtest.ACL(permissions...))
}

func TestTokensHaveWhatTheSDKReadsAndExpire(t *testing.T) {
	t.Parallel()
	n, now := dshtest.Start(t), new(atomic.Int64)
	const start, day = 1_800_000_000, 24 * 60 * 60
	now.Store(start)
	n.Service.SetClock(func() time.Time { return time.Unix(now.Load(), 0) })
	n.Grant("acme", "both meters site/#")

	rest := dshtest.Want(t, n.AskREST(t, dshtest.Key("acme"), `{"tenant":"acme","exp":99999999999,"claims":null}`), http.StatusOK)
	requireFields(t, rest, map[string]any{
		"gen": 1, "iss": `"feedgate"`, "exp": start + 30*day, "tenant-id": `"acme"`, "endpoint": `"` + n.API + `"`,
		"claims": `{"datastreams/v0/mqtt/token":{}}`,
	})
	token := n.MQTT(t, rest, "pump-7", "Publish meters site/??~/é")
	requireFields(t, token, map[string]any{
		"gen": 1, "iat": start, "exp": start + 7*day, "tenant-id": `"acme"`, "client-id": `"pump-7"`, "endpoint": `"127.0.0.1"`,
		"ports":  `{"mqtts":[1883],"mqttwss":[` + strings.TrimPrefix(string(n.API), "http://127.0.0.1:") + `]}`,
		"claims": `[{"action":"publish","resource":{"type":"topic","prefix":"/tt","stream":"meters","topic":"site/\u003f\u003f\u007e/\u00e9"}}]`,
	})

	token = n.MQTT(t, rest, "pump-7")
	now.Store(start + 7*day - 1)
	dshtest.Want(t, n.Call(t, "GET", single+"meters/site", token, ""), http.StatusNotFound)
	now.Add(1)
	dshtest.Want(t, n.Call(t, "GET", single+"meters/site", token, ""), http.StatusUnauthorized)
	now.Store(start + 29*day)
	requireFields(t, n.MQTT(t, rest, "pump-7"), map[string]any{"exp": start + 30*day})
	now.Add(day)
	dshtest.Want(t, n.Call(t, "POST", dshtest.MQTTPath, rest, `{"id":"a"}`), http.StatusUnauthorized)
}

func TestBadTokenRequestsGetTheirStatus(t *testing.T) {
	t.Parallel()
	n, key := dshtest.Start(t), dshtest.Key("acme")
	n.Grant("acme", "both meters site/+/#")
	n.Grant("other", "both pumps #")
	for body, status := range map[string]int{
		`{"tenant":"other"}`: 401, `{"tenant":"nobody"}`: 401, `{}`: 400, ``: 400, `[]`: 400, `{"tenant":"acme"} {}`: 400,
		`{"tenant":"acme","exp":1}`: 400, `{"tenant":"acme","exp":"soon"}`: 400, `{"tenant":"acme","claim":{}}`: 400,
		restricted(`{"claim":[]}`): 400, restricted(`{"relexp":0}`): 400, restricted(`{"id":"a b"}`): 400,
		restricted(`{"tenant":"other"}`): 403, restricted(`{` + claims("publish meters site/#") + `}`): 403,
		restricted(`{` + claims("publish pumps a") + `}`): 403, restricted(`{` + claims("write meters site/4") + `}`): 400,
		strings.Repeat(" ", 70_000) + `{"tenant":"acme"}`: 413,
	} {
		if reply := n.AskREST(t, key, body); reply.Status != status || strings.Contains(reply.Body, key) {
			t.Errorf("%.200s: %d %s, want %d", body, reply.Status, reply.Body, status)
		}
	}
	dshtest.Want(t, n.AskREST(t, "", `{"tenant":"acme"}`), http.StatusUnauthorized)
	dshtest.Want(t, n.Call(t, "GET", dshtest.RESTPath, "", ""), http.StatusMethodNotAllowed)

	partial := dshtest.Want(t, n.AskREST(t, key, restricted(`{"id":"p","dshclc":{"a":1},`+claims("both meters site/4/#")+`}`)), http.StatusOK)
	for body, status := range map[string]int{
		`{"id":"p","tenant":"acme","claims":null}`: 200, `{"id":"p",` + claims("publish meters site/4/+") + `}`: 200,
		`{"id":"q"}`: 403, `{"id":"p","tenant":"other"}`: 403, `{"id":"p",` + claims("publish meters site/5") + `}`: 403,
		`{"id":""}`: 400, `{"id":"p\n"}`: 400, `{"id":"` + strings.Repeat("p", 65) + `"}`: 400, `{"id":"p","exp":5}`: 400,
		`{"id":"p","dshclc":{"b":"` + strings.Repeat("x", 40_000) + `"}}`: 400,
	} {
		if reply := n.Call(t, "POST", dshtest.MQTTPath, partial, body); reply.Status != status {
			t.Errorf("%.200s: %d %.200s, want %d", body, reply.Status, reply.Body, status)
		}
	}
	merged := dshtest.Want(t, n.Call(t, "POST", dshtest.MQTTPath, partial, `{"id":"p","dshclc":{"a":2,"b":3},"claims":[]}`), http.StatusOK)
	requireFields(t, merged, map[string]any{"dshclc": `{"a":1,"b":3}`, "claims": "[]"})

	useless := dshtest.Want(t, n.AskREST(t, key, `{"tenant":"acme","claims":{"other/endpoint":{}}}`), http.StatusOK)
	dshtest.Want(t, n.Call(t, "POST", dshtest.MQTTPath, useless, `{"id":"p"}`), http.StatusForbidden)
	empty := dshtest.Want(t, n.AskREST(t, key, restricted(`{"claims":[]}`)), http.StatusOK)
	requireFields(t, n.MQTT(t, empty, "p"), map[string]any{"claims": "[]"})
}

func TestOnlyAnUnalteredTokenOfTheRightKindWorks(t *testing.T) {
	t.Parallel()
	n := dshtest.Start(t)
	n.Grant("acme", "both meters #")
	n.Put("twin.json", bytes.Replace(dshtest.File("acme", "both meters #"), []byte(`"acme"`), []byte(`"twin"`), 1)) // the same key
	rest := n.REST(t, "acme")
	token := n.MQTT(t, rest, "p", "both meters a")
	parts := strings.Split(token, ".")
	edited := func(from, to string) string {
		text, _ := base64.RawURLEncoding.DecodeString(parts[1])
		return parts[0] + "." + base64.RawURLEncoding.EncodeToString(bytes.ReplaceAll(text, []byte(from), []byte(to))) + "." + parts[2]
	}
	unsigned := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + parts[1] + "."
	for _, bad := range []string{"", rest, dshtest.Key("acme"), edited(`"a"`, `"#"`), edited("acme", "twin"), unsigned, token + "A", token + ".x"} {
		dshtest.Want(t, n.Call(t, "POST", single+"meters/a", bad, "x"), http.StatusUnauthorized)
	}
	dshtest.Want(t, n.Call(t, "POST", dshtest.MQTTPath, token, `{"id":"p"}`), http.StatusUnauthorized)
	dshtest.Want(t, n.AskREST(t, rest, `{"tenant":"acme"}`), http.StatusUnauthorized)
	dshtest.Want(t, n.Call(t, "POST", single+"meters/a", token, "x"), http.StatusOK)
}

func TestIssuedTokensFollowTheTenant(t *testing.T) {
	t.Parallel()
	n := dshtest.Start(t)
	n.Grant("acme", "both meters site/#")
	rest := n.REST(t, "acme")
	token := n.MQTT(t, rest, "p")

	n.Grant("acme", "both meters site/4", "both pumps #")
	for path, status := range map[string]int{"meters/site/4": 200, "meters/site/5": 403, "pumps/a": 403} {
		dshtest.Want(t, n.Call(t, "POST", single+path, token, "x"), status)
	}
	rekeyed := bytes.Replace(dshtest.File("acme", "both meters #"), []byte("the-api"), []byte("new-api"), 1)
	for _, file := range [][]byte{rekeyed, nil} {
		n.Put("acme.json", file)
		dshtest.Want(t, n.Call(t, "POST", single+"meters/site/4", token, "x"), http.StatusUnauthorized)
		dshtest.Want(t, n.Call(t, "POST", dshtest.MQTTPath, rest, `{"id":"p"}`), http.StatusUnauthorized)
	}
}

func TestTokensSurviveARestartWithAnotherSecret(t *testing.T) {
	t.Parallel()
	n := dshtest.Start(t)
	n.Grant("acme", "both meters #")
	rest := n.REST(t, "acme")
	token := n.MQTT(t, rest, "p")
	n.Stop()
	n.Options.Keys = testcluster.Keys(t, "other")
	n.Start()
	n.AwaitReady()
	again := dshtest.On(t, n.Node)
	again.MQTT(t, rest, "q")
	dshtest.Want(t, again.Call(t, "POST", single+"meters/a", token, "x"), http.StatusOK)
}

func TestRoutesSayWhyTheyAreClosed(t *testing.T) {
	t.Parallel()
	node := topicstest.On(t, testcluster.New(t, 1)[0])
	node.Config.Enabled = false
	node.Start()
	off, unready := dshtest.On(t, node), dshtest.Start(t)
	unready.Unready.Store(new(errors.New("still catching up")))
	for path := range off.Routes {
		if text := dshtest.Want(t, off.Call(t, "POST", path, "", ""), http.StatusNotImplemented); !strings.Contains(text, "messaging.enabled") {
			t.Errorf("%s says %s", path, text)
		}
		if text := dshtest.Want(t, unready.Call(t, "POST", path, "", ""), http.StatusServiceUnavailable); !strings.Contains(text, "catching up") {
			t.Errorf("%s says %s", path, text)
		}
	}
}
