// Package localcluster runs feedgate processes on loopback and uses them as an operator and a sender would.
// The demo, the end-to-end tests, the fault suite and the benchmarks share it.
package localcluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"feedgate/cluster/secret"
	"feedgate/internal/loopback"
)

// Cluster is a set of nodes under one folder, with one secret and one settings file.
type Cluster struct {
	Nodes      []*Node
	SecretFile string
	ConfigFile string

	binary, root string
	releases     []func()
}

// New prepares nodes n1, n2, ... that will form a cluster when started. settings is the text of their settings file.
// The caller must Close it, even after an error.
func New(binary, root string, size int, settings string) (*Cluster, error) {
	c := &Cluster{binary: binary, root: root, SecretFile: filepath.Join(root, "secret"), ConfigFile: filepath.Join(root, "feedgate.yml")}
	if err := errors.Join(secret.Create(c.SecretFile), os.WriteFile(c.ConfigFile, []byte(cmp.Or(settings, "{}")), 0o600)); err != nil {
		return c, err
	}
	for range size {
		if _, err := c.Add(); err != nil {
			return c, err
		}
	}
	for _, n := range c.Nodes {
		n.Join = c.gossipAddresses()
	}
	if size == 1 {
		c.Nodes[0].Join = nil
	}
	return c, nil
}

// Add prepares one more node, which joins those before it.
func (c *Cluster) Add() (*Node, error) {
	name := "n" + strconv.Itoa(len(c.Nodes)+1)
	home := filepath.Join(c.root, name)
	n := &Node{
		Name: name, Binary: c.binary, Join: c.gossipAddresses(), SecretFile: c.SecretFile, ConfigFile: c.ConfigFile,
		Home: home, DataDir: filepath.Join(home, "data"), Identities: filepath.Join(home, "identities"),
		Output: filepath.Join(home, "output"), LogFile: filepath.Join(home, "log"),
	}
	for _, address := range []*string{&n.Listen, &n.Admin, &n.Raft, &n.Gossip} {
		reserved, release, err := loopback.Reserve()
		if err != nil {
			return nil, err
		}
		*address, c.releases = reserved, append(c.releases, release)
	}
	c.Nodes = append(c.Nodes, n)
	return n, os.MkdirAll(n.Identities, 0o700)
}

func (c *Cluster) gossipAddresses() (addresses []string) {
	for _, n := range c.Nodes {
		addresses = append(addresses, n.Gossip)
	}
	return addresses
}

// Start starts the nodes that are not running, and waits until all are ready.
func (c *Cluster) Start(ctx context.Context) error {
	for _, n := range c.Nodes {
		if n.Running() {
			continue
		}
		if err := n.Start(); err != nil {
			return err
		}
	}
	for _, n := range c.Nodes {
		if err := n.AwaitReady(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Leader waits until a running node says that it leads.
func (c *Cluster) Leader(ctx context.Context) (leader *Node, err error) {
	err = Until(ctx, "a node leads", func() bool {
		for _, n := range c.Nodes {
			if n.Running() && n.Role(ctx) == "leader" {
				leader = n
			}
		}
		return leader != nil
	})
	return leader, err
}

// AwaitVoters waits until every node is a voter in its own eyes and the others', so that the cluster can lose any one.
func (c *Cluster) AwaitVoters(ctx context.Context) error {
	voters := fmt.Sprintf("\nfeedgate_raft_voters_alive %d\n", len(c.Nodes))
	return Until(ctx, "every node has a vote", func() bool {
		return !slices.ContainsFunc(c.Nodes, func(n *Node) bool { return !strings.Contains(Get(ctx, "http://"+n.Admin+"/metrics").Body, voters) })
	})
}

// Close kills the nodes that still run. It leaves their files.
func (c *Cluster) Close() {
	for _, n := range c.Nodes {
		n.Kill()
	}
	for _, release := range c.releases {
		release()
	}
}

// Until polls holds until it is true or ctx ends. It polls fast at first, so that it can time short waits.
func Until(ctx context.Context, what string, holds func() bool) error {
	for start := time.Now(); !holds(); {
		select {
		case <-ctx.Done():
			return fmt.Errorf("gave up waiting until %s: %w", what, context.Cause(ctx))
		case <-time.After(min(time.Millisecond+time.Since(start)/20, 50*time.Millisecond)):
		}
	}
	return nil
}

func lastLines(text string, count int) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(lines[max(0, len(lines)-count):], "\n")
}
