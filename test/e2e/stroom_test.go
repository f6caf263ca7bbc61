package e2e

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/receive/feedstatus"
	"feedgate/receive/policy"
	"feedgate/test/testnode"
	"feedgate/test/teststroom"
	"feedgate/test/testutil"
)

// patient keeps a stall of the machine from counting as an outage.
const patient = "  senderWait: 10s\n  timeout: 1m\n"

func startStroom(t *testing.T) *teststroom.API {
	t.Parallel()
	return teststroom.StartAPI(t, teststroom.State{
		Feeds: map[string]string{"TEST": "Receive", "DROP": "Drop", "OUT": "Reject"},
		Keys:  map[string][]string{teststroom.Key('A'): {"ann"}, teststroom.Key('P'): {"edge", "STROOM_PROXY"}},
		Rules: `{"receiveDataRules":{"fields":[{"fldName":"System"}],"rules":[
			{"ruleNumber":1,"enabled":true,"action":"DROP","expression":{"type":"term","field":"System","condition":"EQUALS","value":"noisy"}},
			{"ruleNumber":2,"name":"known systems","enabled":true,"action":"RECEIVE","expression":{"type":"term","field":"System","condition":"IS_NOT_NULL"}}]}}`,
	})
}

// zipOf has an item for each meta file, with that file as its data too.
func zipOf(t *testing.T, metaFiles ...string) string {
	var body bytes.Buffer
	archive := zip.NewWriter(&body)
	for i, text := range metaFiles {
		for _, extension := range []string{".meta", ".dat"} {
			w, err := archive.Create(fmt.Sprint(i, extension))
			testnode.Must(t, err)
			_, err = w.Write([]byte(text))
			testnode.Must(t, err)
		}
	}
	testnode.Must(t, archive.Close())
	return body.String()
}

func with(sender localcluster.Headers, key, value string) localcluster.Headers {
	sender = maps.Clone(sender)
	sender[key] = value
	return sender
}

func wantCode(t *testing.T, reply localcluster.Reply, want string) {
	t.Helper()
	if got := fmt.Sprint(reply.Status, "/", reply.Header.Get("Stroom-Status")); got != want {
		t.Fatalf("got %s %q, want %s", got, reply.Body, want)
	}
}

// allDelivered drains a node, and returns the data of all that it has delivered.
func allDelivered(t *testing.T, n *localcluster.Node) (data []string) {
	testnode.Run(t, n, "drain")
	testnode.Must(t, localcluster.EachDelivered(n.Output, func(item localcluster.Item) { data = append(data, string(item.Data)) }))
	return data
}

func TestStroomDecidesAboutFeedsAndItsOwnKeys(t *testing.T) {
	stroom := startStroom(t)
	n := testnode.Start(t, 1, testnode.Settings+stroom.Settings()+patient).Nodes[0]
	ctx, ann := testnode.Context(t), localcluster.Bearer(teststroom.Key('A'))
	if m := delivered(t, n, accepted(t, n, ann, "kept"), "kept").Meta; m.Get("UploadUserId") != "ann" || m.Get("UploadUsername") != "Name of ann" || m.Get("AccountId") != "" {
		t.Errorf("meta: %s", m.Encode())
	}
	wantCode(t, n.Send(ctx, localcluster.Bearer(teststroom.Key('B')), "x"), "401/311")
	wantCode(t, n.Send(ctx, to("OUT", ann), "x"), "406/110")
	wantCode(t, n.Send(ctx, to("OUT", ann), ""), "200/0")
	dropped, zipped := accepted(t, n, to("DROP", ann), "dropped"), with(ann, "Compression", "ZIP")
	wantCode(t, n.Send(ctx, zipped, zipOf(t, "Feed:TEST", "Feed:OUT")), "406/110")
	wantCode(t, n.Send(ctx, zipped, zipOf(t, "Feed:DROP", "Feed:TEST", "Feed:DROP")), "200/0")
	wantCode(t, localcluster.Do(ctx, http.MethodPost, "http://"+n.Listen+"/api/event", "event", to("DROP", ann)), "200/0")
	contains(t, "the receipt", testnode.Run(t, n, "receipt", dropped), "Dropped:")
	contains(t, "the metrics", localcluster.Get(ctx, "http://"+n.Admin+"/metrics").Body, "\nfeedgate_dropped_items_total 4\n")
	contains(t, "the log", n.Log(), "data dropped", "feed=DROP")

	stroom.Change(func(s *teststroom.State) { s.Fails = http.StatusBadGateway })
	wantCode(t, n.Send(ctx, localcluster.Bearer(teststroom.Key('C')), "x"), "503/999")
	wantCode(t, n.Send(ctx, to("OUT", ann), "x"), "406/110")
	enrolled := with(grant(t, "enrolled", n), "Authorization", "Bearer "+teststroom.Key('C'))
	wantCode(t, n.Send(ctx, enrolled, ""), "200/0")
	contains(t, "status", testnode.Run(t, n, "status"), "downstreamHost cannot be asked about API keys")
	if got := strings.Join(allDelivered(t, n), " "); !strings.Contains(got, "Feed:TEST") || strings.Count(got, "Feed:")+strings.Count(got, "dropped")+strings.Count(got, "event") != 1 {
		t.Errorf("delivered: %s", got)
	}
}

