package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/dshtest"
	"feedgate/test/stomptest"
	"feedgate/test/testcert"
	"feedgate/test/testcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

// deviceNode is a node with its addresses for devices.
type deviceNode struct {
	*localcluster.Node
	api  dshtest.API
	mqtt string
}

// startForDevices starts nodes with messaging on. The last one has HTTPS, and so MQTT over TLS.
// more continues the messaging section.
func startForDevices(t *testing.T, size int, ca *testcert.CA, more string) (nodes []deviceNode) {
	t.Helper()
	c := testnode.New(t, size, "")
	for _, n := range c.Nodes {
		node := deviceNode{n, dshtest.API("http://" + n.Listen), testcluster.Address(t)}
		n.ConfigFile, nodes = filepath.Join(n.Home, "feedgate.yml"), append(nodes, node)
		settings := fmt.Sprintf("%smessaging:\n  enabled: true\n  minFreeSpace: 0\n  routeListen: %s\n  mqttListen: %s\n%s",
			testnode.Settings, testcluster.Address(t), node.mqtt, more)
		testnode.Must(t, os.WriteFile(n.ConfigFile, []byte(settings), 0o600))
	}
	cert := ca.Server(t)
	nodes[size-1].Flags = []string{"--tls-cert", cert.CertFile, "--tls-key", cert.KeyFile}
	testnode.Must(t, c.Start(testnode.Context(t)))
	for _, n := range nodes {
		testutil.Until(t, n.Name+" has messaging", func() bool {
			return strings.Contains(localcluster.Get(t.Context(), "http://"+n.Admin+"/metrics").Body, "\nfeedgate_messaging_ready 1\n")
		})
	}
	return nodes
}

