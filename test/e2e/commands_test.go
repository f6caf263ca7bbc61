package e2e

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/x509/pkix"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/testcert"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	testnode.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestDemo(t *testing.T) {
	t.Parallel()
	contains(t, "the demo", testnode.Run(t, nil, "demo", "--exit"), "AccountId:1000", `delivers "this outlives its node"`, "answers 401", "stopped cleanly")
}

func TestEachFormOfNewKeyIsAccepted(t *testing.T) {
	t.Parallel()
	nodes := testnode.Start(t, 1, testnode.Settings).Nodes
	for flags, prefix := range map[string]string{"--expires=1h": "sdk_000_", "--algorithm=bcrypt": "sdk_001_", "--no-algorithm-id": "sdk_"} {
		key := testnode.Run(t, nodes[0], "key", "new", "--owner", "1000", flags)
		if !regexp.MustCompile("^" + prefix + "[A-HJ-NP-Za-km-z1-9]{128}$").MatchString(key) {
			t.Fatalf("%s printed %q", flags, key)
		}
		testnode.Everywhere(t, nodes, localcluster.Bearer(key), http.StatusOK)
	}
}

func TestACertificateSendsOverTheNodesOwnTLS(t *testing.T) {
	t.Parallel()
	ca := testcert.NewCA(t)
	server, client := ca.Server(t), ca.Client(t, pkix.Name{CommonName: "Sender, Ltd", Country: []string{"UK"}})
	c := testnode.New(t, 1, "aggregator: {aggregationFrequency: PT0.05S}")
	n := c.Nodes[0]
	n.Flags = []string{"--tls-cert", server.CertFile, "--tls-key", server.KeyFile, "--tls-client-ca", ca.CertFile}
	testnode.Run(t, n, "dn", "add", "--owner", "2002", client.CertFile)
	testnode.Must(t, c.Start(testnode.Context(t)))

	send := []string{"send", "--feed", "F", "--url", "https://" + n.Listen, "--ca", ca.CertFile, write(t, "a.log", "data")}
	var sent testnode.Result
	testnode.Must(t, localcluster.Until(testnode.Context(t), "the certificate is accepted", func() bool {
		sent = testnode.Try(t, n, "", append(send, "--tls-cert", client.CertFile, "--tls-key", client.KeyFile)...)
		return !sent.Failed
	}))
	item := delivered(t, n, strings.Fields(sent.Out)[0], "data")
	contains(t, "the meta", string(item.Meta.Encode()), "AccountId:2002", `RemoteDN:CN=Sender\, Ltd,C=UK`)
	if without := testnode.Try(t, n, "", send...); !without.Failed {
		t.Fatal("send without a certificate exited with 0")
	}
}

func TestAnUntrustedDNHeaderNamesTheSetting(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, "").Nodes[0]
	_, sender := localcluster.DNIdentity("a")
	contains(t, "the reply", refused(t, n, sender, http.StatusUnauthorized).Body, "allowedCertificateProviders")
	contains(t, "the log", n.Log(), "allowedCertificateProviders")
}

func TestAMistakeAtStartUpIsExplained(t *testing.T) {
	t.Parallel()
	running := testnode.Start(t, 1, "").Nodes[0]
	for want, args := range map[string][]string{
		`line 2: receive: unknown setting "maxRequestSise"; the nearest is receive.maxRequestSize`: {
			"--config", write(t, "a.yml", "receive:\n  maxRequestSise: 1G"),
		},
		"--secret-file is required":  {"--join", "127.0.0.1:1"},
		"needs at least 32":          {"--secret-file", write(t, "secret", "short")},
		"only letters, digits and -": {"--node-name", "a_b"},
		"another feedgate is using":  {"--data-dir", running.DataDir},
		"--raft-listen: listen tcp":  {"--raft-listen", running.Raft},
	} {
		result := testnode.Try(t, nil, "", append([]string{"serve"}, args...)...)
		if !result.Failed || !strings.Contains(result.Err, want) {
			t.Errorf("serve %v gave %+v, want %q", args, result, want)
		}
	}
	if info, err := os.Stat(running.DataDir); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("the data directory: %v, %v", info, err)
	}
}

func TestCheck(t *testing.T) {
	t.Parallel()
	good, _ := localcluster.DNIdentity("a")
	settings := write(t, "a.yml", "forwardHttpDestinations: [{name: s, forwardUrl: 'https://s.example/datafeed', apiKey: hunter2}]")
	out := testnode.Run(t, nil, "check", write(t, "a.json", string(good)), settings)
	contains(t, "the report", out, `CERTIFICATE_DN "a"`, "forwardHttpDestinations[1].apiKey: (hidden)")

	mixed := strings.Replace(string(good), "[", `[{"type": "CERTIFICATE_DN"}, `, 1)
	result := testnode.Try(t, nil, "", "check", write(t, "mixed.json", mixed), write(t, "cut.json", string(good[:30])), "absent.json")
	contains(t, "the report", result.Out+result.Err, "entry 1 (line 1) is skipped", "cut.json: line 1", "absent.json: no such file", "3 of 3")
	if !result.Failed {
		t.Error("check exited with 0")
	}
}

func TestSendIsUnderstoodInEveryForm(t *testing.T) {
	t.Parallel()
	ca, data := testcert.NewCA(t), strings.Repeat("\x00\xff more than is kept in memory\r\n", 20_000)
	server, client := ca.Server(t), ca.Client(t, pkix.Name{CommonName: "sender"})
	c := testnode.New(t, 1, testnode.Settings)
	n := c.Nodes[0]
	n.Flags = []string{"--tls-cert", server.CertFile, "--tls-key", server.KeyFile, "--tls-client-ca", ca.CertFile}
	testnode.Must(t, c.Start(testnode.Context(t)))
	testnode.Run(t, n, "dn", "add", "--owner", "1", client.CertFile)

	var gzipped, zipped bytes.Buffer
	compressor, archive := gzip.NewWriter(&gzipped), zip.NewWriter(&zipped)
	entry, err := archive.Create("1.dat")
	testnode.Must(t, err)
	_, err = io.WriteString(io.MultiWriter(compressor, entry), data)
	testnode.Must(t, errors.Join(err, compressor.Close(), archive.Close()))
	send := []string{
		"send", "--url", "https://" + n.Listen, "--ca", ca.CertFile, "--tls-cert", client.CertFile, "--tls-key", client.KeyFile,
		write(t, "a.log", data), write(t, "a.gz", gzipped.String()), write(t, "a.zip", zipped.String()),
	}
	testutil.Until(t, "the sender is known, and each file is refused for want of a feed", func() bool {
		result := testnode.Try(t, n, "", send...)
		return result.Failed && strings.Count(result.Err, "Stroom Status 100") == 3
	})
	receipts := regexp.MustCompile(`\d{13}_\d{4}_P_n1`).FindAllString(testnode.Run(t, n, append(send, "--feed", "F")...), -1)
	if len(receipts) != 3 {
		t.Fatalf("three files gave the receipts %q", receipts)
	}
	for _, receipt := range receipts {
		delivered(t, n, receipt, data)
	}
}
