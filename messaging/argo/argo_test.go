package argo_test

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"feedgate/auth"
	"feedgate/auth/authority"
	"feedgate/fsm"
	"feedgate/internal/budget"
	"feedgate/messaging/argo"
	"feedgate/messaging/memory"
	"feedgate/messaging/topics"
	"feedgate/test/testcluster"
	"feedgate/test/topicstest"
)

// Each user's token is its name.
const users = `{"projects": [{"uuid": "q-1", "name": "Q"}], "users": [
	{"name": "boss", "email": "b@example.org", "project": "P", "token": "boss", "roles": ["admin", "member"]},
	{"name": "pub", "uuid": "1", "token": "pub", "projects": [{"project": "P", "roles": ["publisher", "sender"]}]},
	{"name": "con", "token": "con", "projects": [{"project_uuid": "P", "roles": ["consumer"]}]},
	{"name": "other", "token": "other", "projects": [{"project_uuid": "q-1", "roles": ["project_admin"]}]},
	{"name": "both", "token": "both", "projects": [{"project": "P", "roles": ["sender"]}, {"project": "Q", "roles": ["sender"]}]},
	{"name": "root", "token": "root", "service_roles": ["service_admin"]}]}`

type service struct {
	*topicstest.Node
	t       *testing.T
	options argo.Options
}

func start(t *testing.T, edits ...func(*topics.Config)) *service {
	t.Parallel()
	n := topicstest.Start(t, 1, edits...)[0]
	s := &service{Node: n, t: t, options: argo.Options{
		Config: argo.DefaultConfig(), Engine: n.Engine, View: n.Store.View, Ready: n.Cluster.Ready,
		Authorizer: authority.New(authority.Options{View: n.Store.View}), Client: func(*http.Request) netip.Addr { return netip.Addr{} },
		Memory: memory.NewPool(budget.New(192 << 20).Proven),
	}}
	roles, err := os.ReadFile("../../examples/argo/roles.json")
	if err != nil {
		t.Fatal(err)
	}
	s.drop("roles.json", string(roles))
	s.drop("argo.json", users)
	return s
}

func (s *service) drop(name, text string) {
	s.t.Helper()
	if err := s.Store.Put(testcluster.Context(s.t), name, []byte(text), time.Now(), fsm.VersionOf(s.Store.State().File(name)), ""); err != nil {
		s.t.Fatal(err)
	}
}

func (s *service) do(key, method, path, body string) (int, string) {
	if !strings.HasPrefix(path, "/") {
		path = "/v1/projects/P/" + path
	}
	r, w := httptest.NewRequest(method, path, io.MultiReader(strings.NewReader(body))), httptest.NewRecorder()
	if key != "-" {
		r.Header.Set("x-api-key", key)
	}
	argo.New(s.options).ServeHTTP(w, r)
	if got := w.Header().Get("Content-Type"); got != "application/json; charset=utf-8" {
		s.t.Errorf("%s has the content type %q", path, got)
	}
	return w.Code, w.Body.String()
}

// play runs lines of "KEY METHOD PATH BODY => STATUS REPLY". In a reply, * stands for any text.
func (s *service) play(script string) {
	s.t.Helper()
	for line := range strings.Lines(strings.TrimSpace(script)) {
		request, want, _ := strings.Cut(strings.TrimSpace(line), " => ")
		words := append(strings.SplitN(request, " ", 4), "")
		status, body := s.do(words[0], words[1], words[2], words[3])
		pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(want), `\*`, ".*") + "$"
		if got := strings.TrimSpace(fmt.Sprint(status, " ", body)); !regexp.MustCompile(pattern).MatchString(got) {
			s.t.Fatalf("%.200s\n got %.500s\nwant %s", request, got, want)
		}
	}
}

const topicAndSubscription = `
	boss PUT topics/t => 200 {"name":"/projects/P/topics/t","created_on":"20*Z"}
	boss PUT subscriptions/s {"topic":"projects/P/topics/t"} => 200 {"name":"/projects/P/subscriptions/s","topic":"/projects/P/topics/t","pushConfig":{*"pushEndpoint":""*},"ackDeadlineSeconds":10,"createdOn":"20*Z"}`

