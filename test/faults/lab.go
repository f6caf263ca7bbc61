package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"feedgate/admin"
	"feedgate/cluster"
	"feedgate/cluster/secret"
	"feedgate/node/localcluster"
	"feedgate/store/identity/issue"
	"feedgate/test/faults/history"
)

const (
	clusterSize = 3
	// requestTimeout keeps a client from sitting out a whole fault on one node.
	requestTimeout = 2 * time.Second
	senderFile     = "sender.json"
)

type node = localcluster.Node

// site says where and from what a lab is built.
type site struct {
	binary, dir string
	subnet      int
	ease        int           // multiplies the clients' waits in a trial
	patience    time.Duration // for anything that must happen eventually
}

// lab is a cluster of real processes, each in a network namespace of its own.
type lab struct {
	site
	*localcluster.Cluster
	network *network
	mounts  []string
	token   string
	sender  localcluster.Headers // a key that stays in force
	stroom  *stroom              // nil without smallDisks

	receipts  history.Log[history.Receipt]
	refused   history.Log[string]          // the receipt ids of 503s
	unsure    history.Log[history.Receipt] // uploads that a node may at some time have reported as having one copy
	destroyed history.Log[history.Destruction]
	midway    atomic.Int32 // faults that hit a node as it began a takeover
}

// openLab returns a healthy cluster. With smallDisks, each data directory is a file system that can be filled,
// and there is an HTTP destination beside each node's directory.
// The caller must close it, even after an error.
func openLab(ctx context.Context, s site, settings string, smallDisks bool) (l *lab, err error) {
	l = &lab{site: s}
	if l.network, err = newNetwork(s.subnet, clusterSize); err != nil {
		return l, err
	}
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return l, err
	}
	settings += fmt.Sprintf("receive: {allowedCertificateProviders: [%s]}\n", l.network.gateway())
	if smallDisks {
		l.stroom = &stroom{address: l.network.gateway() + ":" + stroomPort}
		if err := l.stroom.behave(taking); err != nil {
			return l, err
		}
		settings += fmt.Sprintf("forwardHttpDestinations: [{name: stroom, forwardUrl: 'http://%s', maxRetryDelay: 1s}]\n", l.stroom.address)
	}
	if l.Cluster, err = localcluster.New(s.binary, s.dir, clusterSize, settings); err != nil {
		return l, err
	}
	keys, err := secret.Load(l.SecretFile)
	if err != nil {
		return l, err
	}
	l.token = keys.AdminToken()
	l.moveIntoNamespaces()
	if smallDisks {
		if err := l.mountDisks(); err != nil {
			return l, err
		}
	}
	if err := l.patiently(ctx, l.Start); err != nil {
		return l, err
	}
	return l, l.admitSender(ctx)
}

func (l *lab) moveIntoNamespaces() {
	var join []string
	for i := range l.Nodes {
		join = append(join, l.network.address(i)+":"+gossipPort)
	}
	for i, n := range l.Nodes {
		host := l.network.address(i) + ":"
		n.Listen, n.Admin, n.Raft, n.Gossip = host+senderPort, host+adminPort, host+raftPort, host+gossipPort
		n.Join, n.Wrapper = join, l.network.inside(i)
	}
}

func (l *lab) mountDisks() error {
	for _, n := range l.Nodes {
		if err := os.Mkdir(n.DataDir, 0o700); err != nil {
			return err
		}
		if err := command("mount", "-t", "tmpfs", "-o", "size=256m", "tmpfs", n.DataDir); err != nil {
			return err
		}
		l.mounts = append(l.mounts, n.DataDir)
	}
	return nil
}

func newKey(owner string) (issue.Identity, error) {
	return issue.Key(issue.KeyOptions{Options: issue.Options{Owner: owner, Expiry: time.Now().AddDate(1, 0, 0)}, Algorithm: "bcrypt"})
}

func (l *lab) admitSender(ctx context.Context) error {
	key, err := newKey("sender")
	if err != nil {
		return err
	}
	l.sender = localcluster.Bearer(key.Key)
	return errors.Join(l.Nodes[0].Drop(senderFile, key.Data), l.awaitHealth(ctx))
}

func (l *lab) close() {
	if l.Cluster != nil {
		l.Close()
	}
	if l.stroom != nil {
		_ = l.stroom.behave(down)
	}
	for _, mount := range l.mounts {
		_ = command("umount", "--lazy", mount) // it ends with this process's namespaces anyway
	}
	l.network.close()
}

