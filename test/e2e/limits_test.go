package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func TestSilentStrangersKeepNeitherPortFromOthers(t *testing.T) {
	n := testnode.Start(t, 1, testnode.Settings+"maxConnections: 16\nheaderTimeout: 2s\nidleTimeout: 2s\n").Nodes[0]
	sender := grant(t, "amy", n)
	var silent []net.Conn
	for i := range 32 {
		conn, err := net.Dial("tcp", []string{n.Listen, n.Admin}[i%2])
		testnode.Must(t, err)
		defer conn.Close()
		fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n", []string{"OPTIONS *", "POST /api/keys", "GET /healthz"}[i%3])
		silent = append(silent, conn)
	}
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		for _, conn := range silent {
			_, _ = io.Copy(io.Discard, conn)
		}
	}()
	select {
	case <-closed:
	case <-testnode.Context(t).Done():
		t.Fatal("a connection is still open")
	}
	testutil.Until(t, "the sender is served", func() bool { return n.Send(testnode.Context(t), sender, "x").Status == http.StatusOK })
}

func TestATrustedProxyGivesTheAddressAndNoDN(t *testing.T) {
	settings := "receive: {trustedProxies: [127.0.0.1], authenticationRequired: false}\naggregator: {aggregationFrequency: 50ms}"
	n := testnode.Start(t, 1, settings).Nodes[0]
	file, sender := localcluster.DNIdentity("payroll")
	mirrorFile(t, []*localcluster.Node{n}, "payroll.json", "%s", file)
	sender["X-Forwarded-For"] = "192.0.2.7"
	m := delivered(t, n, accepted(t, n, sender, "x"), "x").Meta
	if m.Get("RemoteAddress") != "192.0.2.7" || m.Get("RemoteDN")+m.Get("AccountId") != "" {
		t.Errorf("the meta is:\n%s", m.Encode())
	}
}

func TestAFirstStartIsReadyOnlyWithItsFilesInForce(t *testing.T) {
	c, err := localcluster.New(testnode.Binary(), t.TempDir(), 1, testnode.Settings)
	t.Cleanup(c.Close)
	testnode.Must(t, err)
	n := c.Nodes[0]
	var last localcluster.Headers
	for i := range 300 {
		name := fmt.Sprintf("sender%03d", i)
		file, sender := localcluster.DNIdentity(name)
		testnode.Must(t, n.Drop(name+".json", file))
		last = sender
	}
	testnode.Must(t, c.Start(testnode.Context(t)))
	accepted(t, n, last, "x")
}

func TestOnlyASenderWithSomePermissionIsAskedForItsZip(t *testing.T) {
	nodes := testnode.Start(t, 1, testnode.Settings+"  authorizer: authority\n").Nodes
	mirrorFile(t, nodes, "authority.json", `{"groups": {"team": ["bob"]}, "permissions": [
		{"action": "put", "entity": "OTHER", "user": ["amy", "team"]}, {"action": "get", "entity": "*", "user": "cat"}]}`)
	for name, asked := range map[string]bool{"amy": true, "bob": true, "cat": false, "team": false, "dan": false} {
		file, sender := localcluster.DNIdentity(name)
		mirrorFile(t, nodes, name+".json", "%s", file)
		testnode.Everywhere(t, nodes, sender, http.StatusForbidden)
		sender["Compression"] = "ZIP"
		upload, err := nodes[0].Open(testnode.Context(t), sender, "x")
		if (err == nil) != asked {
			t.Errorf("%s: %v", name, err)
		}
		if err == nil {
			upload.Finish()
		}
	}
}

func TestAnOperatorRevokedInTheMiddleOfABodyChangesNothing(t *testing.T) {
	nodes := testnode.Start(t, 1, testnode.Settings).Nodes
	n, login := nodes[0], basicLogin("olga", "pw")
	mirrorFile(t, nodes, "operators.json", `{"users": [{"username": "olga", "password": %q, "authorities": ["FEEDGATE_ADMIN"]}]}`, hashOfPassword(t, "pw"))
	whoami := func(status int) {
		testutil.Until(t, fmt.Sprint("whoami answers ", status), func() bool {
			return localcluster.Get(testnode.Context(t), "http://"+n.Admin+"/api/whoami", login).Status == status
		})
	}
	whoami(http.StatusOK)
	file, _ := localcluster.DNIdentity("late")
	conn, err := net.Dial("tcp", n.Admin)
	testnode.Must(t, err)
	defer conn.Close()
	replies := bufio.NewReader(conn)
	expect := func(status int) {
		reply, err := http.ReadResponse(replies, nil)
		testnode.Must(t, err)
		defer reply.Body.Close()
		if reply.StatusCode != status {
			t.Fatalf("got %d, want %d", reply.StatusCode, status)
		}
	}
	fmt.Fprintf(conn, "PUT /api/files/late.json HTTP/1.1\r\nHost: x\r\nAuthorization: %s\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n",
		login["Authorization"], len(file))
	expect(http.StatusContinue)
	testnode.Must(t, n.Delete("operators.json"))
	whoami(http.StatusUnauthorized)
	fmt.Fprintf(conn, "%s", file)
	expect(http.StatusUnauthorized)
}