func TestChecksComeInTheContractsOrder(t *testing.T) {
	start(t).play(`
		- GET /v1/status => 200 {"status":"ok"}
		- GET /v1/projects/a.b/topics => 400 {"error":{"code":400,"message":"Invalid project name","status":"INVALID_ARGUMENT"}}
		- GET subscriptions/a%20b => 400 *Invalid subscription name*
		- GET /v1/projects/none/topics => 401 {"error":{"code":401,"message":"Unauthorized","status":"UNAUTHORIZED"}}
		wrong GET /v1/projects/none/topics => 404 *project doesn't exist*
		wrong GET topics => 401 *
		other GET topics => 401 *
		con GET topics => 403 {"error":{"code":403,"message":"Access to this resource is forbidden","status":"FORBIDDEN"}}
		- GET topics?key=boss => 200 {"nextPageToken":"","topics":[],"totalSize":0}
		wrong GET topics?key=boss => 401 *
		root GET /v1/projects/Q/subscriptions => 200 *"subscriptions":[]*
		boss GET topics/ => 404 *
		boss POST topics/t => 405 *`)
}

func TestTopicsAndSubscriptionsAreManaged(t *testing.T) {
	start(t, func(c *topics.Config) { c.MaxTopics = 2 }).play(topicAndSubscription + `
		boss PUT topics/t {} => 409 *Topic already exists","status":"ALREADY_EXISTS"}}
		boss PUT topics/u { => 400 *Invalid Request Body","status":"BAD_REQUEST"}}
		boss PUT topics/u {"schema":"x"} => 404 *Schema doesn't exist*
		other GET /v1/projects/Q/topics/t => 404 *Topic doesn't exist*
		other GET /v1/projects/Q/topics => 200 *"totalSize":0}
		other PUT /v1/projects/Q/subscriptions/s {"topic":"projects/P/topics/t"} => 404 *Topic doesn't exist*
		other PUT /v1/projects/Q/topics/t => 200 *
		boss PUT topics/third => 409 *messaging.maxTopics*
		boss PUT subscriptions/s {"topic":"projects/P/topics/t"} => 409 *Subscription already exists*
		boss PUT subscriptions/x {"topic":"/projects/P/topics/t"} => 400 *Invalid Topic name*
		boss PUT subscriptions/x [ => 400 *Invalid Subscription Arguments*
		boss PUT subscriptions/x {"topic":"projects/P/topics/t","pushConfig":{"pushEndpoint":"https://x"}} => 409 *Push functionality is currently disabled","status":"CONFLICT"}}
		boss PUT subscriptions/x {"TOPIC":"projects/P/topics/t","pushConfig":{"retryPolicy":{}},"ackDeadlineSeconds":700} => 200 *:700,*
		boss POST subscriptions/s:modifyAckDeadline {"ackDeadlineSeconds":601} => 400 *
		boss POST subscriptions/s:modifyAckDeadline {"ackDeadlineSeconds":30} => 200
		boss GET subscriptions/s => 200 *"ackDeadlineSeconds":30,*
		boss DELETE topics/t => 200
		boss DELETE topics/t => 404 *
		boss PUT topics/t => 200 *
		boss POST subscriptions/s:pull {} => 409 *Subscription's topic doesn't exist*
		boss DELETE subscriptions/s => 200
		boss GET subscriptions/s => 404 *Subscription doesn't exist*`)
}

