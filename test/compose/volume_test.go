//go:build docker

package compose

import (
	"crypto/rand"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

// This file's name puts the test last, because the node that it replaces also loses its part of the topics.
func TestWaitingDataOutlivesItsVolume(t *testing.T) {
	begin(t)
	const victim = node("node3")
	s, _ := admitKey(t, "node1")

	// The destination is a directory of the host, which the container's user can no longer write.
	received := filepath.Join(runDir, string(victim), "received")
	before, err := os.Stat(received)
	testnode.Must(t, err)
	testnode.Must(t, os.Chmod(received, 0o500))
	t.Cleanup(func() { _ = os.Chmod(received, before.Mode()) })
	sent := map[string]string{}
	testutil.Until(t, "node3 has taken ten items", func() bool {
		data := rand.Text()
		if status, receipt := s.send(data); status == http.StatusOK && strings.HasSuffix(receipt, "_"+string(victim)) {
			sent[receipt] = data
		}
		return len(sent) == 10
	})
	testutil.Until(t, "they wait there, with two copies", func() bool {
		status := victim.status(t)
		return status.Ready && status.Copies.ReportedItems >= 10 && status.Copies.OneCopyItems == 0 && status.Destinations[0].LastError != ""
	})

	output(t, "docker", "rm", "--force", victim.container(t))
	output(t, "docker", "volume", "rm", project()+"_"+string(victim))
	testnode.Must(t, os.Chmod(received, before.Mode()))
	output(t, script, "compose", "up", "--detach", string(victim))

	items := awaitDelivered(t, slices.Collect(maps.Keys(sent))...)
	for receipt, data := range sent {
		if item := items[receipt]; string(item.Data) != data || strings.Contains(item.Zip, string(victim)) {
			t.Errorf("%s was delivered as %q in %s", receipt, item.Data, item.Zip)
		}
	}
	s.awaitAccepted(t, victim)
}
