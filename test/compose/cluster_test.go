//go:build docker

package compose

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"feedgate/admin"
	"feedgate/admin/client"
	"feedgate/cluster/secret"
	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

const (
	script = "../../scripts/compose-cluster"
	runDir = "../../docker/run"
)

// node is a service's name, which is also its node name.
type node string

func nodes() []node { return []node{"node1", "node2", "node3"} }

func project() string { return os.Getenv("FEEDGATE_COMPOSE_PROJECT") }

func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	command, remarks := exec.Command(program, args...), &strings.Builder{}
	command.Stderr = remarks
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s%s", program, args, err, out, remarks)
	}
	return strings.TrimSpace(string(out))
}

func (n node) container(t *testing.T) string {
	t.Helper()
	id := output(t, "docker", "ps", "--all", "--quiet",
		"--filter", "label=com.docker.compose.project="+project(), "--filter", "label=com.docker.compose.service="+string(n))
	if id == "" {
		t.Fatalf("%s has no container; run scripts/compose-cluster up", n)
	}
	return id
}

func (n node) inspect(t *testing.T, format string) string {
	t.Helper()
	return output(t, "docker", "inspect", "--format", format, n.container(t))
}

func (n node) address(t *testing.T) string {
	t.Helper()
	return n.inspect(t, "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}")
}

// status is empty if the node does not answer.
func (n node) status(t *testing.T) (status admin.Status) {
	t.Helper()
	keys, err := secret.Load(filepath.Join(runDir, "settings", "secret"))
	testnode.Must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
	defer cancel()
	port := os.Getenv("FEEDGATE_COMPOSE_ADMIN" + strings.TrimPrefix(string(n), "node"))
	_ = client.Client{URL: "http://127.0.0.1:" + port, Token: keys.AdminToken()}.Call(ctx, http.MethodGet, "/api/status", nil, &status)
	return status
}

// path is a file of the node's identities directory, on the host.
func (n node) path(file string) string { return filepath.Join(runDir, string(n), "identities", file) }

func awaitFile(t *testing.T, on []node, file string, present bool) {
	t.Helper()
	for _, n := range on {
		testutil.Until(t, string(n)+" has followed the change to "+file, func() bool {
			_, err := os.ReadFile(n.path(file))
			return present && err == nil || !present && os.IsNotExist(err)
		})
	}
}

func awaitLeader(t *testing.T) (leader node) {
	t.Helper()
	testutil.Until(t, "a node leads", func() bool {
		for _, n := range nodes() {
			if n.status(t).Role == "leader" {
				leader = n
			}
		}
		return leader != ""
	})
	return leader
}

// awaitDelivered returns the items with these receipt ids, from the nodes' output directories on the host.
func awaitDelivered(t *testing.T, receipts ...string) map[string]localcluster.Item {
	t.Helper()
	items := map[string]localcluster.Item{}
	testutil.Until(t, "every receipt is delivered", func() bool {
		for _, n := range nodes() {
			testnode.Must(t, localcluster.EachDelivered(filepath.Join(runDir, string(n), "received"), func(item localcluster.Item) {
				items[item.Meta.Get("ReceiptId")] = item
			}))
		}
		return !slices.ContainsFunc(receipts, func(id string) bool { return items[id].Zip == "" })
	})
	return items
}

// sender posts through nginx.
type sender struct {
	client  *http.Client
	headers localcluster.Headers
}

func newSender(t *testing.T, withCertificate bool, headers localcluster.Headers) sender {
	t.Helper()
	authority, err := os.ReadFile(filepath.Join(runDir, "tls", "ca.crt"))
	testnode.Must(t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(authority)
	if withCertificate {
		pair, err := tls.LoadX509KeyPair(filepath.Join(runDir, "tls", "smoke.crt"), filepath.Join(runDir, "tls", "smoke.key"))
		testnode.Must(t, err)
		config.Certificates = []tls.Certificate{pair}
	}
	transport := &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}
	return sender{&http.Client{Transport: transport, Timeout: testutil.Patience}, headers}
}

// send makes one request, and never repeats it. The status is 0 if there was no answer.
func (s sender) send(data string) (status int, body string) {
	request, err := http.NewRequest(http.MethodPost, throughNginx("/datafeed"), strings.NewReader(data))
	if err != nil {
		return 0, err.Error()
	}
	request.Header.Set("Feed", "SMOKE")
	for name, value := range s.headers {
		request.Header.Set(name, value)
	}
	response, err := s.client.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, strings.TrimSpace(string(text))
}

// awaitAccepted sends until each of the nodes has accepted a request. A receipt id ends with the node's name.
func (s sender) awaitAccepted(t *testing.T, by ...node) {
	t.Helper()
	for _, n := range by {
		testutil.Until(t, string(n)+" accepts the sender through nginx", func() bool {
			status, receipt := s.send("")
			return status == http.StatusOK && strings.HasSuffix(receipt, "_"+string(n))
		})
	}
}

// expectRefused sends often enough to reach every node.
func (s sender) expectRefused(t *testing.T) {
	t.Helper()
	for range 30 {
		if status, body := s.send(""); status != http.StatusUnauthorized {
			t.Fatalf("got %d %s, want 401", status, body)
		}
	}
}

// expectDeliveredAs sends data, and finds it delivered under the owner's name.
func (s sender) expectDeliveredAs(t *testing.T, owner string) {
	t.Helper()
	data := strings.Repeat(t.Name()+"\n", 40_000) // more than nginx takes by default
	status, receipt := s.send(data)
	if status != http.StatusOK {
		t.Fatalf("got %d %s, want 200", status, receipt)
	}
	if item := awaitDelivered(t, receipt)[receipt]; string(item.Data) != data || item.Meta.Get("AccountId") != owner {
		t.Fatalf("delivered %d bytes as %q, want %d as %q", len(item.Data), item.Meta.Get("AccountId"), len(data), owner)
	}
}
