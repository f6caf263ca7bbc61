package argo_test

import (
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"feedgate/internal/budget"
	"feedgate/messaging/argo"
	"feedgate/messaging/memory"
)

func TestDataComesBackWithItsLineBreaks(t *testing.T) {
	start(t).play(topicAndSubscription + `
		boss POST topics/t:publish {"messages":[{"data":"abcd\nefgh"},{"data":"aGk=\r\n"},{"data":"\n"},{"data":"aGl="}]} => 200 *
		boss POST subscriptions/s:pull {"maxMessages":"9"} => 200 *"data":"abcd\nefgh"*"data":"aGk=\r\n"*"data":"\n"*"data":"aGl="*`)
}

func TestPushConfigsListsByTopicAndTopicPaths(t *testing.T) {
	start(t).play(topicAndSubscription + `
		boss POST subscriptions/s:modifyPushConfig {"pushConfig":{}} => 200
		boss POST subscriptions/s:modifyPushConfig {"pushConfig":{"pushEndpoint":"https://x"}} => 409 *Push functionality*
		boss POST subscriptions/s:modifyPushConfig [ => 400 *
		boss POST subscriptions/none:modifyPushConfig {"pushConfig":{}} => 404 *Subscription doesn't exist*
		boss PUT topics/u => 200 *
		boss GET topics/t/subscriptions => 200 {"subscriptions":["/projects/P/subscriptions/s"]}
		boss GET topics/u/subscriptions => 200 {"subscriptions":[]}
		boss GET topics/none/subscriptions => 404 *Topic doesn't exist*
		boss GET topics/t/other => 404 *no such call*
		boss PUT topics/t/subscriptions => 405 *
		pub GET topics/t/subscriptions => 403 *
		boss PUT subscriptions/x {"topic":"a/b/c/t"} => 400 *Invalid Topic name*
		boss PUT subscriptions/x {"topic":"projects/P/subscriptions/t"} => 400 *Invalid Topic name*
		boss PUT subscriptions/x {"topic":"projects//topics/t"} => 400 *Invalid Topic name*
		boss PUT subscriptions/x {"topic":"projects/P/topics/t t"} => 400 *Invalid Topic name*
		boss PUT subscriptions/x {"topic":"projects/Q/topics/t"} => 404 *Topic doesn't exist*`)
}

func TestAServiceAdminDeletesTopicsOfAProjectThatNoFileNames(t *testing.T) {
	s := start(t)
	if _, err := s.Engine.Create(t.Context(), "prices.AAPL"); err != nil {
		t.Fatal(err)
	}
	s.play(`
		boss DELETE /v1/projects/prices/topics/AAPL => 404 *project doesn't exist*
		wrong GET /v1/projects/prices/topics => 404 *project doesn't exist*
		root PUT /v1/projects/prices/topics/more => 404 *project doesn't exist*
		root POST /v1/projects/prices/topics/AAPL:publish {} => 404 *project doesn't exist*
		root GET /v1/projects/prices/topics => 200 *AAPL*
		root DELETE /v1/projects/prices/topics/AAPL => 200
		root GET /v1/projects/prices/topics => 404 *project doesn't exist*`)
}

// begin returns once the start of a POST's body has been read and charged. finish ends the body, and returns the status.
func (s *service) begin(path string, start []byte) (rest io.Writer, finish func() int) {
	body, sender := io.Pipe()
	w, done := httptest.NewRecorder(), make(chan struct{})
	go func() {
		defer close(done)
		defer body.Close()
		argo.New(s.options).ServeHTTP(w, httptest.NewRequest(http.MethodPost, path, body))
	}()
	_, _ = sender.Write(start)
	_, _ = sender.Write(nil) // waits for the next read
	return sender, func() int { _ = sender.Close(); <-done; return w.Code }
}