func TestPullAndAcknowledgeShareOneWindow(t *testing.T) {
	s := start(t)
	s.play(topicAndSubscription + `
		boss POST subscriptions/s:pull {"returnImmediately":"false"} => 200 {"receivedMessages":[]}
		boss POST topics/t:publish {"messages":[{"data":"aGk=","attributes":{"k":"v"}},{"data":"not base64"},{}]} => 200 {"messageIds":["0","1","2"]}
		boss POST topics/t:publish {} => 200 {"messageIds":[]}
		boss PUT subscriptions/late {"topic":"projects/P/topics/t"} => 200 *
		boss GET subscriptions/late:offsets => 200 {"current":3,"max":3,"min":0}
		boss POST subscriptions/s:pull {"maxMessages":2} => 400 *Invalid Pull Parameters Arguments*
		boss POST subscriptions/s:pull => 400 *
		boss POST subscriptions/s:acknowledge {"ackIds":["projects/P/subscriptions/s:0"]} => 500 *no ack pending*
		boss POST subscriptions/s:pull {"maxMessages":"x"} => 200 {"receivedMessages":[{"ackId":"projects/P/subscriptions/s:0","message":{"messageId":"0","attributes":{"k":"v"},"data":"aGk=","publishTime":"20*Z"}}]}
		boss POST subscriptions/s:acknowledge {"ackIds":["projects/P/subscriptions/s:1"]} => 500 *wrong ack*
		boss POST subscriptions/s:pull {"maxMessages":"99"} => 200 *"aGk="*{"messageId":"1","data":"not base64",*{"messageId":"2","data":"",*
		boss POST subscriptions/s:acknowledge 1 => 400 *Invalid ack parameter*
		boss POST subscriptions/s:acknowledge {"ackIds":[]} => 400 *Invalid ack id*
		boss POST subscriptions/s:acknowledge {"ackIds":["projects/P/subscriptions/late:0"]} => 400 *Invalid ack id*
		boss POST subscriptions/s:acknowledge {"ackIds":["projects/P/subscriptions/s:1","projects/P/subscriptions/s:0"]} => 200 {}
		boss POST subscriptions/s:acknowledge {"ackIds":["projects/P/subscriptions/s:2"]} => 500 *no ack pending*
		boss POST subscriptions/s:modifyOffset {"offset":4} => 400 *Offset out of bounds*
		boss POST subscriptions/s:modifyOffset {"offset":-1} => 400 *Offset out of bounds*
		boss POST subscriptions/s:modifyOffset {"offset":"1"} => 400 *Invalid Offset Arguments*
		boss GET subscriptions/s:offsets => 200 {"current":2,"max":3,"min":0}
		boss GET subscriptions/s:timeToOffset?time=1970-01-01T00:00:00.000Z => 200 {"offset":0}
		boss GET subscriptions/s:timeToOffset?time=2100-01-01T00:00:00.000Z => 409 *
		boss GET subscriptions/s:timeToOffset?time=noon => 400 *
		boss POST subscriptions/s:modifyOffset {"offset":1} => 200
		boss POST subscriptions/s:modifyAckDeadline {"ackDeadlineSeconds":0} => 200
		boss POST subscriptions/s:pull {} => 200 *"messageId":"1"*`)
	time.Sleep(time.Second) // the deadline is in whole seconds
	s.play(`boss POST subscriptions/s:acknowledge {"ackIds":["projects/P/subscriptions/s:1"]} => 408 *ack timeout","status":"TIMEOUT"}}`)
}

func TestARefusedPublishStoresNothing(t *testing.T) {
	large := base64.StdEncoding.EncodeToString(make([]byte, 2<<20))
	start(t).play(topicAndSubscription + `
		boss POST topics/t:publish {"messages":[{"data":"aGk="},{"attributes":{"k":1}}]} => 400 *Invalid Message Arguments*
		boss POST topics/t:publish {"messages":[{"data":"aGk="},{"data":"` + large + `"}]} => 413 *Message size is too large","status":"INVALID_ARGUMENT"}}
		boss POST topics/t:publish {"messages":[{}` + strings.Repeat(",{}", 1000) + `]} => 413 *1000 messages*
		boss POST topics/t:publish {"messages":[{}]` + strings.Repeat(" ", 16<<20) + `} => 413 *
		boss POST topics/t:publish {"messages":[{}` + strings.Repeat(",{}", 999) + `]} => 200 {"messageIds":["0",*"999"]}
		boss POST subscriptions/s:pull {"maxMessages":"5000"} => 200 *"messageId":"999"*`)
}

func TestACLsBindAllButAdmins(t *testing.T) {
	s := start(t)
	s.play(topicAndSubscription + `
		pub POST topics/t:publish {"messages":[{}]} => 403 *
		pub GET topics => 200 *"totalSize":0}
		boss POST topics/t:modifyAcl {} => 400 *Invalid Topic ACL Arguments*
		boss POST topics/t:modifyAcl {"authorized_users":["pub","other","x"]} => 404 *User(s): other, x do not exist*
		boss POST topics/none:modifyAcl {"authorized_users":[]} => 404 *Topic doesn't exist*
		boss GET topics/t:acl => 200 {"authorized_users":[]}
		boss POST topics/t:modifyAcl {"authorized_users":["pub"]} => 200
		pub POST topics/t:publish {"messages":[{}]} => 200 *
		pub GET topics => 200 *"totalSize":1}
		root POST subscriptions/s:pull {} => 200 *"messageId":"0"*
		con POST subscriptions/s:pull {} => 403 *
		con POST subscriptions/s:acknowledge {"ackIds":["projects/P/subscriptions/s:0"]} => 403 *
		con POST subscriptions/s:modifyOffset {"offset":1} => 403 *
		con POST subscriptions/s:modifyAckDeadline {"ackDeadlineSeconds":0} => 403 *
		boss POST subscriptions/s:modifyAcl {"authorized_users":["con"]} => 200
		boss GET subscriptions/s:acl => 200 {"authorized_users":["con"]}
		con POST subscriptions/s:pull {} => 200 *"messageId":"0"*
		boss DELETE subscriptions/s => 200
		boss PUT subscriptions/s {"topic":"projects/P/topics/t"} => 200 *
		boss POST subscriptions/s:acknowledge {"ackIds":["projects/P/subscriptions/s:0"]} => 500 *no ack pending*
		con POST subscriptions/s:pull {} => 403 *`)
	s.drop("argo.json", strings.Replace(users, `"uuid": "1"`, `"uuid": "2"`, 1))
	s.play(`
		pub POST topics/t:publish {"messages":[{}]} => 403 *
		boss GET topics/t:acl => 200 {"authorized_users":[]}`)
	s.options.PerResourceAuth = false
	s.play(`
		pub POST topics/t:publish {"messages":[{}]} => 200 *
		pub GET topics => 200 *"totalSize":0}`)
	s.drop("roles.json", `{"roles": []}`)
	s.play(`root GET topics => 403 *`)
}

