package e2e

import (
	"crypto/x509/pkix"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/testcert"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func TestOneFeedgateForwardsToAnotherOverTLS(t *testing.T) {
	t.Parallel()
	ca := testcert.NewCA(t)
	server, client := ca.Server(t), ca.Client(t, pkix.Name{CommonName: "edge"})
	central := testnode.New(t, 1, testnode.Settings+"  trustedForwarders: [edge]\n").Nodes[0]
	central.Flags = []string{"--node-name", "central", "--tls-cert", server.CertFile, "--tls-key", server.KeyFile, "--tls-client-ca", ca.CertFile}
	testnode.Run(t, central, "dn", "add", "--owner", "edge", client.CertFile)

	edge := testnode.Start(t, 1, testnode.Settings+fmt.Sprintf(
		"forwardHttpDestinations: [{name: central, forwardUrl: 'https://%s/stroom/datafeed', tlsCa: %q, tlsCert: %q, tlsKey: %q, maxRetryDelay: 1s}]",
		central.Listen, ca.CertFile, client.CertFile, client.KeyFile)).Nodes[0]
	sender := grant(t, "acme", edge)
	sender["Type"], sender["Note"] = "Raw Events", "café: a, b"
	sent := map[string]string{}
	for _, data := range []string{"small", strings.Repeat("\x00\xff large\r\n", 300_000)} {
		receipt := accepted(t, edge, sender, data)
		sent[receipt] = data
		delivered(t, edge, receipt, data) // the directory is not held up by the destination that is down
	}
	testnode.Must(t, central.Start())

	for receipt, data := range sent {
		var there localcluster.Item
		testutil.Until(t, "central has "+receipt, func() bool {
			testnode.Must(t, localcluster.EachDelivered(central.Output, func(item localcluster.Item) {
				if strings.HasPrefix(item.Meta.Get("ReceiptIdPath"), receipt+",") {
					there = item
				}
			}))
			return there.Zip != ""
		})
		if string(there.Data) != data {
			t.Fatalf("%s arrived with other bytes", receipt)
		}
		for key, want := range delivered(t, edge, receipt, data).Meta.All() {
			got := there.Meta.Get(key)
			switch key {
			case "ReceiptIdPath", "ReceivedPath", "ReceivedTimeHistory":
				if !strings.HasPrefix(got, want+",") {
					t.Errorf("%s is %q, want one more hop after %q", key, got, want)
				}
			case "ReceiptId", "ReceivedTime": // each hop's own
			default:
				if got != want {
					t.Errorf("%s is %q at central, and %q at the edge", key, got, want)
				}
			}
		}
	}
}

func TestRefusedDataIsSetAsideBlocksADrainAndIsRetried(t *testing.T) {
	t.Parallel()
	var open atomic.Bool
	var taken atomic.Int32
	stroom := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		if open.Load() {
			taken.Add(1)
			return
		}
		w.Header().Set("Stroom-Status", "110")
		http.Error(w, "feed not receiving", http.StatusNotAcceptable)
	}))
	defer stroom.Close()
	n := testnode.Start(t, 1, testnode.Settings+"forwardHttpDestinations: [{name: stroom, forwardUrl: '"+stroom.URL+"'}]").Nodes[0]
	sender := grant(t, "a", n)
	accepted(t, n, sender, "data")

	if drain := testnode.Try(t, n, "", "drain"); !drain.Failed || !strings.Contains(drain.Err, "failed list") {
		t.Fatalf("drain with data set aside gave %+v", drain)
	}
	refused(t, n, sender, http.StatusServiceUnavailable)
	if !testnode.Try(t, n, "", "health").Failed {
		t.Error("a draining node is ready")
	}
	testnode.Run(t, n, "drain", "--undo")
	testnode.Run(t, n, "health")
	restart(t, n)
	contains(t, "the list", testnode.Run(t, n, "failed", "list"), "stroom", "TEST", "406/110", "feed not receiving")

	open.Store(true)
	testnode.Run(t, n, "failed", "retry")
	testnode.Run(t, n, "drain")
	if list := testnode.Run(t, n, "failed", "list", "--json"); list != "[]" || taken.Load() != 1 {
		t.Fatalf("after the retry %d aggregates arrived, and the list is %s", taken.Load(), list)
	}
}