func TestACertificateThatIsUnlistedIsAnonymousAndOneThatIsListedNeedsNoStroom(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings+"  authenticationRequired: false\n").Nodes[0]
	file, listed := localcluster.DNIdentity("listed")
	if m := delivered(t, n, accepted(t, n, listed, "x"), "x").Meta; m.Get("UploadUserId") != "UNAUTHENTICATED_USER" || m.Get("RemoteDN") == "" {
		t.Errorf("meta: %s", m.Encode())
	}
	testnode.Run(t, n, "files", "put", "--wait", write(t, "listed.json", string(file)))
	key := localcluster.Bearer(teststroom.Key('A'))
	if m := delivered(t, n, accepted(t, n, with(listed, "Authorization", key["Authorization"]), "y"), "y").Meta; m.Get("UploadUserId") != "listed" {
		t.Errorf("meta: %s", m.Encode())
	}
	refused(t, n, key, http.StatusUnauthorized)
}

func TestOneFeedgateIsAnothersDownstreamHostAndItsRulesOutlastARestart(t *testing.T) {
	stroom := startStroom(t)
	core := testnode.Start(t, 1, testnode.Settings+"  trustedForwarders: ['stroom:edge', local]\n"+stroom.Settings()+patient).Nodes[0]
	_, port, _ := net.SplitHostPort(core.Listen)
	edge := testnode.Start(t, 1, fmt.Sprintf(`%s  receiptCheckMode: RECEIPT_POLICY
forwardHttpDestinations: [{name: core, apiKey: %s, livenessCheckEnabled: true}, {name: spare, enabled: false}]
downstreamHost:
  scheme: http
  hostname: 127.0.0.1
  port: %s
  apiKey: %[2]s
%[4]s`, testnode.Settings, teststroom.Key('P'), port, patient)).Nodes[0]
	ctx, ann := testnode.Context(t), localcluster.Bearer(teststroom.Key('A'))
	billing := with(ann, "System", "billing")
	wantCode(t, edge.Send(ctx, billing, "through both"), "200/0")
	wantCode(t, edge.Send(ctx, to("UNKNOWN", billing), "x"), "406/101")
	testutil.Until(t, "the item arrives with its sender and rule", func() (found bool) {
		_ = localcluster.EachDelivered(core.Output, func(item localcluster.Item) {
			found = found || item.Meta.Get("UploadUserId") == "ann" && item.Meta.Get("DataReceiptRule") == "2"
		})
		return found
	})

	var question bytes.Buffer
	packer := gzip.NewWriter(&question)
	fmt.Fprint(packer, `{"feedName":"DROP","senderDn":"CN=ann","attributeMap":{"A":null}}`)
	testnode.Must(t, packer.Close())
	for _, c := range []struct {
		caller localcluster.Headers
		want   string
	}{
		{localcluster.Headers{}, "401"}, {localcluster.Bearer(teststroom.Key('B')), "401"}, {ann, "403"}, {grant(t, "other", core), "403"},
		{grant(t, "local", core), `200 {"status":"Drop"}`},
	} {
		reply := localcluster.Do(ctx, http.MethodPost, "http://"+core.Listen+feedstatus.PathV1, question.String(), with(c.caller, "Content-Encoding", "gzip"))
		if got := fmt.Sprint(reply.Status, " ", reply.Body); !strings.HasPrefix(got, c.want) {
			t.Errorf("%v: %s, want %s", c.caller, got, c.want)
		}
	}
	if reply := localcluster.Get(ctx, "http://"+core.Listen+policy.Path, localcluster.Bearer(teststroom.Key('P'))); !strings.Contains(reply.Body, "known systems") {
		t.Errorf("the rules: %d %s", reply.Status, reply.Body)
	}

	core.Kill()
	restart(t, edge)
	wantCode(t, edge.Send(ctx, ann, "x"), "406/113")
	wantCode(t, edge.Send(ctx, billing, "x"), "200/0")
	explain := func(system string) string {
		return testnode.Try(t, edge, teststroom.Key('A'), "explain", "-", "--feed", "TEST", "--meta", "System="+system).Out
	}
	contains(t, "explain", explain("noisy"), "dropped", "receipt rule 1")
	contains(t, "explain", explain("billing"), "allowed", `receipt rule 2, "known systems"`)
}

