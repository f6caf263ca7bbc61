package tlsfile_test

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"

	"github.com/pavlo-v-chernykh/keystore-go/v4"
	"software.sslmate.com/src/go-pkcs12"

	"feedgate/internal/tlsfile"
	"feedgate/test/testcert"
	"feedgate/test/testutil"
)

func jksOf(t *testing.T, trusted *x509.Certificate, issuer *testcert.CA, keys map[string]testcert.Cert) []byte {
	store, password := keystore.New(), []byte("secret")
	entry := func(c *x509.Certificate) keystore.Certificate {
		return keystore.Certificate{Type: "X509", Content: c.Raw}
	}
	testutil.Must(t, store.SetTrustedCertificateEntry("ca", keystore.TrustedCertificateEntry{Certificate: entry(trusted)}))
	for alias, c := range keys {
		key, err := x509.MarshalPKCS8PrivateKey(c.TLS.PrivateKey)
		chain := []keystore.Certificate{entry(c.TLS.Leaf), entry(issuer.TLS.Leaf)}
		testutil.Must(t, err, store.SetPrivateKeyEntry(alias, keystore.PrivateKeyEntry{PrivateKey: key, CertificateChain: chain}, password))
	}
	var file bytes.Buffer
	testutil.Must(t, store.Store(&file, password))
	return file.Bytes()
}

func TestStoresGiveTheirWholeChain(t *testing.T) {
	root := testcert.NewCA(t)
	issuer := root.Intermediate(t)
	own, other := issuer.Client(t, pkix.Name{CommonName: "own"}), issuer.Client(t, pkix.Name{CommonName: "other"})
	modern, modernErr := pkcs12.Modern.Encode(own.TLS.PrivateKey, own.TLS.Leaf, []*x509.Certificate{issuer.TLS.Leaf}, "secret")
	backwards, legacyErr := pkcs12.LegacyDES.Encode(own.TLS.PrivateKey, issuer.TLS.Leaf, []*x509.Certificate{own.TLS.Leaf}, "secret")
	testutil.Must(t, modernErr, legacyErr)
	one := jksOf(t, root.TLS.Leaf, issuer, map[string]testcert.Cert{"own": own})
	two := jksOf(t, root.TLS.Leaf, issuer, map[string]testcert.Cert{"own": own, "another": other})
	for _, c := range []struct {
		file                   []byte
		password, alias, fault string
	}{
		{modern, "secret", "", ""}, {backwards, "secret", "", ""}, {one, "secret", "", ""}, {two, "secret", "OWN", ""},
		{two, "secret", "", "tlsKeyAlias: another, own"}, {modern, "wrong", "", "password"}, {one, "wrong", "", "password"}, {modern[:200], "secret", "", "PKCS #12"},
	} {
		pair, err := tlsfile.Pair{Cert: "store", Password: c.password, Alias: c.alias}.Parse(c.file, c.file)
		if c.fault == "" && (err != nil || len(pair.Certificate) != 2 || !pair.Leaf.Equal(own.TLS.Leaf)) || !strings.Contains(fmt.Sprint(err), c.fault) {
			t.Errorf("%d bytes, %q: %d certificates, %v", len(c.file), c.fault, len(pair.Certificate), err)
		}
	}

	trustStore, err := pkcs12.Modern.EncodeTrustStore([]*x509.Certificate{root.TLS.Leaf}, "secret")
	testutil.Must(t, err)
	for _, file := range [][]byte{trustStore, jksOf(t, root.TLS.Leaf, nil, nil)} {
		if trusted, err := tlsfile.ParseAuthorities("store", file, "secret"); err != nil || !trusted.Pool.Equal(root.Pool()) {
			t.Errorf("a trust store: %v", err)
		}
	}
	if trusted, err := tlsfile.ParseAuthorities("store", jksOf(t, root.TLS.Leaf, nil, nil), ""); err != nil || !trusted.Pool.Equal(root.Pool()) {
		t.Errorf("a trust store without its password: %v", err)
	}

	senders := testcert.NewCA(t)
	both, err := pkcs12.Modern.Encode(own.TLS.PrivateKey, own.TLS.Leaf, []*x509.Certificate{senders.TLS.Leaf, issuer.TLS.Leaf, root.TLS.Leaf}, "secret")
	testutil.Must(t, err)
	want := senders.Pool()
	want.AddCert(own.TLS.Leaf)
	if trusted, err := tlsfile.ParseAuthorities("store", both, "secret"); err != nil || !trusted.Pool.Equal(want) {
		t.Errorf("a store of a key and an authority: %v", err)
	}
}

func TestEachSkippedAuthorityIsNamedAndANegativeSerialIsNone(t *testing.T) {
	good, odd := testcert.NewCA(t).TLS.Leaf, testcert.NewCA(t).TLS.Leaf
	asPEM := func(der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	}
	negative := bytes.Clone(good.Raw)
	negative[bytes.Index(negative, good.SerialNumber.Bytes())] ^= 0x80
	underscore := bytes.ReplaceAll(odd.Raw, []byte("Test CA"), []byte("Test_CA")) // which a PrintableString may not hold
	damaged := strings.Replace(asPEM(good.Raw), "\nMII", "\n!II", 1)
	trusted, err := tlsfile.ParseAuthorities("ca.pem", []byte("\ufeff"+asPEM(good.Raw)+asPEM(underscore)+damaged), "")
	if testutil.Must(t, err); len(trusted.Skipped) != 2 || !strings.Contains(trusted.Skipped[0], "certificate 2") || !strings.Contains(trusted.Skipped[1], "certificate 3") {
		t.Errorf("skipped: %q", trusted.Skipped)
	}
	if all, err := tlsfile.Certificates([]byte(asPEM(good.Raw)+"# "+asPEM(odd.Raw)), ""); err != nil || len(all) != 1 || all[0].Bytes == nil {
		t.Errorf("beside one that is commented out: %d, %v", len(all), err)
	}
	if _, notAfter, ok := tlsfile.Subject(underscore); !ok || !notAfter.Equal(odd.NotAfter) {
		t.Errorf("the subject of a certificate that Go refuses: %v, %t", notAfter, ok)
	}
	if _, err := tlsfile.ParseAuthorities("ca.pem", []byte(asPEM(negative)), ""); err != nil && good.SerialNumber.Bytes()[0] < 0x7f {
		t.Errorf("a negative serial: %v", err)
	}
}
