package config_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"feedgate/node/config"
	"feedgate/test/testutil"
)

func read(t *testing.T, text string) config.Config {
	t.Helper()
	c, err := config.Read("feedgate.yml", []byte(text))
	testutil.Must(t, err)
	return c
}

func TestAReloadTakesWhatItCanAndNamesTheRest(t *testing.T) {
	running := read(t, "listen: 127.0.0.1:1\nreceive: {metaTypes: [A]}")
	change, err := running.Toward(read(t, "listen: 127.0.0.1:2\nlog: {level: debug, format: json}\naggregator: {maxItemsPerAggregate: 5}\njoin: []"))
	testutil.Must(t, err)
	if c := change.Config; c.Listen != "127.0.0.1:1" || c.Log.Format != "text" || c.Forward.Aggregator.MaxItems != 5 || !change.Delivery() ||
		!slices.Equal(change.Changed, []string{"log.level", "receive.metaTypes", "aggregator.maxItemsPerAggregate"}) ||
		!slices.Equal(change.NeedRestart, []string{"listen", "log.format"}) || len(running.Receive.MetaTypes) != 1 {
		t.Errorf("changed %q, and left %q", change.Changed, change.NeedRestart)
	}
	for text, cause := range map[string]string{
		"listen: nowhere": "must be a host and a port",
		"downstreamHost: {hostname: stroom.example}\nreceive: {receiptCheckMode: FEED_STATUS}": "it needs a restart, since",
	} {
		if _, err := running.Toward(read(t, text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gives %v", text, err)
		}
	}
	if _, err := read(t, "outputDir: out").Toward(running); err == nil {
		t.Error("a file that ends before its destinations is taken")
	}
}

func TestPathsAreFoundFromAnyDirectory(t *testing.T) {
	beside, home := t.TempDir(), t.TempDir()
	t.Setenv("HOME", home)
	t.Chdir(t.TempDir())
	for _, dir := range []string{beside + "/data/spool", "data_feed_identities", beside + "/data_feed_identities/.feedgate-marker.1.a.1", beside + "/both", "both", "~/made"} {
		testutil.Must(t, os.MkdirAll(dir, 0o700))
	}
	file := filepath.Join(beside, "feedgate.yml")
	testutil.Must(t, os.WriteFile(file, []byte(
		"outputDir: ~/out\nsecretFile: absent\ndirScanner: {dirs: 'both, new, ~/made'}\nforwardFileDestinations: [{name: a, path: data}]"), 0o600))
	c, err := config.Load(file)
	testutil.Must(t, err)
	got := append([]string{c.Receive.DataFeedIdentitiesDir, c.DataDir, c.Forward.FileDestinations[0].Path, c.OutputDir}, c.Scanner.Dirs...)
	if want := []string{beside + "/data_feed_identities", beside + "/data", beside + "/data", home + "/out", "both", "new", "~/made"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if missing := c.MissingFiles(); !slices.Equal(missing, []string{"secretFile names absent, which does not exist"}) {
		t.Errorf("missing: %q", missing)
	}
}

func TestAListMayHaveCommasAndAHintMustBeNear(t *testing.T) {
	t.Setenv("PROXIES", "10.0.0.1,10.0.0.2")
	r := read(t, "receive:\n  trustedProxies: ${PROXIES}\n  metaTypes: ['a, b']\n  trustedForwarders: CN=a,O=b").Receive
	if len(r.Auth.TrustedProxies) != 2 || len(r.MetaTypes) != 1 || len(r.TrustedForwarders) != 1 {
		t.Errorf("read %q, %q and %q", r.Auth.TrustedProxies, r.MetaTypes, r.TrustedForwarders)
	}
	for name, hint := range map[string]string{"takeoverAfter": "the nearest is spool.takeoverAfter", "lisen": "the nearest is listen", "replicationFactor": "lists them all"} {
		if _, err := config.Read("f", []byte(name+": 1")); err == nil || !strings.HasSuffix(err.Error(), hint) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}