func TestNothingIsSentWhileALivenessCheckFailsAndThenItIsSentWithAToken(t *testing.T) {
	t.Parallel()
	var live atomic.Bool
	stroom := teststroom.Start(t, func(w http.ResponseWriter, r *http.Request, _ []teststroom.Item) bool {
		if !live.Load() || r.Header.Get("Authorization") != "Bearer token" {
			t.Errorf("an aggregate came with %q, while live is %t", r.Header.Get("Authorization"), live.Load())
		}
		return false
	})
	others := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if w.Header().Set("Content-Type", "application/json"); r.URL.Path == "/token" {
			fmt.Fprint(w, `{"access_token":"token","expires_in":3600}`)
		} else if !live.Load() {
			w.WriteHeader(http.StatusNotFound)
		}
	}))
	defer others.Close()
	mount := t.TempDir()
	n := testnode.Start(t, 1, fmt.Sprintf(`%ssecurity: {authentication: {openId: {tokenEndpoint: %s/token, clientId: c, clientSecret: ${SECRET_THAT_IS_UNSET:-s}}}}
forwardHttpDestinations: [{name: s, forwardUrl: %s, addOpenIdAccessToken: true, livenessCheckUrl: %[2]s/status, livenessCheckInterval: 50ms}]
forwardFileDestinations: [{name: d, path: %[4]s, livenessCheckPath: mounted}]`, testnode.Settings, others.URL, stroom.URL, mount)).Nodes[0]
	says := func(part string) func() bool {
		return func() bool { return strings.Contains(testnode.Run(t, n, "status"), part) }
	}
	testutil.Until(t, "the check has failed", says("liveness check fails"))
	id := accepted(t, n, grant(t, "s", n), "waits")
	testutil.Until(t, "the directory is not mounted", says("livenessCheckPath"))
	if written, _ := os.ReadDir(mount); len(written) > 0 {
		t.Errorf("written: %v", written)
	}
	live.Store(true)
	testnode.Must(t, os.WriteFile(filepath.Join(mount, "mounted"), nil, 0o600))
	stroom.Await(t, map[string]string{id: "waits"})
	testnode.Run(t, n, "drain")
}

func TestAnImportedSiteRunsAndTakesZipsFromDisk(t *testing.T) {
	stroom, home := startStroom(t), t.TempDir()
	original := write(t, "config.yml", fmt.Sprintf("proxyConfig:\n  path: {home: %s}\n  aggregator: {aggregationFrequency: 50}\n  dirScanner: {scanFrequency: 50}\n"+
		"  receive: {allowedCertificateProviders: [127.0.0.1]}\n  %s", home, strings.ReplaceAll(stroom.Settings(), "\n", "\n  ")))
	for _, args := range [][]string{{"check", original}, {"serve", "--config", original}} {
		result := testnode.Try(t, nil, "", args...)
		contains(t, args[0], result.Out+result.Err, "feedgate import stroom-proxy")
	}
	settings := strings.Replace(testnode.Run(t, nil, "import", "stroom-proxy", original), "downstreamHost:\n", "downstreamHost:\n"+patient, 1)
	n := testnode.Start(t, 1, settings).Nodes[0]
	_, anyone := localcluster.DNIdentity("anyone")
	accepted(t, n, anyone, "by certificate")
	wantCode(t, n.Send(testnode.Context(t), with(anyone, "Type", "Unlisted"), "x"), "406/102")

	dir := filepath.Join(home, "zip_file_ingest")
	testnode.Must(t, os.MkdirAll(dir, 0o700))
	for name, text := range map[string]string{"good.zip": zipOf(t, "Feed:TEST\nUploadUserId:first"), "bad.zip": zipOf(t, "Feed:OUT")} {
		testnode.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	testutil.Until(t, "the directory is empty", func() bool { left, _ := os.ReadDir(dir); return len(left) == 0 })
	n.Kill()
	testnode.Must(t, n.Start())
	testutil.Until(t, "the zip's item arrives with its first sender", func() (found bool) {
		_ = localcluster.EachDelivered(n.Output, func(item localcluster.Item) { found = found || item.Meta.Get("UploadUserId") == "first" })
		return found
	})
	if kept, _ := filepath.Glob(dir + "_failed/*/bad.zip"); len(kept) != 1 {
		t.Errorf("kept: %v", kept)
	}
}
