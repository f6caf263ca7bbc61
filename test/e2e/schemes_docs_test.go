package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testsso"
	"feedgate/test/testutil"
)

func authenticationExamples(t *testing.T, language string) (blocks []string) {
	page, err := os.ReadFile("../../docs/authentication.md")
	testnode.Must(t, err)
	for _, m := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		blocks = append(blocks, m[1])
	}
	return blocks
}

func TestTheAuthenticationPagesExamplesWork(t *testing.T) {
	settings := authenticationExamples(t, "yaml")
	for _, text := range settings {
		path := filepath.Join(t.TempDir(), "settings.yml")
		testnode.Must(t, os.WriteFile(path, []byte(text), 0o600))
		testnode.Run(t, nil, "check", path)
	}
	for _, tool := range []string{"bash", "curl", "openssl", "jq", "python3"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skipf("the shell examples need %s", tool)
		}
	}
	provider := testsso.Start(t)
	permissions, sso := settings[0], strings.Replace(settings[len(settings)-1], "https://sso.example", provider.URL, 1)
	nodes := testnode.Start(t, 3, "aggregator: {aggregationFrequency: 50ms}\n"+permissions+sso).Nodes
	checkout, err := filepath.Abs("../..")
	testnode.Must(t, err)

	script := `feedgate() { "$BINARY" "$@"; }` + "\n" + strings.Join(authenticationExamples(t, "sh"), "")
	shell := exec.CommandContext(t.Context(), "bash", "-euo", "pipefail", "-c", script)
	shell.Dir, shell.Env = t.TempDir(), append(os.Environ(),
		"BINARY="+testnode.Binary(), "CHECKOUT="+checkout, "IDENTITIES="+nodes[0].Identities, "no_proxy=*",
		"A=http://"+nodes[0].Listen, "B=http://"+nodes[1].Listen, "C=http://"+nodes[2].Listen,
		"SSO_CLIENT=erin:any", "SSO_TOKEN_URL="+provider.TokenURL)
	if out, err := shell.CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
	for _, user := range []string{"amy", "billing", "robot", "trader", "dana", "sso:erin"} {
		testutil.Until(t, "an item of "+user+" is delivered", func() (found bool) {
			for _, n := range nodes {
				testnode.Must(t, localcluster.EachDelivered(n.Output, func(item localcluster.Item) {
					found = found || item.Meta.Get("UploadUserId") == user && item.Meta.Get("Feed") == "EVENTS" && string(item.Data) == "hello"
				}))
			}
			return found
		})
	}
}
