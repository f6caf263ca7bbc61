package issue_test

import (
	"crypto/x509/pkix"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"feedgate/store/identity"
	"feedgate/store/identity/issue"
	"feedgate/test/testcert"
)

func options() issue.Options {
	return issue.Options{Owner: "../Team 1", Expiry: time.Now().Add(time.Hour), Meta: []string{"Site = a=b", "accountid=../Team 1"}}
}

// onlyEntry reads a file as strict JSON.
func onlyEntry(t *testing.T, made issue.Identity) map[string]any {
	t.Helper()
	var file map[string][]map[string]any
	if err := json.Unmarshal(made.Data, &file); err != nil || len(file) != 1 || len(file["dataFeedIdentities"]) != 1 {
		t.Fatalf("%s: %v", made.Data, err)
	}
	if !identity.Loadable(made.FileName) {
		t.Errorf("%q would not be loaded", made.FileName)
	}
	return file["dataFeedIdentities"][0]
}

func TestAKeyComesWithAPlainStroomFileThatMatchesIt(t *testing.T) {
	for prefix, o := range map[string]issue.KeyOptions{
		"sdk_000_": {}, "sdk_001_": {Algorithm: "bcrypt"}, "sdk_": {NoAlgorithmID: true},
	} {
		o.Options = options()
		made, err := issue.Key(o)
		if err != nil || !regexp.MustCompile("^"+prefix+"[A-HJ-NP-Za-km-z1-9]{128}$").MatchString(made.Key) {
			t.Fatalf("got %q, %v", made.Key, err)
		}
		e := onlyEntry(t, made)
		got := fmt.Sprint(slices.Sorted(maps.Keys(e)), e["streamMetaData"])
		if got != "[expiryDateEpochMs hash hashAlgorithm salt streamMetaData type] map[AccountId:../Team 1 Site:a=b]" ||
			strings.Contains(string(made.Data), made.Key[20:40]) {
			t.Errorf("got %s", made.Data)
		}
		file, _ := identity.Parse(made.FileName, made.Data, identity.Options{})
		found := identity.EmptyView().With(file).DerivedFrom(made.Key)
		if len(found) != 1 || !found[0].Key.Matches(made.Key) || found[0].Expiry().UnixMilli() != o.Expiry.UnixMilli() {
			t.Errorf("%s: the key finds %v", prefix, found)
		}
	}
}

func TestADNComesFromTextOrFromACertificateInAnyForm(t *testing.T) {
	const want = `CN=Sender,O=Acme\, Inc.`
	made, err := issue.DN(`subject=O = "Acme, Inc.", CN = Sender`, options())
	if err != nil || onlyEntry(t, made)["certificateDn"] != want {
		t.Fatalf("got %s, %v", made.Data, err)
	}
	ca := testcert.NewCA(t)
	client := ca.Client(t, pkix.Name{Organization: []string{"Acme, Inc."}, CommonName: "Sender"})
	read := func(path string) string { data, _ := os.ReadFile(path); return string(data) }
	for form, content := range map[string]string{
		"DER":     string(client.TLS.Leaf.Raw),
		"Windows": "\uFEFF" + strings.ReplaceAll(read(client.CertFile), "\n", "\r\n"),
		"bundle":  read(client.KeyFile) + read(ca.CertFile) + read(client.CertFile),
	} {
		path := filepath.Join(t.TempDir(), "certificate")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := issue.Certificate(path, issue.Options{Owner: "../Team 1"})
		if err != nil || got.DN != want || !got.Expiry.Equal(client.TLS.Leaf.NotAfter) || got.FileName == made.FileName {
			t.Errorf("%s: got %+v, %v", form, got, err)
		}
	}
	if _, err := issue.Certificate(client.KeyFile, options()); err == nil || !strings.Contains(err.Error(), "no PEM certificate") {
		t.Errorf("a private key gives %v", err)
	}
}

func TestBadOptionsNameTheirCause(t *testing.T) {
	for want, spoil := range map[string]func(*issue.Options){
		"owner is empty":    func(o *issue.Options) { o.Owner = " " },
		"not in the future": func(o *issue.Options) { o.Expiry = time.Now().Add(-time.Second) },
		"KEY=VALUE":         func(o *issue.Options) { o.Meta = []string{"Site"} },
		"given twice":       func(o *issue.Options) { o.Meta = []string{"a=1", "A=2"} },
		"names the owner":   func(o *issue.Options) { o.Meta = []string{"accountId=2"} },
		"line break":        func(o *issue.Options) { o.Meta = []string{"a=1\nFeed:X"} },
	} {
		o := options()
		spoil(&o)
		if _, err := issue.DN("CN=a", o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := issue.Key(issue.KeyOptions{Options: options(), Algorithm: "md5"}); err == nil || !strings.Contains(err.Error(), "argon2 or bcrypt") {
		t.Errorf("an unknown algorithm gives %v", err)
	}
}
