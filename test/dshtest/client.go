package dshtest

import (
	"crypto/tls"
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"feedgate/node/localcluster"
	"feedgate/store/identity/dshacl"
	"feedgate/test/testutil"
)

// The paths of the two token calls.
const (
	RESTPath = "/auth/v0/token"
	MQTTPath = "/datastreams/v0/mqtt/token"
)

// ACL reads permissions written as "publish meters site/#". The action "both" gives two.
func ACL(permissions ...string) dshacl.List {
	list := dshacl.List{}
	for _, text := range permissions {
		words := strings.SplitN(text, " ", 3)
		for action := range strings.FieldsSeq(strings.Replace(words[0], "both", "publish subscribe", 1)) {
			list = append(list, dshacl.New(action, words[1], words[2]))
		}
	}
	return list
}

// JSON encodes a value that can be encoded.
func JSON(value any) string {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return string(text)
}

// Key returns the API key that File gives a tenant.
func Key(tenant string) string { return "the-api-key-of-" + tenant }

// File returns a tenants file with one tenant.
func File(tenant string, permissions ...string) []byte {
	return []byte(JSON(map[string]any{"tenants": []any{map[string]any{"tenant": tenant, "apiKey": Key(tenant), "acl": ACL(permissions...)}}}))
}

// API is the base URL of a node.
type API string

// Call makes a request with a bearer token.
func (a API) Call(t testing.TB, method, path, token, body string, headers ...localcluster.Headers) localcluster.Reply {
	return localcluster.Do(t.Context(), method, string(a)+path, body, append(headers, localcluster.Bearer(token))...)
}

// AskREST asks for a REST token.
func (a API) AskREST(t testing.TB, key, body string) localcluster.Reply {
	return localcluster.Do(t.Context(), http.MethodPost, string(a)+RESTPath, body, localcluster.Headers{"apikey": key})
}

// REST returns a REST token with all of a tenant's rights.
func (a API) REST(t testing.TB, tenant string) string {
	t.Helper()
	return Want(t, a.AskREST(t, Key(tenant), JSON(map[string]string{"tenant": tenant})), http.StatusOK)
}

// MQTT exchanges a REST token. With no permissions it asks for all.
func (a API) MQTT(t testing.TB, rest, id string, permissions ...string) string {
	t.Helper()
	request := map[string]any{"id": id}
	if len(permissions) > 0 {
		request["claims"] = ACL(permissions...)
	}
	return Want(t, a.Call(t, http.MethodPost, MQTTPath, rest, JSON(request)), http.StatusOK)
}

// Token goes from a tenant's API key to an MQTT token.
func (a API) Token(t testing.TB, tenant, id string, permissions ...string) string {
	t.Helper()
	return a.MQTT(t, a.REST(t, tenant), id, permissions...)
}

// Want requires a status, and returns the body.
func Want(t testing.TB, reply localcluster.Reply, status int) string {
	t.Helper()
	if reply.Status != status {
		t.Fatalf("the answer is %d %.300s, want %d", reply.Status, reply.Body, status)
	}
	return reply.Body
}

// Client is a paho client that does not reconnect.
type Client struct {
	t        testing.TB
	paho     paho.Client
	messages chan paho.Message
	lost     chan struct{}
}

// Connect connects to a broker's URL, such as tcp://host:port. secure may be nil.
func Connect(t testing.TB, broker, token string, secure *tls.Config) *Client {
	t.Helper()
	c := &Client{t: t, messages: make(chan paho.Message, 100), lost: make(chan struct{})}
	c.paho = paho.NewClient(paho.NewClientOptions().AddBroker(broker).SetClientID("ignored").SetUsername("ignored").SetPassword(token).
		SetProtocolVersion(4).SetTLSConfig(secure).SetAutoReconnect(false).SetKeepAlive(10 * time.Minute).
		SetConnectionLostHandler(func(paho.Client, error) { close(c.lost) }))
	c.finish(c.paho.Connect())
	t.Cleanup(func() { c.paho.Disconnect(0) })
	return c
}

func (c *Client) finish(step paho.Token) {
	c.t.Helper()
	if !step.WaitTimeout(testutil.Patience) || step.Error() != nil {
		c.t.Fatalf("%T did not succeed: %v", step, step.Error())
	}
}

// Publish waits for the PUBACK.
func (c *Client) Publish(topic, payload string, retain bool) {
	c.t.Helper()
	c.finish(c.paho.Publish(topic, 1, retain, payload))
}

// Subscribe waits for the SUBACK.
func (c *Client) Subscribe(filter string) {
	c.t.Helper()
	c.finish(c.paho.Subscribe(filter, 1, func(_ paho.Client, m paho.Message) { c.messages <- m }))
}

// Expect requires the next message.
func (c *Client) Expect(topic, payload string, retained bool) {
	c.t.Helper()
	select {
	case m := <-c.messages:
		if m.Topic() != topic || string(m.Payload()) != payload || m.Retained() != retained {
			c.t.Fatalf("got %s %.60q, retained %v; want %s %.60q, retained %v", m.Topic(), m.Payload(), m.Retained(), topic, payload, retained)
		}
	case <-time.After(testutil.Patience):
		c.t.Fatalf("no message came on %s", topic)
	}
}

// AwaitClosed waits for the broker to end the connection.
func (c *Client) AwaitClosed() {
	c.t.Helper()
	select {
	case <-c.lost:
	case <-time.After(testutil.Patience):
		c.t.Fatal("the connection stays open")
	}
}
