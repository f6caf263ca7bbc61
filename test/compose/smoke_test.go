//go:build docker

// Package compose tests the running compose cluster from outside. `scripts/compose-cluster smoke` runs it.
package compose

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"feedgate/node/localcluster"
	"feedgate/store/identity/issue"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

const smokeDN = "CN=smoke,O=feedgate"

// begin waits for a whole cluster, and shows its logs if the test fails.
func begin(t *testing.T) {
	if os.Getenv("FEEDGATE_COMPOSE_USER") == "" {
		t.Skip("run scripts/compose-cluster up, then smoke")
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(output(t, script, "compose", "logs", "--no-color", "--tail", "40"))
		}
	})
	for _, n := range nodes() {
		output(t, "docker", "start", n.container(t))
		testutil.Until(t, string(n)+" is ready", func() bool { return n.status(t).Ready })
	}
}

// drop puts an identity file in a node's directory as the host's user, and removes it when the test ends.
func drop(t *testing.T, on node, made issue.Identity) {
	t.Helper()
	staged := on.path("." + made.FileName)
	testnode.Must(t, os.WriteFile(staged, made.Data, 0o644))
	testnode.Must(t, os.Rename(staged, on.path(made.FileName)))
	t.Cleanup(func() {
		if os.Remove(on.path(made.FileName)) == nil && !t.Failed() {
			awaitFile(t, nodes(), made.FileName, false)
		}
	})
	awaitFile(t, nodes(), made.FileName, true)
}

func forAnHour(owner string) issue.Options {
	return issue.Options{Owner: owner, Expiry: time.Now().Add(time.Hour)}
}

func admitKey(t *testing.T, on node) (s sender, file string) {
	t.Helper()
	made, err := issue.Key(issue.KeyOptions{Options: forAnHour("smoke-key")})
	testnode.Must(t, err)
	drop(t, on, made)
	s = newSender(t, false, localcluster.Bearer(made.Key))
	s.awaitAccepted(t, nodes()...)
	return s, made.FileName
}

func admitDN(t *testing.T, on node, dn, owner string) {
	t.Helper()
	made, err := issue.DN(dn, forAnHour(owner))
	testnode.Must(t, err)
	drop(t, on, made)
}

func TestContainersAreNotRootAndPublishOnlyOnLoopback(t *testing.T) {
	begin(t)
	for _, n := range append(nodes(), "nginx") {
		if user := n.inspect(t, "{{.Config.User}}"); user == "" || strings.HasPrefix(user, "0:") {
			t.Errorf("%s runs as %q", n, user)
		}
		if hosts := n.inspect(t, "{{range .NetworkSettings.Ports}}{{range .}}{{.HostIp}} {{end}}{{end}}"); strings.Trim(strings.ReplaceAll(hosts, "127.0.0.1", ""), " ") != "" || hosts == "" {
			t.Errorf("%s is published on %q", n, hosts)
		}
	}
}

func TestAKeyAndACertificateSendThroughNginx(t *testing.T) {
	begin(t)
	withKey, _ := admitKey(t, "node1")
	withKey.expectDeliveredAs(t, "smoke-key")

	withCertificate := newSender(t, true, nil)
	withCertificate.expectRefused(t)
	admitDN(t, "node2", smokeDN, "smoke-certificate")
	withCertificate.awaitAccepted(t, nodes()...)
	withCertificate.expectDeliveredAs(t, "smoke-certificate")
}

func TestAClientsOwnDNHeaderIsOverwritten(t *testing.T) {
	begin(t)
	claim := func(dn string) localcluster.Headers {
		return localcluster.Headers{"X-SSL-CLIENT-S-DN": dn, "X-SSL-Client-Verify": "SUCCESS"}
	}
	otherDN := "CN=other-" + rand.Text()
	admitDN(t, "node3", otherDN, "smoke-other")
	posing := newSender(t, true, claim(otherDN))
	posing.expectRefused(t)

	admitDN(t, "node3", smokeDN, "smoke-certificate")
	posing.awaitAccepted(t, nodes()...)
	posing.expectDeliveredAs(t, "smoke-certificate")
	newSender(t, false, claim(smokeDN)).expectRefused(t)
}

