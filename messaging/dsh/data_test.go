package dsh_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"feedgate/messaging/topics"
	"feedgate/node/localcluster"
	"feedgate/test/dshtest"
)

func TestValuesArePublishedReadAndDeleted(t *testing.T) {
	t.Parallel()
	n := dshtest.Start(t)
	n.Grant("acme", "both meters site/#")
	token := n.Token(t, "acme", "p")
	call := func(method, path, body string, status int, want string, headers ...localcluster.Headers) {
		t.Helper()
		if got := dshtest.Want(t, n.Call(t, method, path, token, body, headers...), status); status == http.StatusOK && got != want {
			t.Errorf("%s %s gives %q, want %q", method, path, got, want)
		}
	}
	call("GET", single+"meters/site/4", "", 404, "")
	call("POST", single+"meters/site/4", "old", 200, "")
	call("POST", single+"meters/site/4?qos=0", "12.5", 200, "", localcluster.Headers{"Content-Type": "text/plain; charset=utf-8"})
	call("POST", single+"meters/site/4?retained=false", "passing", 200, "")
	call("POST", single+"meters/site/a%20b.*/", "", 200, "")
	call("GET", single+"meters/site/4", "", 200, "12.5")
	call("GET", single+"meters/site/4", "", 200, "MTIuNQ==", localcluster.Headers{"Accept": "base64"})
	call("GET", single+"meters/site/a%20b.*/", "", 200, "")
	call("POST", "/data/v0/multi", `{"content-type":"text/plain","topic-filters":["/tt/meters/site/#","/tt/meters/site/+"]}`, 200,
		`[{"topic":"/tt/meters/site/4","payload":"12.5"},{"topic":"/tt/meters/site/a b.*/","payload":""}]`)

	call("POST", single+"meters/site/4", "/wA=", 200, "", localcluster.Headers{"Content-Type": "base64"})
	call("GET", single+"meters/site/4", "", 200, "\xff\x00")
	call("POST", "/data/v0/multi", `{"topic-filters":["/tt/meters/site/4"]}`, 400, "")
	call("POST", "/data/v0/multi", `{"content-type":"base64","topic-filters":["/tt/meters/site/4"]}`, 200,
		`[{"topic":"/tt/meters/site/4","payload":"/wA="}]`)
	call("DELETE", single+"meters/site/4", "", 200, "")
	call("GET", single+"meters/site/4", "", 404, "")
	call("POST", "/data/v0/multi", `{"topic-filters":["/tt/meters/site/4"]}`, 200, `[]`)

	stored := n.Stored("meters")
	if want := (topics.Sender{Protocol: "DSH_HTTP", User: "p", Account: "acme", Address: "127.0.0.1"}); len(stored) != 5 || stored[0].Sender != want {
		t.Errorf("the log holds %+v", stored)
	}
}

func TestRefusedCallsStoreNothing(t *testing.T) {
	t.Parallel()
	n := dshtest.Start(t)
	n.Grant("acme", "publish meters in/#", "subscribe meters out/+")
	token, largest := n.Token(t, "acme", "p"), strings.Repeat("x", 128<<10)
	for _, c := range []struct {
		method, path, body, header, value string
		status                            int
	}{
		{"POST", "meters/out/a", "x", "", "", 403}, {"DELETE", "meters/out/a", "", "", "", 403}, {"GET", "meters/in/a", "", "", "", 403},
		{"POST", "pumps/in/a", "x", "", "", 403}, {"POST", "meters/in/+", "x", "", "", 404}, {"GET", "meters/out/%23", "", "", "", 404},
		{"POST", "", "x", "", "", 404}, {"PUT", "meters/in", "x", "", "", 405}, {"POST", "meters/in?qos=2", "x", "", "", 400},
		{"POST", "meters/in?retained=perhaps", "x", "", "", 400}, {"POST", "meters/in", largest + "x", "", "", 413},
		{"POST", "meters/in", strings.Repeat("A", 200_000), "Content-Type", "base64", 413}, {"POST", "meters/in", "!", "Content-Type", "base64", 400},
		{"POST", "meters/in", "{}", "Content-Type", "application/json", 415}, {"POST", "meters/in", "x", "Content-Encoding", "gzip", 415},
		{"GET", "meters/out/a", "", "Accept", "text/html", 406},
	} {
		headers := localcluster.Headers{}
		if c.header != "" {
			headers[c.header] = c.value
		}
		if reply := n.Call(t, c.method, single+c.path, token, c.body, headers); reply.Status != c.status {
			t.Errorf("%s %s %v: %d %s, want %d", c.method, c.path, headers, reply.Status, reply.Body, c.status)
		}
	}
	for filters, status := range map[string]int{
		`["/tt/meters/out/a","/tt/meters/out/+"]`: 403, `["/tt/+/out/a"]`: 400, `null`: 400,
		dshtest.JSON(strings.Fields(strings.Repeat("/tt/meters/out/a ", 101))): 400,
	} {
		dshtest.Want(t, n.Call(t, "POST", "/data/v0/multi", token, `{"topic-filters":`+filters+`}`), status)
	}
	if made, _ := n.Engine.Topics(); len(made) > 0 {
		t.Errorf("refused calls made %v", made)
	}
	dshtest.Want(t, n.Call(t, "POST", single+"meters/in", token, largest), http.StatusOK)
}

func TestPublishesOverTheRateAreSlowedAndNotLost(t *testing.T) {
	t.Parallel()
	n := dshtest.Start(t, func(c *dshtest.Config) { c.DSH.PublishRate = 10 })
	n.Grant("acme", "publish meters #")
	n.Stored("meters")
	token, start := n.Token(t, "acme", "p"), time.Now()
	for range 20 {
		dshtest.Want(t, n.Call(t, "POST", single+"meters/a?retained=false", token, "x"), http.StatusOK)
	}
	if took := time.Since(start); took < 990*time.Millisecond || len(n.Stored("meters")) != 20 {
		t.Errorf("20 publishes at 10 a second took %s, and stored %d", took, len(n.Stored("meters")))
	}
}
