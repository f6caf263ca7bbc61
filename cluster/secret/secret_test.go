package secret_test

import (
	"crypto/tls"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"feedgate/cluster/secret"
)

var older, newer = strings.Repeat("o", 32), strings.Repeat("n", 32)

func keys(t *testing.T, secrets ...string) *secret.Keys {
	t.Helper()
	k, err := secret.New(secrets[0], secrets[1:]...)
	if err != nil {
		t.Fatal(err)
	}
	return k
}

// serverAccepts reports whether a server with these keys completes a handshake with the client.
func serverAccepts(t *testing.T, server *secret.Keys, client *tls.Config) bool {
	t.Helper()
	config, err := server.TLS()
	if err != nil {
		t.Fatal(err)
	}
	listener, err := tls.Listen("tcp", "127.0.0.1:0", config)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	raw, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer raw.Close()
	go func() { _ = tls.Client(raw, client).Handshake() }()
	conn, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	return conn.(*tls.Conn).Handshake() == nil
}

func TestOnlyHoldersOfAnAcceptedSecretConnect(t *testing.T) {
	client, err := keys(t, older, newer).TLS()
	if err != nil {
		t.Fatal(err)
	}
	anonymous := client.Clone()
	anonymous.Certificates = nil
	switch {
	case !serverAccepts(t, keys(t, newer, older), client):
		t.Error("an accepted secret was refused")
	case serverAccepts(t, keys(t, newer), client):
		t.Error("a retired secret was accepted")
	case serverAccepts(t, keys(t, older), anonymous):
		t.Error("a client without a certificate was accepted")
	}
}

func TestAdminTokens(t *testing.T) {
	token := keys(t, older).AdminToken()
	if !keys(t, newer, older).IsAdminToken(token) || keys(t, newer).IsAdminToken(token) || keys(t, older).IsAdminToken(older) {
		t.Fatal("a token must work for exactly the secrets that are accepted, and the secret is not a token")
	}
}

func TestSecretFilesAsPeopleSaveThem(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	load := func(text string) (*secret.Keys, error) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return secret.Load(path)
	}
	for _, text := range []string{older, " " + older + "\r\n", "\ufeff" + older, "\xff\xfe" + strings.Repeat("o\x00", 32) + "\r\x00\n\x00"} {
		if got, err := load(text); err != nil || got.AdminToken() != keys(t, older).AdminToken() {
			t.Errorf("%q is another secret: %v", text, err)
		}
	}
	if _, err := load("hunter2\n"); err == nil || !strings.Contains(err.Error(), "at least 32") || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a short secret gave %v", err)
	}
	if err := secret.Create(path); !errors.Is(err, fs.ErrExist) {
		t.Errorf("creating over a secret gave %v", err)
	}
}