// keepSending sends until finish is called, which fails the test unless every request was accepted and delivered.
func keepSending(t *testing.T, s sender) (finish func()) {
	ctx, stop := context.WithCancel(t.Context())
	var senders sync.WaitGroup
	t.Cleanup(senders.Wait)
	var receipts [4][]string
	for i := range receipts {
		senders.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
				status, body := s.send(fmt.Sprint(i, " ", len(receipts[i])))
				if status != http.StatusOK {
					t.Errorf("a request failed with %d %s", status, body)
					return
				}
				receipts[i] = append(receipts[i], body)
			}
		})
	}
	return func() {
		stop()
		senders.Wait()
		all := slices.Concat(receipts[:]...)
		items := awaitDelivered(t, all...)
		for i := range receipts {
			for j, id := range receipts[i] {
				if got := string(items[id].Data); got != fmt.Sprint(i, " ", j) {
					t.Errorf("%s was delivered as %q", id, got)
				}
			}
		}
		t.Logf("%d requests were accepted and delivered", len(all))
	}
}

func TestSendingAndRevokingOutliveTheLeader(t *testing.T) {
	begin(t)
	steady, _ := admitKey(t, "node1")
	doomed, file := admitKey(t, "node1")
	leader := awaitLeader(t)
	survivors := slices.DeleteFunc(nodes(), func(n node) bool { return n == leader })
	finish := keepSending(t, steady)

	output(t, "docker", "kill", leader.container(t))
	testnode.Must(t, os.Remove(survivors[0].path(file)))
	awaitFile(t, survivors, file, false)
	doomed.expectRefused(t)

	output(t, "docker", "start", leader.container(t))
	awaitFile(t, nodes(), file, false)
	steady.awaitAccepted(t, leader)
	doomed.expectRefused(t)
	finish()
}

func TestARollingRestartFailsNoRequest(t *testing.T) {
	begin(t)
	s, _ := admitKey(t, "node2")
	finish := keepSending(t, s)
	for _, n := range nodes() {
		output(t, "docker", "stop", "-t", "30", n.container(t))
		if code := n.inspect(t, "{{.State.ExitCode}}"); code != "0" {
			t.Errorf("%s exited with %s on SIGTERM", n, code)
		}
		output(t, "docker", "start", n.container(t))
		s.awaitAccepted(t, n)
	}
	finish()
}

func TestTheClusterReformsOnNewAddressesWithItsData(t *testing.T) {
	begin(t)
	kept, _ := admitKey(t, "node1")
	revoked, file := admitKey(t, "node2")
	testnode.Must(t, os.Remove(node("node3").path(file)))
	awaitFile(t, nodes(), file, false)
	status, receipt := kept.send("sent just before the end")
	if status != http.StatusOK {
		t.Fatalf("got %d %s, want 200", status, receipt)
	}
	expectMessageKept := publishMessage(t)
	clusterID, addresses := awaitLeader(t).status(t).Cluster.Cluster, []string{}
	for _, n := range nodes() {
		addresses = append(addresses, n.address(t))
	}

	// Docker would hand out the same addresses again, unless another network holds them meanwhile.
	subnet := output(t, "docker", "network", "inspect", "--format", "{{(index .IPAM.Config 0).Subnet}}", project()+"_default")
	output(t, script, "compose", "down")
	holder := output(t, "docker", "network", "create", "--internal", "--subnet", subnet, project()+"_holder")
	defer output(t, "docker", "network", "rm", holder)
	output(t, script, "compose", "up", "--detach")

	kept.awaitAccepted(t, nodes()...)
	for _, n := range nodes() {
		if address, id := n.address(t), n.status(t).Cluster.Cluster; slices.Contains(addresses, address) || id != clusterID {
			t.Errorf("%s is at %s in cluster %q; want none of %v, and cluster %q", n, address, id, addresses, clusterID)
		}
	}
	revoked.expectRefused(t)
	awaitDelivered(t, receipt)
	expectMessageKept()
	admitDN(t, "node3", smokeDN, "smoke-certificate") // this needs a quorum, and nginx to be trusted at its new address
	newSender(t, true, nil).awaitAccepted(t, nodes()...)
}