func TestPausedPublishesAreChargedWhatTheySentAndSpareOtherProjects(t *testing.T) {
	s, share := start(t), budget.NewShare(16<<20)
	s.options.Memory = memory.NewPool(share)
	publish := `{"messages":[{"data":"` + base64.StdEncoding.EncodeToString(make([]byte, 700_000)) + `"}]}`
	s.play(topicAndSubscription + "\n other PUT /v1/projects/Q/topics/q => 200 *")
	var paused []func() int
	pause := func(size int) {
		_, finish := s.begin("/v1/projects/Q/topics/q:publish?key=other", make([]byte, size))
		paused = append(paused, finish)
	}
	for range 8 {
		pause(70_000)
	}
	if used := share.Stats().Used; used != 8*(70_000-memory.Free) {
		t.Errorf("%d bytes are charged", used)
	}
	pause(3_200_000)
	s.play(`other POST /v1/projects/Q/topics/q:publish ` + publish + ` => 503 *requestMemory*
		boss POST topics/t:publish ` + publish + ` => 200 *
		boss POST topics/t:publish ` + publish + ` => 200 *`)
	if status, body := s.do("boss", "POST", "subscriptions/s:pull", `{"maxMessages":"2"}`); status != 200 || strings.Count(body, "ackId") != 1 {
		t.Errorf("a pull with memory for one message gets %d %.200s", status, body)
	}
	for _, end := range paused {
		end()
	}
	s.play(`boss POST topics/t:publish {` + strings.Repeat(" ", 5<<20) + `} => 413 *requestMemory*`)
	if used := share.Stats().Used; used != 0 {
		t.Errorf("%d bytes stay charged", used)
	}
}

func TestAMessageThatWasStoredCanBePulledHoweverLittleMemoryThereIs(t *testing.T) {
	s, share := start(t), budget.NewShare(12<<20)
	s.options.Memory = memory.NewPool(share)
	publish := `{"messages":[{"data":"` + base64.StdEncoding.EncodeToString(make([]byte, 1<<20)) + `"}]}`
	s.play(topicAndSubscription + strings.Repeat("\n boss POST topics/t:publish "+publish+" => 200 *", 2))
	if status, body := s.do("boss", "POST", "subscriptions/s:pull", `{"maxMessages":"2"}`); status != 200 || strings.Count(body, "ackId") != 1 {
		t.Errorf("the pull gets %d %.200s", status, body)
	}
	if used := share.Stats().Used; used != 0 {
		t.Errorf("%d bytes stay charged", used)
	}
}

func TestASlowBodyCarriesNoRightPastItsRemoval(t *testing.T) {
	s := start(t)
	s.play(topicAndSubscription + `
		boss POST topics/t:modifyAcl {"authorized_users":["pub"]} => 200
		boss POST subscriptions/s:modifyAcl {"authorized_users":["con"]} => 200`)
	for _, c := range []struct {
		path   string
		remove func()
		status int
	}{
		{"topics/t:publish?key=pub", func() { s.play(`boss POST topics/t:modifyAcl {"authorized_users":[]} => 200`) }, 403},
		{"subscriptions/s:pull?key=con", func() { s.play(`boss POST subscriptions/s:modifyAcl {"authorized_users":[]} => 200`) }, 403},
		{"topics/t:publish?key=root", func() { s.drop("argo.json", strings.Replace(users, `"token": "root"`, `"token": "new"`, 1)) }, 401},
	} {
		sender, finish := s.begin("/v1/projects/P/"+c.path, []byte(`{"messages":[{}]`))
		c.remove()
		_, _ = io.WriteString(sender, "}")
		if status := finish(); status != c.status {
			t.Errorf("%s gets %d, want %d", c.path, status, c.status)
		}
	}
	s.play(`boss GET subscriptions/s:offsets => 200 *"max":0*`)
}

func TestRolesThatNoACLCanAdmitAreReported(t *testing.T) {
	s := start(t)
	warnings := func() string { return strings.Join(s.options.Warnings(s.Store.View()), "\n") }
	if got := warnings(); got != "" {
		t.Errorf("the example's roles give %s", got)
	}
	s.drop("roles.json", `{"roles": [{"resource": "topics:publish", "roles": ["admin", "member", "sender"]},
		{"resource": "subscriptions:pull", "roles": ["admin"]}, {"resource": "topics:modifyAcl", "roles": ["held by nobody"]}]}`)
	if got := warnings(); !strings.Contains(got, "member or sender get 403 for topics:publish: messaging.perResourceAuth") || strings.Contains(got, "pull") {
		t.Errorf("the warnings are %s", got)
	}
	if s.options.PerResourceAuth = false; warnings() != "" {
		t.Errorf("without ACLs, the warnings are %s", warnings())
	}
}
