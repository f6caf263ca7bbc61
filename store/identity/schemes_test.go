package identity_test

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"

	"feedgate/store/identity"
)

// cheapHash is well formed, and of no known password.
func cheapHash(fill string) string { return "$2a$04$" + strings.Repeat(fill, 53) }

func viewOfFiles(t *testing.T, namesAndTexts ...string) *identity.View {
	t.Helper()
	view := identity.EmptyView()
	for i := 0; i < len(namesAndTexts); i += 2 {
		file, err := identity.Parse(namesAndTexts[i], []byte(namesAndTexts[i+1]), identity.Options{})
		if err != nil {
			t.Fatalf("%s: %v", namesAndTexts[i], err)
		}
		view = view.With(file)
	}
	return view
}

func TestAPrivateKeyIsRefusedInAnyFile(t *testing.T) {
	rsaKey, _ := rsa.GenerateKey(rand.Reader, 1024)
	curve, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	_, edwards, _ := ed25519.GenerateKey(rand.Reader)
	sec1, _ := x509.MarshalECPrivateKey(curve)
	keys := [][]byte{x509.MarshalPKCS1PrivateKey(rsaKey), sec1}
	for _, key := range []any{rsaKey, curve, edwards} {
		der, _ := x509.MarshalPKCS8PrivateKey(key)
		keys = append(keys, der)
	}
	for i, der := range keys {
		bare, armoured := base64.StdEncoding.EncodeToString(der), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
		for name, text := range map[string]string{
			"public_key.pem":   string(armoured),
			"a.public_key.pem": strings.ReplaceAll(string(armoured), "PRIVATE", "PUBLIC"),
			"keys.json":        fmt.Sprintf(`{"apiKeys": [{"name": "a", "user": "u", "key": %q}]}`, bare),
			"authority.json":   fmt.Sprintf("{\"permissions\": []} /* %s */", armoured),
			"jwk.json":         `{"permissions": [], "note": {"kty": "OKP", "d": "x"}}`,
		} {
			if _, err := identity.Parse(name, []byte(text), identity.Options{}); err == nil || !strings.Contains(err.Error(), "holds a private key") {
				t.Errorf("key %d in %s: %v", i, name, err)
			}
		}
	}
}

func TestABadCredentialIsReportedWithoutItsSecret(t *testing.T) {
	argon2 := func(parameters string) string {
		return `{"a": "$argon2id$v=19$` + parameters + `$c2FsdHNhbHRzYWx0$SECRETSECRETSECRETSECRET"}`
	}
	key := func(fields string) string { return `{"apiKeys": [{"name": "k", "user": "u", ` + fields + `}]}` }
	for _, c := range [][3]string{
		{"users.json", `{"a": "SECRETsaltHash=="}`, "unrecognised"},
		{"users.json", `{"a": "$2a$31$` + strings.Repeat("a", 53) + `"}`, "cost is 31"},
		{"users.json", `{"null": "` + cheapHash("a") + `"}`, "reserved"},
		{"users.json", argon2("m=65536,t=0,p=1"), "out of bounds"},
		{"users.json", argon2("m=65536,t=1,p=256"), "out of bounds"},
		{"users.json", argon2("m=4000000,t=1,p=1"), "out of bounds"},
		{"tbwg.users.json", `{"users": [{"username": "a", "password": "SECRET"}]}`, "feedgate password"},
		{"k.json", key(`"key": "EVSECRET"`), "obfuscated"},
		{"k.json", key(`"key": "MIGf` + strings.Repeat("SECRET", 20) + `"`), "not a whole public key"},
		{"k.json", key(`"key": "SECRET", "grants": []`), "unknown"},
		{"public_key.pem", "-----BEGIN PUBLIC KEY-----\nSECRET", "cut off"},
		{"public_key.pem", "", "not a whole public key"},
		{"authority.json", `{"permissions": [{"action": "update", "user": "a", "entity": "b"}]}`, "use get, put"},
		{"authority.json", `{"permissions": [{"action": "put", "user": "a", "entity": "b", "system": ["c"]}]}`, "one name"},
	} {
		if _, err := identity.Parse(c[0], []byte(c[1]), identity.Options{}); err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s: got %v, want %q", c[1], err, c[2])
		}
	}
}

func TestTheLastUserCanBeRemovedFromAFile(t *testing.T) {
	viewOfFiles(t, "users.json", `{}`, "tbwg.users.json", `{"users": []}`, "keys.json", `{"apiKeys": []}`)
}

func TestANameWithTwoSecretsWorksForNeitherAndIsReported(t *testing.T) {
	const timeBase = `{"users": [{"username": "u", "authorities": %q}], "apiKeys": [{"name": "k", "user": "u", "key": %q}, {"name": "same", "user": "u", "key": "s"}]}`
	view := viewOfFiles(t,
		"users.json", fmt.Sprintf(`{"amy": %q, "permissions": %[1]q}`, cheapHash("a")),
		"b.users.json", fmt.Sprintf(`{"amy": %q, "permissions": %q}`, cheapHash("b"), cheapHash("a")),
		"x.json", fmt.Sprintf(timeBase, "A", "one"), "y.json", fmt.Sprintf(timeBase, "B", "two"))
	if view.Password("amy") != nil || view.APIKey("k") != nil || len(view.Clashes()) != 2 {
		t.Errorf("the clashes are %v, or a clashing name works", view.Clashes())
	}
	if view.Password("permissions") == nil || fmt.Sprint(view.APIKey("same").Authorities) != "[A B]" {
		t.Error("entries with one secret do not add up")
	}
	if view = view.Without("y.json").Without("users.json"); view.APIKey("k") == nil || view.Clashes() != nil {
		t.Errorf("still clashing: %v", view.Clashes())
	}
}

func FuzzEveryKindParsesOrSaysWhy(f *testing.F) {
	f.Add("users.json", `{"a": "`+cheapHash("a")+`"}`)
	f.Add("k.json", `{"users": [{"username": "a"}], "apiKeys": [{"name": "a", "user": "a", "key": "EV9b74802966d82d70"}]}`)
	f.Add("a.json", `{"groups": {"g": "a"}, "permissions": [{"action": "*", "user": "g", "entity": "*"}]}`)
	f.Add("public_key.pem", "-----BEGIN PUBLIC KEY-----\nMCowBQYDK2VwAyEA"+strings.Repeat("A", 43)+"=\n-----END PUBLIC KEY-----\n")
	f.Fuzz(func(t *testing.T, name, text string) {
		file, err := identity.Parse(name, []byte(text), identity.Options{})
		if (file == nil) == (err == nil) {
			t.Fatalf("got %v and %v", file, err)
		}
		if file != nil && identity.EmptyView().With(file).Without(name).Clashes() != nil {
			t.Error("a removed file left something behind")
		}
	})
}