// patiently runs something once, with time enough for a slow machine.
func (l *lab) patiently(ctx context.Context, do func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, l.patience)
	defer cancel()
	return do(ctx)
}

// await repeats try until it succeeds, and otherwise returns its last error.
func (l *lab) await(ctx context.Context, try func(context.Context) error) error {
	for end := time.Now().Add(l.patience); ; {
		err := try(ctx)
		if err == nil || errors.Is(err, errExited) || time.Now().After(end) || !sleep(ctx, 100*time.Millisecond) {
			return err
		}
	}
}

// api makes one call to a node's admin API, and decodes a 200 into reply unless that is nil.
func (l *lab) api(ctx context.Context, n *node, method, path string, body []byte, reply any) (status int, err error) {
	answer := localcluster.Do(ctx, method, "http://"+n.Admin+"/api/"+path, string(body), localcluster.Bearer(l.token))
	if answer.Status != http.StatusOK {
		return answer.Status, fmt.Errorf("%s answers %s %s with %d %s", n.Name, method, path, answer.Status, answer.Body)
	}
	if reply != nil {
		err = json.Unmarshal([]byte(answer.Body), reply)
	}
	return answer.Status, err
}

// get is api for a read that gives up after timeout.
func get[Reply any](ctx context.Context, l *lab, n *node, path string, timeout time.Duration) (reply Reply, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	_, err = l.api(ctx, n, http.MethodGet, path, nil, &reply)
	return reply, err
}

// change is api for a write that gives up after requestTimeout. It returns the status, or 0.
func (l *lab) change(ctx context.Context, n *node, method, path string, body []byte) int {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	status, _ := l.api(ctx, n, method, path, body, nil)
	return status
}

// send posts to /datafeed, and gives up after timeout.
func send(ctx context.Context, n *node, headers localcluster.Headers, body string, timeout time.Duration) localcluster.Reply {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return n.Send(ctx, headers, body)
}

var errExited = errors.New("exited by itself")

func (l *lab) allRunning() error {
	for _, n := range l.Nodes {
		if !n.Running() {
			return fmt.Errorf("%s %w; see %s", n.Name, errExited, n.LogFile)
		}
	}
	return nil
}

// awaitHealth waits until every node takes data, reaches a quorum, and sees all three as voters that gossip finds alive.
func (l *lab) awaitHealth(ctx context.Context) error {
	return l.await(ctx, func(ctx context.Context) error {
		err := l.allRunning()
		for i := 0; i < clusterSize && err == nil; i++ {
			err = l.health(ctx, l.Nodes[i])
		}
		return err
	})
}

func (l *lab) health(ctx context.Context, n *node) error {
	status, err := get[admin.Status](ctx, l, n, "status", l.patience)
	if err != nil {
		return err
	}
	members := status.Cluster.Members
	if len(members) != clusterSize || slices.ContainsFunc(members, func(m cluster.Member) bool { return !m.Voter || !m.Alive }) {
		return fmt.Errorf("%s sees the members %+v", n.Name, members)
	}
	if _, err := get[admin.FileVersion](ctx, l, n, "files/"+senderFile+"?consistent=true", l.patience); err != nil {
		return err
	}
	if reply := send(ctx, n, l.sender, "", l.patience); reply.Status != http.StatusOK {
		return fmt.Errorf("%s answers a sender with %d %s", n.Name, reply.Status, reply.Body)
	}
	return nil
}

// leader returns the index of the node that leads in the highest term, or -1.
func (l *lab) leader(ctx context.Context) int {
	leader, term := -1, uint64(0)
	for i, n := range l.Nodes {
		status, err := get[admin.Status](ctx, l, n, "status", requestTimeout)
		if err == nil && status.Role == "leader" && status.Cluster.Term > term {
			leader, term = i, status.Cluster.Term
		}
	}
	return leader
}

// drain returns once the node holds no data. It then refuses senders until it restarts.
func (l *lab) drain(ctx context.Context, n *node) error {
	return l.patiently(ctx, func(ctx context.Context) error {
		_, err := l.api(ctx, n, http.MethodPost, "drain?handOver=true", nil, nil)
		return err
	})
}

// keep writes evidence beside the nodes' logs.
func (l *lab) keep(name string, evidence any) {
	if text, err := json.Marshal(evidence); err == nil {
		_ = os.WriteFile(filepath.Join(l.dir, name), text, 0o600) // the verdict stands without it
	}
}

// sleep reports whether ctx is still live after d.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
