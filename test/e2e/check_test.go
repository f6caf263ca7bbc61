package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"feedgate/test/testnode"
)

func TestCheckTakesAnyNameAndShowsHowAFileIsRead(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cyrillic := `{"dataFeedIdentities": [{"type": "CERTIFICATE_DN", "certificateDn": "CN=a", "expiryDateEpochMs": 4102444800000,
		"streamMetaData": {"AccountId": "1", "System": "` + "\xcf\xf0\xe8" + `"}}]}`
	for name, c := range map[string]struct {
		text  string
		shown []string
	}{
		"settings.json": {`{"tlsCert": "absent.pem", "receive": {"metaTypes": "A, B"}}`, []string{": settings", `["A" "B"]`, "tlsCert names absent.pem"}},
		"feedgate.conf": {"listen: :1", []string{"listen: :1"}},
		"keys.txt":      {cyrillic, []string{`System="Ïðè"`, "Windows-1252", ", id "}},
		"grants.json": {`{"groups": {"g": ["amy"]}, "permissions": [{"action": "PUT, get", "user": "g", "entity": "A,B"}]}`,
			[]string{`may put, get ["A" "B"]`, `group "g": ["amy"]`}},
		"tb.json": {`{"users": [{"username": "amy", "authorities": "TB_ALLOW_READ, TB_ALOW_WRITE, OTHER"}]}`,
			[]string{`"TB_ALLOW_READ" "TB_ALOW_WRITE" "OTHER"`, "the nearest is TB_ALLOW_WRITE"}},
		"argo.json":   {`{"roles": [{"resource": "topic:publish", "roles": ["publisher"]}]}`, []string{`["publisher"]`, "the nearest is topics:publish"}},
		"limits.json": {`{"limits": [{"owner": "1", "bytesPerSecond": "10MiB"}]}`, []string{"10MiB a second"}},
	} {
		path := filepath.Join(dir, name)
		testnode.Must(t, os.WriteFile(path, []byte(c.text), 0o600))
		contains(t, name, testnode.Run(t, nil, "check", path), c.shown...)
		contains(t, name+" on standard input", testnode.Try(t, nil, c.text, "check", "-").Out, c.shown...)
	}
	if all := testnode.Try(t, nil, "", "check", dir); !strings.Contains(all.Err, "1 of 5 files") || !strings.Contains(all.Out, "keys.txt: a node would ignore it") {
		t.Errorf("a directory, in which settings.json would be refused: %+v", all)
	}
	for _, text := range []string{"", "{}", `{"listen": ":1", "typo": 1}`, `{"limits": [{"owner": "1", "requestsPerSec": 1}]}`} {
		if result := testnode.Try(t, nil, text, "check", "-"); !result.Failed {
			t.Errorf("%s passes: %s", text, result.Out)
		}
	}
}

func TestABackupIsPipedKeptAndVerified(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings).Nodes[0]
	path := filepath.Join(t.TempDir(), "state.backup")
	testnode.Run(t, n, "backup", path)
	grant(t, "a", n)
	contains(t, "the second backup", testnode.Run(t, n, "backup", path), "Saved 1 files", "kept as "+path+".previous")
	contains(t, "the first", testnode.Run(t, nil, "backup", "--verify", path+".previous"), "Files: 0.")
	whole, err := os.ReadFile(path)
	testnode.Must(t, err)
	if piped := testnode.Run(t, n, "backup", "-"); !strings.Contains(piped, "CN=a") {
		t.Errorf("standard output has %q", piped)
	}
	contains(t, "a piped backup", testnode.Try(t, nil, string(whole), "backup", "--verify", "-").Out, "Files: 1. Entries: 1.")
	for _, damaged := range []string{string(whole[:len(whole)-1]), strings.Replace(string(whole), "CN=a", "CN=b", 1), ""} {
		if result := testnode.Try(t, nil, damaged, "backup", "--verify", "-"); !result.Failed {
			t.Errorf("a damaged backup passes: %s", result.Out)
		}
	}
}