func TestPermissionFilesBindAdminsToo(t *testing.T) {
	s := start(t)
	s.options.Authorizer = authority.New(authority.Options{Enforce: true, View: s.Store.View})
	s.drop("authority.json", `{"permissions": [{"user": "boss", "action": "put", "entity": "P.t", "system": "*"}]}`)
	s.play(topicAndSubscription + `
		boss POST topics/t:publish {"messages":[{}]} => 200 *
		root POST topics/t:publish {"messages":[{}]} => 403 *authority.json*
		boss POST subscriptions/s:pull {} => 403 *authority.json*`)
}

func TestPagesRunFromNewestToOldest(t *testing.T) {
	s := start(t)
	s.play(`
		boss PUT topics/b => 200 *
		boss PUT topics/c => 200 *
		boss PUT topics/a => 200 *
		boss GET topics?pageSize=-1 => 400 *Invalid page size*
		boss GET topics?pageToken=eA== => 400 *Invalid page token*
		boss GET topics?pageSize=2 => 200 *[{"name":"/projects/P/topics/a"*topics/c"*"totalSize":3}`)
	var page struct{ NextPageToken string }
	_, body := s.do("boss", "GET", "topics?pageSize=2", "")
	if err := json.Unmarshal([]byte(body), &page); err != nil {
		t.Fatal(err)
	}
	s.play(`boss GET topics?pageSize=2&pageToken=` + page.NextPageToken + ` => 200 {"nextPageToken":"","topics":[{"name":"/projects/P/topics/b"*"totalSize":3}`)
}

func TestOffSaysHowToTurnItOn(t *testing.T) {
	start(t, func(c *topics.Config) { c.Enabled = false }).play(`- GET topics => 501 *messaging.enabled*`)
}

func TestAmbiguousTokensAndNamesLetNobodyIn(t *testing.T) {
	s := start(t)
	s.drop("more.json", `{"users": [{"name": "twin", "project": "P", "token": "boss", "roles": ["admin"]},
		{"name": "root", "token": "stolen", "service_roles": ["service_admin"]},
		{"name": "con", "token": "con", "project": "P", "roles": ["publisher"]}]}`)
	s.play(`
		boss GET topics => 401 *
		root GET topics => 401 *
		stolen GET topics => 401 *
		con GET topics => 200 *
		con GET subscriptions => 200 *`)
}

func TestDatafeedNeedsTheRoleAndNamesTheProject(t *testing.T) {
	a := argo.Authenticator{View: start(t).Store.View}
	for request, want := range map[[2]string]string{
		{"pub", ""}: "pub of P", {"pub", "Q"}: "pub of P", {"both", "Q"}: "both of Q", {"both", ""}: "403",
		{"boss", ""}: "403", {"wrong", ""}: "401", {"", ""}: "no credential",
	} {
		p, err := a.Authenticate(&auth.Request{HTTP: httptest.NewRequest(http.MethodPost, "/datafeed?key="+request[0], nil), Owner: request[1]})
		got := "no credential"
		if refusal, ok := errors.AsType[*auth.Refusal](err); ok {
			got = fmt.Sprint(refusal.HTTPStatus)
		} else if p != nil {
			got = p.User + " of " + p.Owner
		}
		if got != want {
			t.Errorf("%q gives %s, want %s", request, got, want)
		}
	}
}
