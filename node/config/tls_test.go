package config_test

import (
	"fmt"
	"strings"
	"testing"

	"feedgate/node/config"
	"feedgate/test/testcert"
	"feedgate/test/testutil"
)

func TestTLSFilesThatCannotBeLoadedAreNamedInEverySection(t *testing.T) {
	ca := testcert.NewCA(t)
	server := ca.Server(t)
	c, err := config.Read("feedgate.yml", fmt.Appendf(nil, `
tlsCert: %[1]s
tlsKey: %[2]s
tlsClientCa: %[3]s
admin: {tlsCert: %[1]s, tlsKey: %[4]s}
forwardHttpDestinations: [{name: a, forwardUrl: "https://a/", tlsCa: %[2]s, tlsCert: absent.pem}]
`, server.CertFile, server.KeyFile, ca.CertFile, ca.KeyFile))
	testutil.Must(t, err)
	got := c.UnusableTLSFiles()
	if len(got) != 2 || !strings.HasPrefix(got[0], "admin.tlsCert ") || !strings.HasPrefix(got[1], "forwardHttpDestinations[1].tlsCa ") {
		t.Errorf("got %q", got)
	}
}