func TestDevicesUseAnyNode(t *testing.T) {
	ca := testcert.NewCA(t)
	nodes := startForDevices(t, 3, ca, "  topicFeeds: [{topic: meters, feed: METERS}]\n")
	a, b, secure := nodes[0], nodes[1], nodes[2]
	all := []*localcluster.Node{a.Node, b.Node, secure.Node}
	sessionKey, public := newRSAKey(t)
	mirrorFile(t, all, "acme.json", "%s", dshtest.File("acme", "both meters site/#"))
	mirrorFile(t, all, "tbwg.json", `{"users": [{"username": "amy", "password": %q, "authorities": ["TB_ALLOW_READ", "TB_ALLOW_WRITE"]}],
		"apiKeys": [{"name": "key", "key": "a secret of fair length", "user": "amy"}, {"name": "session", "key": %q, "user": "amy"}]}`,
		hashOfPassword(t, "pw"), public)

	t.Log("tokens from two nodes open MQTT on each, and STOMP takes a key, a session or a token")
	rest := a.api.REST(t, "acme")
	token := func(id string) string { return b.api.MQTT(t, rest, id) }
	pump := dshtest.Connect(t, "tls://"+secure.mqtt, token("pump"), ca.ClientConfig())
	screen := dshtest.Connect(t, "tcp://"+a.mqtt, token("screen"), nil)
	browser := dshtest.Connect(t, "wss://"+secure.Listen+"/mqtt", token("browser"), ca.ClientConfig())
	screen.Subscribe("/tt/meters/site/#")
	browser.Subscribe("/tt/meters/site/+")
	browser.Publish("/tt/meters/site/0", "after the retained values", false)
	screen.Expect("/tt/meters/site/0", "after the retained values", false)
	browser.Expect("/tt/meters/site/0", "after the retained values", false)
	login, access := sessionLogin(t, a.Node, b.Node, "session", sessionKey, http.StatusOK), oauthLogin(t, a.Node, "web", "amy", "pw").Access
	signature := deltixSignature(login.secret, "CONNECTX-Deltix-Nonce=1&X-Deltix-Session-Id="+login.id)
	var monitors []*stomptest.Client
	for _, credential := range []string{
		stomptest.KeyHeaders("key", "a secret of fair length"), "authorization:" + access,
		"X-Deltix-Session-Id:" + login.id + "\nX-Deltix-Nonce:1\nX-Deltix-Signature:" + signature,
	} {
		monitor := stomptest.Connect(t, string(b.api), credential)
		monitor.Do("SUBSCRIBE\nid:1\ndestination:/user/topic/monitor/meters", "")
		monitors = append(monitors, monitor)
	}

	t.Log("a message crosses nodes and protocols, and reaches a feed with its sender")
	pump.Publish("/tt/meters/site/4", "12.5", true)
	screen.Expect("/tt/meters/site/4", "12.5", false)
	browser.Expect("/tt/meters/site/4", "12.5", false)
	for _, monitor := range monitors {
		contains(t, "the STOMP message", monitor.Expect("MESSAGE", "path:/tt/meters/site/4"), "12.5")
	}
	const value = "/data/v0/single/tt/meters/site/4"
	contains(t, "the retained value", dshtest.Want(t, b.api.Call(t, "GET", value, token("web"), ""), http.StatusOK), "12.5")
	contains(t, "the streams", dshtest.Want(t, a.api.Call(t, "GET", "/api/v0/streams", access, ""), http.StatusOK), `"meters"`)
	testutil.Until(t, "the reading is delivered as the pump's", func() (found bool) {
		for _, n := range all {
			testnode.Must(t, localcluster.EachDelivered(n.Output, func(item localcluster.Item) {
				found = found || string(item.Data) == "12.5" && item.Meta.Get("UploadUserId") == "pump" && item.Meta.Get("AccountId") == "acme"
			}))
		}
		return found
	})

	t.Log("no token works as another kind")
	for _, other := range []string{rest, token("web")} {
		refused(t, a.Node, localcluster.Bearer(other), http.StatusUnauthorized)
		dshtest.Want(t, dshtest.API("http://"+a.Admin).Call(t, "GET", "/api/topics", other, ""), http.StatusUnauthorized)
		c := stomptest.Dial(t, string(a.api), nil)
		c.Send("CONNECT\nauthorization:"+other, "")
		c.ExpectError("401")
	}
	dshtest.Want(t, a.api.Call(t, "GET", value, access, ""), http.StatusUnauthorized)

	t.Log("a client id moves to another node")
	moved := dshtest.Connect(t, "tcp://"+b.mqtt, token("pump"), nil)
	pump.AwaitClosed()

	t.Log("a file changed on one node closes idle connections on the others")
	testnode.Must(t, b.Drop("acme.json", dshtest.File("acme", "both meters site/4")))
	screen.AwaitClosed()
	browser.AwaitClosed()
	moved.Publish("/tt/meters/site/4", "13", false)
	testnode.Must(t, a.Delete("acme.json"))
	moved.AwaitClosed()

	t.Log("a node stops with sockets open")
	monitors[0].Expect("MESSAGE")
	testnode.Must(t, b.Stop(testnode.Context(t)))
	monitors[0].ExpectError("503")
	for _, n := range all {
		if strings.Contains(n.Log(), dshtest.Key("acme")) || strings.Contains(n.Log(), "eyJ") {
			t.Errorf("the log of %s holds a credential", n.Name)
		}
	}
}

func TestDeviceRoutesSayHowToTurnMessagingOn(t *testing.T) {
	address := testcluster.Address(t)
	n := testnode.Start(t, 1, "messaging: {mqttListen: '"+address+"'}").Nodes[0]
	for _, path := range []string{dshtest.RESTPath, dshtest.MQTTPath, "/data/v0/single/tt/a/b", "/data/v0/multi", "/mqtt", "/stomp/v0", "/api/v0/streams"} {
		reply := localcluster.Get(t.Context(), "http://"+n.Listen+path)
		contains(t, path, dshtest.Want(t, reply, http.StatusNotImplemented), "messaging.enabled")
	}
	listener, err := net.Listen("tcp", address) // it is free
	testnode.Must(t, err)
	testnode.Must(t, listener.Close())
}
