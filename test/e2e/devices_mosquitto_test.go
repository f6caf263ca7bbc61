//go:build mosquitto

package e2e

import (
	"bufio"
	"net"
	"os/exec"
	"strings"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/dshtest"
	"feedgate/test/testcert"
	"feedgate/test/testnode"
)

func TestMosquittoClientsPublishAndSubscribe(t *testing.T) {
	ca := testcert.NewCA(t)
	nodes := startForDevices(t, 3, ca, "")
	a, b, secure := nodes[0], nodes[1], nodes[2]
	mirrorFile(t, []*localcluster.Node{a.Node, b.Node, secure.Node}, "acme.json", "%s", dshtest.File("acme", "both meters site/#"))
	client := func(program string, n deviceNode, token string, args ...string) *exec.Cmd {
		host, port, _ := net.SplitHostPort(n.mqtt)
		if n == secure {
			args = append(args, "--cafile", ca.CertFile)
		}
		return exec.CommandContext(testnode.Context(t), program, append([]string{"-h", host, "-p", port, "-u", "any", "-P", token}, args...)...)
	}
	pump := b.api.Token(t, "acme", "pump")
	publish := func(n deviceNode, args ...string) {
		t.Helper()
		if out, err := client("mosquitto_pub", n, pump, args...).CombinedOutput(); err != nil || len(out) > 0 {
			t.Fatalf("mosquitto_pub %v: %v %s", args, err, out)
		}
	}
	publish(secure, "-t", "/tt/meters/site/4", "-m", "kept", "-q", "1", "-r")

	subscriber := client("mosquitto_sub", a, b.api.Token(t, "acme", "screen"), "-t", "/tt/meters/site/#", "-q", "1", "-C", "3", "-F", "%r %t %p")
	out, err := subscriber.StdoutPipe()
	testnode.Must(t, err)
	testnode.Must(t, subscriber.Start())
	lines := bufio.NewScanner(out)
	expect := func(want string) {
		t.Helper()
		if lines.Scan(); lines.Text() != want {
			t.Fatalf("mosquitto_sub printed %q, want %q", lines.Text(), want)
		}
	}
	expect("1 /tt/meters/site/4 kept")
	publish(b, "-t", "/tt/meters/site/5", "-m", "at most once")
	expect("0 /tt/meters/site/5 at most once")

	for _, c := range []struct {
		token, says string
		args        []string
	}{
		{pump, "connection was lost", []string{"-t", "/tt/meters/depot/1"}},
		{"wrong", "not authorised", []string{"-t", "/tt/meters/site/1"}},
		{pump, "protocol version", []string{"-t", "/tt/meters/site/1", "-V", "5"}},
	} {
		said, _ := client("mosquitto_pub", b, c.token, append(c.args, "-q", "1", "-m", "refused")...).CombinedOutput()
		contains(t, "mosquitto_pub's complaint", strings.ToLower(string(said)), c.says)
	}
	publish(b, "-t", "/tt/meters/site/6", "-m", "old client", "-q", "1", "-V", "31")
	expect("0 /tt/meters/site/6 old client")
	testnode.Must(t, subscriber.Wait())

	t.Log("what a client sends faster than the rate, and then leaves, arrives in order ahead of its next connection's")
	publish(b, "-t", "/tt/meters/site/7", "-m", "ready", "-q", "1", "-r")
	subscriber = client("mosquitto_sub", a, b.api.Token(t, "acme", "screen"), "-t", "/tt/meters/site/7", "-C", "32")
	out, err = subscriber.StdoutPipe()
	testnode.Must(t, err)
	testnode.Must(t, subscriber.Start())
	lines = bufio.NewScanner(out)
	expect("ready")
	publish(b, "-t", "/tt/meters/site/7", "-m", "burst", "--repeat", "30")
	publish(secure, "-t", "/tt/meters/site/7", "-m", "last", "-q", "1")
	for range 30 {
		expect("burst")
	}
	expect("last")
	testnode.Must(t, subscriber.Wait())
}
