package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"feedgate/admin"
	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func TestAReloadChangesARunningNodeAndABadFileChangesNothing(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, strings.Replace(testnode.Settings, "50ms", "1h", 1)).Nodes[0]
	sender, archive, pid := grant(t, "a", n), t.TempDir(), n.PID()
	write := func(text string) { testnode.Must(t, os.WriteFile(n.ConfigFile, []byte(text), 0o600)) }
	waiting := accepted(t, n, sender, "waiting")

	write(testnode.Settings + "  maxRequestSize: 100\nlog: {level: warn}\nrequestMemory: 64MiB\nforwardFileDestinations: [{name: archive, path: " + archive + "}]")
	n.Signal(syscall.SIGHUP)
	testutil.Until(t, "the log names what needs a restart", func() bool { return strings.Contains(n.Log(), "settings=[requestMemory]") })
	delivered(t, n, waiting, "waiting")
	tooLarge := func() {
		t.Helper()
		if reply := n.Send(t.Context(), sender, strings.Repeat("x", 101)); reply.Status != http.StatusRequestEntityTooLarge {
			t.Errorf("over the new limit: %d", reply.Status)
		}
	}
	tooLarge()
	contains(t, "status", testnode.Run(t, n, "status", "--check"), "n1 needs a restart for its settings requestMemory", "archive")

	for text, cause := range map[string]string{
		"receive: {maxRequestSise: 1G}": "line 1",
		"":                              "empty",
		"forwardHttpDestinations: [{name: s, forwardUrl: 'https://127.0.0.1:1/', tlsCa: /absent.pem}]": "absent.pem",
	} {
		write(text)
		if result := testnode.Try(t, n, "", "reload"); !result.Failed || !strings.Contains(result.Out, cause) {
			t.Errorf("%q gives %+v", text, result)
		}
		tooLarge()
	}
	write("receive: {maxRequestSise: 1G}\nnodeName: n1")
	if beside := testnode.Try(t, n, "", "status", "--config", n.ConfigFile); strings.Count(beside.Err, "maxRequestSise") != 1 {
		t.Errorf("given the misspelt file, status says %+v", beside)
	} else {
		contains(t, "status", beside.Out, "has problems", "were not reloaded")
	}
	for _, locating := range []string{"adminListn: '127.0.0.1:1'", "admin: {tlsCrt: node.pem}"} {
		write(locating + "\nnodeName: n1")
		if result := testnode.Try(t, n, "", "health", "--config", n.ConfigFile); !result.Failed || !strings.Contains(result.Err, "unknown setting") {
			t.Errorf("with %s, health says %+v", locating, result)
		}
	}
	if piped := testnode.Try(t, n, "nodeName: n1", "health", "--config", "/dev/stdin"); piped.Failed {
		t.Errorf("with settings from a pipe, health says %+v", piped)
	}
	receipt := accepted(t, n, sender, "to both")
	delivered(t, &localcluster.Node{Output: archive}, receipt, "to both")

	write("{}")
	contains(t, "the reload", testnode.Run(t, n, "reload"), "receive.allowedCertificateProviders")
	refused(t, n, sender, http.StatusUnauthorized)
	if n.PID() != pid || !n.Running() {
		t.Error("the process has gone")
	}
}

func TestReloadsCountWhatIsSetAsideOnce(t *testing.T) {
	t.Parallel()
	refusing := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Stroom-Status", "110")
		w.WriteHeader(http.StatusNotAcceptable)
	}))
	defer refusing.Close()
	settings := testnode.Settings + "forwardHttpDestinations: [{name: stroom, forwardUrl: '" + refusing.URL + "'}]"
	n := testnode.Start(t, 1, settings).Nodes[0]
	a := adminOf(t, n)
	accepted(t, n, grant(t, "a", n), "refused")
	testutil.Until(t, "the item is set aside", func() bool {
		return adminReply[admin.Status](a, "GET /api/status", "").Destinations[1].FailedItems == 1
	})
	for _, frequency := range []string{"51ms", "52ms"} {
		testnode.Must(t, os.WriteFile(n.ConfigFile, []byte(strings.Replace(settings, "50ms", frequency, 1)), 0o600))
		testnode.Run(t, n, "reload")
	}
	testnode.Run(t, n, "failed", "discard", "--destination", "stroom")
	testutil.Until(t, "the spool counts nothing", func() bool { return adminReply[admin.Status](a, "GET /api/status", "").Spool.UsedBytes == 0 })
}

func TestReloadsUnderTrafficLoseNothing(t *testing.T) {
	t.Parallel()
	c := testnode.Start(t, 2, testnode.Settings)
	sender, extra := grant(t, "a", c.Nodes...), t.TempDir()
	var receipts []string
	var sending sync.WaitGroup
	stop := make(chan struct{})
	sending.Go(func() {
		for i := 0; i < 3000; i++ {
			select {
			case <-stop:
				return
			default:
			}
			reply := c.Nodes[0].Send(t.Context(), sender, "x")
			if receipts = append(receipts, reply.Body); reply.Status != http.StatusOK {
				t.Errorf("during a reload: %d %s", reply.Status, reply.Body)
			}
		}
	})
	for i := range 6 {
		text := strings.Replace(testnode.Settings, "50ms", fmt.Sprintf("%dms, groupBy: [G%d]", 20+i, i%2), 1)
		if i%3 == 1 {
			text += "forwardFileDestinations: [{name: extra, path: " + filepath.Join(extra, "out") + "}]"
		}
		testnode.Must(t, os.WriteFile(c.ConfigFile, []byte(text), 0o600))
		testnode.Run(t, c.Nodes[1], "reload", "--node", "n1")
	}
	close(stop)
	sending.Wait()
	testutil.Until(t, "every receipt is delivered", func() bool {
		seen := map[string]bool{}
		_ = localcluster.EachDelivered(c.Nodes[0].Output, func(item localcluster.Item) { seen[item.Meta.Get("ReceiptId")] = true })
		return len(seen) == len(receipts)
	})
}
