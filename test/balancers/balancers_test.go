//go:build balancers

// Package balancers runs the configurations of docs/load-balancers.md, with nginx and HAProxy, in front of a real node.
package balancers

import (
	"bytes"
	"crypto/tls"
	"crypto/x509/pkix"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"feedgate/internal/loopback"
	"feedgate/node/localcluster"
	"feedgate/test/testcert"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func TestMain(m *testing.M) { testnode.Main(m) }

// client is where senders come from, so that a node can tell them from the balancer.
const client = "127.0.0.9"

func TestTheManualsConfigurations(t *testing.T) {
	page, err := os.ReadFile("../../docs/load-balancers.md")
	testnode.Must(t, err)
	settings, run := "", 0
	for _, block := range regexp.MustCompile("(?s)```(yaml|nginx|haproxy)\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		if block[1] == "yaml" {
			settings = block[2]
			continue
		}
		t.Run(block[1], func(t *testing.T) { try(t, settings, block[1], block[2]) })
		run++
	}
	if run != 4 {
		t.Errorf("the page has %d configurations", run)
	}
}

func reserve(t *testing.T) string {
	address, release, err := loopback.Reserve()
	testnode.Must(t, err)
	t.Cleanup(release)
	return address
}

// try leaves two of the three nodes down.
func try(t *testing.T, settings, balancer, config string) {
	dir, ca := t.TempDir(), testcert.NewCA(t)
	server := ca.Server(t)
	for name, file := range map[string]string{"server.pem": server.CertFile, "server.pem.key": server.KeyFile, "senders-ca.pem": ca.CertFile} {
		testnode.Must(t, os.Symlink(file, filepath.Join(dir, name)))
	}
	here := strings.NewReplacer("/etc/tls", dir, "10.0.0.10", "127.0.0.1")
	n := testnode.Start(t, 1, here.Replace(settings)+"aggregator: {aggregationFrequency: 50ms}").Nodes[0]
	front := reserve(t)
	startBalancer(t, dir, balancer, strings.NewReplacer(
		"0.0.0.0:443", front, "10.0.0.1:8090", reserve(t), "10.0.0.2:8090", n.Listen, "10.0.0.3:8090", reserve(t),
	).Replace(here.Replace(config)))

	subject := pkix.Name{Organization: []string{"Acme, Zoë & Co"}, CommonName: "sender"}
	cert := ca.Client(t, subject)
	name := testnode.Run(t, n, "dn", "add", "--owner", "1000", cert.CertFile)
	key := localcluster.Bearer(testnode.Run(t, n, "key", "new", "--owner", "2000", "--algorithm", "bcrypt"))
	forged := localcluster.Headers{"X-SSL-CLIENT-S-DN": name, "X-SSL-Client-Verify": "SUCCESS", "X-Forwarded-For": "192.0.2.1"}
	for owner, sender := range map[string]func() (int, string){
		"1000": func() (int, string) { return send(t, front, ca.ClientConfig(cert), forged) },
		"2000": func() (int, string) { return send(t, front, ca.ClientConfig(), key) },
	} {
		var id string
		testutil.Until(t, owner+" is accepted", func() bool {
			status, body := sender()
			id = strings.TrimSpace(body)
			return status == http.StatusOK
		})
		item, err := n.AwaitDelivered(testnode.Context(t), id)
		testnode.Must(t, err)
		expiry := map[string]string{"1000": cert.TLS.Leaf.NotAfter.Format("2006-01-02T15:04:05.000Z")}[owner]
		if m := item.Meta; m.Get("AccountId") != owner || m.Get("RemoteAddress") != client || m.Get("RemoteCertExpiry") != expiry ||
			m.Get("My_Key") != "kept" || bytes.Contains(bytes.ToLower(m.Encode()), []byte("x-ssl")) {
			t.Errorf("meta:\n%s", m.Encode())
		}
	}
	if status, body := send(t, front, ca.ClientConfig(), forged); status != http.StatusUnauthorized {
		t.Errorf("a client's own DN header: %d %s", status, body)
	}
	if status, body := send(t, front, ca.ClientConfig(testcert.NewCA(t).Client(t, subject)), nil); status == http.StatusOK {
		t.Errorf("a certificate of another authority: %s", body)
	}
}

func startBalancer(t *testing.T, dir, balancer, config string) {
	file := filepath.Join(dir, "balancer.conf")
	command := exec.Command("haproxy", "-db", "-f", file)
	if balancer == "nginx" {
		own := "http {\naccess_log off;\n"
		for _, kind := range []string{"client_body", "proxy", "fastcgi", "scgi", "uwsgi"} {
			own += fmt.Sprintf("%s_temp_path %s/%[1]s;\n", kind, dir)
		}
		config = strings.Replace(config, "http {", own, 1)
		command = exec.Command("nginx", "-e", "stderr", "-c", file, "-g", "daemon off; master_process off; pid "+dir+"/pid;")
	}
	_, log := testutil.NewLogger(t)
	command.Stdout, command.Stderr = log, log
	testutil.Must(t, os.WriteFile(file, []byte(config), 0o600), command.Start())
	t.Cleanup(func() {
		_ = command.Process.Kill()
		_ = command.Wait()
	})
}

// send returns the status 0 if there is no answer.
func send(t *testing.T, address string, secure *tls.Config, headers localcluster.Headers) (status int, body string) {
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(client)}, Timeout: time.Minute}
	request, err := http.NewRequestWithContext(testnode.Context(t), http.MethodPost, "https://"+address+"/datafeed", strings.NewReader("data"))
	testnode.Must(t, err)
	request.Header = http.Header{"Feed": {"TEST"}, "My_Key": {"kept"}}
	for key, value := range headers {
		request.Header.Set(key, value)
	}
	response, err := (&http.Transport{DialContext: dialer.DialContext, TLSClientConfig: secure, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}
