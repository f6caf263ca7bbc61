package config

import (
	"os"
	"path/filepath"
	"testing"
)

func TestACommandSkipsAMisspeltSettingUnlessItMayLocateTheNode(t *testing.T) {
	for line, skipped := range map[string]bool{
		"receive: {maxRequestSise: 1G}": true,
		"tlsCrt: senders.pem":           true,
		"admin-lisetn: host:1":          false,
		"admin: {listen: 'host:1'}":     false,
		"admn: {tlsCert: a.pem}":        false,
		"admin.tlsCert: a.pem":          false,
		"admin: {tlsCertFile: a.pem}":   false,
		"admin: {tls: {cert: a.pem}}":   false,
		"data_dri: elsewhere":           false,
		"secretsFile: secret":           false,
	} {
		path := filepath.Join(t.TempDir(), "feedgate.yml")
		if err := os.WriteFile(path, []byte("nodeName: n1\n"+line), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, unknown, err := LoadForCalls(path); (err == nil) != skipped || len(unknown) != 1 {
			t.Errorf("%s gives the warnings %v and the error %v", line, unknown, err)
		}
	}
}
