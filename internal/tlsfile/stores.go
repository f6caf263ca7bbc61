package tlsfile

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pavlo-v-chernykh/keystore-go/v4"
	"golang.org/x/crypto/cryptobyte/asn1"
	"golang.org/x/text/encoding/charmap"
	"software.sslmate.com/src/go-pkcs12"
)

func isJKS(data []byte) bool { return bytes.HasPrefix(data, []byte{0xfe, 0xed, 0xfe, 0xed}) }

// isPKCS12 looks for a sequence that begins with the version, 3. Java writes this format under the name .jks too.
func isPKCS12(data []byte) bool {
	if len(data) < 8 || data[0] != 0x30 || data[1] < 0x80 || data[1] > 0x83 {
		return false
	}
	return bytes.HasPrefix(data[2+data[1]&0x7f:], []byte{byte(asn1.INTEGER), 1, 3})
}

// latin1 suits keystore-go, which takes each byte of a password for one of Java's characters.
func latin1(password string) []byte {
	if narrow, err := charmap.ISO8859_1.NewEncoder().String(password); err == nil {
		return []byte(narrow)
	}
	return []byte(password)
}

// openJKS follows Java, which without a password reads a store and leaves out its integrity check.
func openJKS(data []byte, password string) (keystore.KeyStore, error) {
	store := keystore.New(keystore.WithOrderedAliases())
	err := store.Load(bytes.NewReader(data), latin1(password))
	if unchecked := err != nil && password == "" && strings.Contains(err.Error(), "invalid digest"); err != nil && !unchecked {
		return store, fmt.Errorf("the JKS store does not open; check its password (%w)", err)
	}
	return store, nil
}

// pairInJKS returns PEM.
func pairInJKS(data []byte, password, alias string) (chain, key []byte, err error) {
	store, err := openJKS(data, password)
	if err != nil {
		return nil, nil, err
	}
	keys := slices.DeleteFunc(store.Aliases(), func(name string) bool { return !store.IsPrivateKeyEntry(name) })
	if alias == "" && len(keys) == 1 {
		alias = keys[0]
	}
	switch {
	case len(keys) == 0:
		return nil, nil, errors.New("the JKS store holds no private key")
	case !store.IsPrivateKeyEntry(alias):
		return nil, nil, fmt.Errorf("name one of the store's keys in tlsKeyAlias: %s", strings.Join(keys, ", "))
	}
	entry, err := store.GetPrivateKeyEntry(alias, latin1(password))
	if err != nil {
		return nil, nil, fmt.Errorf("the key %q does not open; set the store's password, and give the key the same with `keytool -keypasswd` (%w)", alias, err)
	}
	for _, c := range entry.CertificateChain {
		chain = append(chain, encode(certificateType, c.Content)...)
	}
	return chain, encode("PRIVATE KEY", entry.PrivateKey), nil
}

func certificatesInJKS(data []byte, password string) (all []*pem.Block, err error) {
	store, err := openJKS(data, password)
	if err != nil {
		return nil, err
	}
	for _, alias := range store.Aliases() {
		found, _ := store.GetPrivateKeyEntryCertificateChain(alias) // none for a certificate on its own
		if entry, err := store.GetTrustedCertificateEntry(alias); err == nil {
			found = append(found, entry.Certificate)
		}
		for _, c := range found[:min(len(found), 1)] { // as in Java, the issuers of a key are not trusted for being there
			all = append(all, &pem.Block{Type: certificateType, Bytes: c.Content})
		}
	}
	return all, nil
}

func pkcs12Error(err error) error {
	if errors.Is(err, pkcs12.ErrIncorrectPassword) {
		return errors.New("the PKCS #12 store does not open; check its password")
	}
	return fmt.Errorf("the PKCS #12 store must hold one key with its chain, or only certificates that keytool has imported (%w)", err)
}

// pairInPKCS12 returns PEM.
func pairInPKCS12(data []byte, password string) (chain, key []byte, err error) {
	private, leaf, issuers, err := pkcs12.DecodeChain(data, password)
	if err != nil {
		return nil, nil, pkcs12Error(err)
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	for _, c := range leafFirst(private, append([]*x509.Certificate{leaf}, issuers...)) {
		chain = append(chain, encode(certificateType, c.Raw)...)
	}
	return chain, encode("PRIVATE KEY", der), err
}

// leafFirst moves the key's own certificate to the front, since the format does not fix an order.
func leafFirst(private any, all []*x509.Certificate) []*x509.Certificate {
	signer, ok := private.(crypto.Signer)
	i := slices.IndexFunc(all, func(c *x509.Certificate) bool {
		public, comparable := c.PublicKey.(interface{ Equal(crypto.PublicKey) bool })
		return ok && comparable && public.Equal(signer.Public())
	})
	if i <= 0 {
		return all
	}
	return slices.Concat(all[i:i+1], all[:i], all[i+1:])
}

func certificatesInPKCS12(data []byte, password string) (all []*pem.Block, err error) {
	found, err := pkcs12.DecodeTrustStore(data, password)
	if err != nil {
		private, leaf, issuers, chainErr := pkcs12.DecodeChain(data, password)
		if chainErr != nil {
			return nil, pkcs12Error(err)
		}
		found = withoutIssuers(leafFirst(private, append([]*x509.Certificate{leaf}, issuers...)))
	}
	for _, c := range found {
		all = append(all, &pem.Block{Type: certificateType, Bytes: c.Raw})
	}
	return all, nil
}

// withoutIssuers takes out the chain of the first certificate. An authority that keytool has also imported is there twice,
// and so stays.
func withoutIssuers(all []*x509.Certificate) []*x509.Certificate {
	for c := all[0]; !bytes.Equal(c.RawIssuer, c.RawSubject); {
		i := 1 + slices.IndexFunc(all[1:], func(other *x509.Certificate) bool { return c.CheckSignatureFrom(other) == nil })
		if i == 0 {
			break
		}
		c = all[i]
		all = slices.Delete(all, i, i+1)
	}
	return all
}

func encode(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}
