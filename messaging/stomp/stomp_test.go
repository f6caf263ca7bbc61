package stomp_test

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"feedgate/auth"
	"feedgate/auth/authority"
	"feedgate/auth/basic"
	"feedgate/auth/password"
	"feedgate/auth/timebase"
	"feedgate/internal/units"
	"feedgate/messaging/stomp"
	"feedgate/messaging/topics"
	"feedgate/node/localcluster"
	"feedgate/test/dshtest"
	"feedgate/test/stomptest"
	"feedgate/test/testutil"
)

const (
	secret = "TEST_API_SECRET"
	users  = `{"users": [{"username": "amy", "authorities": ["TB_ALLOW_READ", "TB_ALLOW_WRITE"]}], "apiKeys": [
		{"name": "TEST_API_KEY", "key": "TEST_API_SECRET", "user": "amy"},
		{"name": "reader", "key": "TEST_API_SECRET", "user": "amy", "authorities": ["TB_ALLOW_READ"]},
		{"name": "writer", "key": "TEST_API_SECRET", "user": "amy", "authorities": ["TB_ALLOW_WRITE"]}]}`
)

type gateway struct {
	*dshtest.Node
	t *testing.T
}

// start returns a node that takes API keys and passwords, and does not require either on /datafeed.
func start(t *testing.T, enforced bool, edits ...func(*dshtest.Config)) *gateway {
	t.Parallel()
	n, config := dshtest.Start(t, edits...), auth.DefaultConfig()
	config.AuthenticationRequired = false
	options := timebase.Options{Sessions: timebase.DefaultSessionConfig(), Enabled: config.Enabled, View: n.Store.View, Ready: n.Ready}
	signer, err := timebase.New(options)
	must(t, err)
	signed, _ := signer.Scheme()
	pool := config.NewPool()
	gate, err := auth.New(auth.Options{Config: config, View: n.Store.View, Pool: pool, Extra: []auth.Scheme{
		signed, {Name: auth.SchemeBasic, Authenticator: basic.New(n.Store.View, password.New(pool, testutil.Patience))},
	}})
	must(t, err)
	testutil.Go(t, gate.Run)
	credentials := timebase.Credentials{Server: signer, Gate: gate}
	maps.Copy(n.Routes, stomp.New(stomp.Options{
		Engine: n.Engine, Connections: n.Connections, Credentials: credentials, Client: dshtest.Peer, Enforced: enforced,
		Authorizer: authority.New(authority.Options{Enforce: enforced, View: n.Store.View}),
	}).Routes())
	sum, err := bcrypt.GenerateFromPassword([]byte("pw"), bcrypt.MinCost)
	must(t, err)
	n.Put("users.json", fmt.Appendf(nil, `{"bob": %q}`, sum))
	n.Put("tbwg.json", []byte(users))
	return &gateway{n, t}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (g *gateway) dial(header http.Header) *stomptest.Client {
	return stomptest.Dial(g.t, string(g.API), header)
}

func (g *gateway) connect(key string) *stomptest.Client {
	g.t.Helper()
	return stomptest.Connect(g.t, string(g.API), stomptest.KeyHeaders(key, secret))
}

func (g *gateway) permit(user, action string, entities ...string) {
	g.t.Helper()
	g.Put("authority.json", []byte(dshtest.JSON(map[string]any{"permissions": []any{map[string]any{"action": action, "user": user, "entity": entities}}})))
}

func (g *gateway) streams(key string) localcluster.Reply {
	return localcluster.Get(g.t.Context(), string(g.API)+"/api/v0/streams",
		localcluster.Headers{"X-Deltix-ApiKey": key, "X-Deltix-Signature": stomptest.Sign(secret, "GET/api/v0/streams")})
}

func bob() string { return "Basic " + base64.StdEncoding.EncodeToString([]byte("bob:pw")) }

func TestReceiptMeansStoredWithTheSenderAndWithoutCredentials(t *testing.T) {
	g := start(t, false)
	reader, writer := g.connect("reader"), g.connect("writer")
	reader.Do("SUBSCRIBE\nid:all\ndestination:/topic/trades", "")
	writer.Do("SEND\ndestination:/tt/trades/eu/1\nnote:a\\cb\nnote:second\nsubscription:forged\nAuthorization:x\nX-Deltix-Signature:x\ncontent-length:3", "\xff\x00!")
	stored := g.Stored("trades")
	if len(stored) != 1 || stored[0].Sender != (topics.Sender{Protocol: "STOMP", User: "amy", Address: "127.0.0.1"}) ||
		!maps.Equal(stored[0].Attributes, map[string]string{"note": "a:b", "subscription": "forged"}) {
		t.Fatalf("the log holds %+v", stored)
	}
	if body := reader.Expect("MESSAGE", "subscription:all", "destination:/topic/trades", "path:/tt/trades/eu/1", `note:a\cb`,
		"attribute-subscription:forged"); body != "\xff\x00!" {
		t.Errorf("the body is %q", body)
	}

	reader.Do("UNSUBSCRIBE\nid:all", "")
	reader.Do("SUBSCRIBE\nid:us\ndestination:/tt/trades/us/+", "")
	writer.Write("SEND\ndestination:/topic/trades\n\none\x00\nSEND\ndestination:/tt/trades/us/1\n\nt") // joined, and split
	writer.Write("wo\x00")
	if body := reader.Expect("MESSAGE", "subscription:us", "message-id:trades-2"); body != "two" {
		t.Errorf("the body is %q", body)
	}
	writer.Do("DISCONNECT", "")
	writer.ExpectClosed()
}

func TestTimeBaseSampleSubscribesWithoutWaiting(t *testing.T) {
	g := start(t, false)
	c := g.dial(nil)
	c.Send("CONNECT\nX-Deltix-ApiKey: TEST_API_KEY\nX-Deltix-Payload:90dd333e-4858-4fba-a71b-12f958b36689\naccept-version:1.0,1.1\n"+
		"X-Deltix-Signature:nAoVRNtR+g8gKUG6/4hQbBbRy6A9KcqGfBjIx1gZCfwrGkvHBelJIpzosxelRRGF\nheart-beat:100000,10000", "")
	c.Send("SUBSCRIBE\nid:sub-0\ndestination:/user/topic/monitor/BINANCE\nreceipt:1", "")
	c.Expect("CONNECTED", "version:1.1", "heart-beat:10000,100000")
	c.Expect("RECEIPT")
	g.Publish("BINANCE", topics.Message{Attributes: map[string]string{"destination": "forged", "a": "\n\nb"}})
	c.Expect("MESSAGE", "destination:/user/topic/monitor/BINANCE", `a:\n\nb`)
}

func TestRefusedFrameGetsAnErrorAndStoresNothing(t *testing.T) {
	g := start(t, false, func(c *dshtest.Config) { c.Live.MaxSubscriptions = 1 })
	key := stomptest.KeyHeaders("reader", secret)
	for head, status := range map[string]string{
		"CONNECT": "401", "STOMP": "401", "SEND\ndestination:/topic/a\n" + key: "401", "CONNECT\n" + stomptest.KeyHeaders("reader", "wrong"): "401",
		"CONNECT\naccept-version:2.0\n" + key: "400", "CONNECT\nheart-beat:often\n" + key: "400", "CONNECT\ncontent-length:9\n" + key: "413",
	} {
		c := g.dial(nil)
		c.Send(head, "")
		c.ExpectError(status)
	}
	for _, c := range [][3]string{
		{"reader", "SEND\ndestination:/topic/a", "403"}, {"writer", "SUBSCRIBE\nid:1\ndestination:/topic/a", "403"},
		{"", "SEND", "400"}, {"", "SEND\ndestination:/queue/a", "400"}, {"", "SEND\ndestination:/tt/a/#", "400"},
		{"", "SEND\ndestination:/topic/a\ntransaction:1", "400"}, {"", "BEGIN", "400"}, {"", "CONNECT\n" + key, "400"},
		{"", "SEND\ndestination:/topic/a\ncontent-length:9999999", "413"}, {"", "SUBSCRIBE\nid:1\ndestination:/topic/a\nack:client", "400"},
		{"", "SUBSCRIBE\nid:1\ndestination:/tt/+/a", "400"},
		{"", "SUBSCRIBE\nid:1\ndestination:/topic/a\n\n\x00SUBSCRIBE\nid:1\ndestination:/topic/b", "400"},
		{"", "SUBSCRIBE\nid:1\ndestination:/topic/a\n\n\x00SUBSCRIBE\nid:2\ndestination:/topic/b", "429"},
	} {
		client := g.connect(cmp.Or(c[0], "TEST_API_KEY"))
		client.Send(c[1]+"\nreceipt:7", "")
		client.ExpectError(c[2], "receipt-id:7")
	}
	if made, _ := g.Engine.Topics(); len(made) > 0 {
		t.Errorf("refused frames made %v", made)
	}
}

func TestTopicsNeedStatedRights(t *testing.T) {
	g := start(t, false)
	g.Stored("trades")
	if list := dshtest.Want(t, g.streams("reader"), http.StatusOK); list != `[{"key":"trades","name":"trades"}]` {
		t.Errorf("the streams are %s", list)
	}
	dshtest.Want(t, g.streams("writer"), http.StatusForbidden)
	dshtest.Want(t, g.streams("nobody"), http.StatusUnauthorized)
	url := string(g.API) + "/api/v0/streams"
	dshtest.Want(t, localcluster.Get(t.Context(), url), http.StatusUnauthorized)
	dshtest.Want(t, localcluster.Get(t.Context(), url, localcluster.Headers{"Authorization": bob()}), http.StatusForbidden)
	c := g.dial(http.Header{"Authorization": {bob()}})
	c.Send("CONNECT", "")
	c.ExpectError("403")
}

func TestUpgradeMayCarryTheCredentialUnlessABrowserAddedIt(t *testing.T) {
	g := start(t, true)
	page := g.dial(http.Header{"Authorization": {bob()}, "Origin": {"https://elsewhere.example"}})
	page.Send("CONNECT", "")
	page.ExpectError("401")
	for user, header := range map[string]http.Header{
		"bob": {"Authorization": {bob()}},
		"amy": {"X-Deltix-Apikey": {"reader"}, "X-Deltix-Signature": {stomptest.Sign(secret, "GET/stomp/v0")}, "Origin": {"https://elsewhere.example"}},
	} {
		c := g.dial(header)
		c.Send("CONNECT", "")
		c.Expect("CONNECTED", "version:1.0", "user-name:"+user)
	}
}

func TestPermissionsAndRevocationReachOpenConnections(t *testing.T) {
	g := start(t, true)
	g.permit("amy", "get", "trades", "quotes")
	for _, name := range []topics.Name{"trades", "quotes", "private"} {
		g.Stored(name)
	}
	if list := dshtest.Want(t, g.streams("reader"), http.StatusOK); strings.Contains(list, "private") || strings.Count(list, "key") != 2 {
		t.Errorf("the streams are %s", list)
	}
	trades, quotes, idle, sender := g.connect("reader"), g.connect("reader"), g.connect("reader"), g.connect("writer")
	sender.Send("SEND\ndestination:/topic/trades", "")
	sender.ExpectError("403")
	trades.Do("SUBSCRIBE\nid:1\ndestination:/topic/trades", "")
	quotes.Do("SUBSCRIBE\nid:1\ndestination:/topic/quotes", "")

	g.permit("amy", "get", "quotes")
	g.Publish("trades", topics.Message{})
	g.Publish("quotes", topics.Message{})
	trades.ExpectError("403")
	quotes.Expect("MESSAGE")
	g.Put("tbwg.json", nil)
	idle.ExpectError("401")
	quotes.ExpectError("401")
}

func TestHeartBeatsGoBothWays(t *testing.T) {
	g := start(t, false)
	beating := func(intervals string) *stomptest.Client {
		return stomptest.Connect(t, string(g.API), "heart-beat:"+intervals+"\n"+stomptest.KeyHeaders("reader", secret))
	}
	listening, lapsing := beating("0,1"), beating("1,0")
	lapsing.Write("\n")
	if beat := listening.Read(); beat != "\n" {
		t.Errorf("got %q", beat)
	}
	lapsing.ExpectError("408")
	listening.Write("\r\n")
	listening.Do("DISCONNECT", "")
}

func TestSlowSubscriberIsDisconnected(t *testing.T) {
	g := start(t, false, func(c *dshtest.Config) { c.Live.SubscriberBuffer = units.MiB })
	g.connect("reader").Do("SUBSCRIBE\nid:1\ndestination:/topic/trades", "")
	testutil.Until(t, "the subscriber that does not read is cut off", func() bool {
		g.Publish("trades", topics.Message{Data: make([]byte, 1<<20)})
		time.Sleep(50 * time.Millisecond) // keeps the log small while the check is due
		return g.Connections.Stats().Slow == 1
	})
	g.AwaitOpen(0)
}

func TestSocketsAreBoundedAndEndWithTheNode(t *testing.T) {
	g := start(t, false, func(c *dshtest.Config) { c.Live.MaxWebSockets = 2 })
	dshtest.Want(t, localcluster.Get(t.Context(), string(g.API)+"/stomp/v0"), http.StatusUpgradeRequired)
	g.AwaitOpen(0)
	open := g.connect("reader")
	g.connect("reader") // never reads again, so never answers a close
	dshtest.Want(t, localcluster.Get(t.Context(), string(g.API)+"/stomp/v0"), http.StatusServiceUnavailable)
	g.Unready.Store(new(errors.New("this node is being drained")))
	open.ExpectError("503")
	g.StopConnections()
	g.AwaitOpen(0)
}
