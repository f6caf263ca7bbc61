// Package demo shows the main job on three real nodes. Every line that it prints reports what a node answered.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"feedgate/node/datadir"
	"feedgate/node/localcluster"
	"feedgate/store/identity/issue"
)

const (
	settings = "aggregator:\n  aggregationFrequency: 200ms\n"
	patience = 2 * time.Minute
)

type demo struct {
	out     io.Writer
	cluster *localcluster.Cluster
	key     issue.Identity
}

// Run plays the demo with the given feedgate binary. With stay, the nodes then run until ctx ends.
func Run(ctx context.Context, binary string, stay bool, out io.Writer) error {
	root, err := os.MkdirTemp("", "feedgate-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(root)
	d := demo{out: out}
	d.cluster, err = localcluster.New(binary, root, 3, settings)
	defer d.cluster.Close()
	if err != nil {
		return err
	}

	steps := []func(context.Context) error{d.start, d.makeKey, d.sendAndShow, d.loseDisk, d.loseLeader, d.revoke}
	if stay {
		steps = append(steps, d.invite, d.showConsole)
	}
	playing, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, step := range steps {
		if err := step(playing); err != nil {
			return err
		}
	}
	if stay {
		<-ctx.Done()
	}
	return d.stop()
}

func (d *demo) say(format string, args ...any) { fmt.Fprintf(d.out, format+"\n", args...) }

func (d *demo) start(ctx context.Context) error {
	d.say("1. Start three nodes")
	if err := d.cluster.Start(ctx); err != nil {
		return err
	}
	for _, n := range d.cluster.Nodes {
		d.say("   %s is ready on %s, as %s", n.Name, n.Listen, n.Role(ctx))
	}
	return nil
}

func (d *demo) makeKey(ctx context.Context) error {
	d.say("\n2. Make a key for account 1000, and drop its file on n1 only")
	return d.issueKey(ctx, func(n *localcluster.Node) { d.say("   %s has %s and accepts the key", n.Name, d.key.FileName) })
}

func (d *demo) issueKey(ctx context.Context, accepted func(*localcluster.Node)) (err error) {
	owner := issue.Options{Owner: "1000", Expiry: time.Now().Add(26 * time.Hour), Meta: []string{"System=demo"}}
	if d.key, err = issue.Key(issue.KeyOptions{Options: owner}); err != nil {
		return err
	}
	if err := d.cluster.Nodes[0].Drop(d.key.FileName, d.key.Data); err != nil {
		return err
	}
	for _, n := range d.cluster.Nodes {
		if _, err := n.AwaitStatus(ctx, localcluster.Bearer(d.key.Key), http.StatusOK); err != nil {
			return err
		}
		if err := localcluster.Until(ctx, n.Name+" has the file", func() bool { return n.Has(d.key.FileName) }); err != nil {
			return err
		}
		accepted(n)
	}
	return nil
}

func (d *demo) sendAndShow(ctx context.Context) error {
	d.say("\n3. Send through the other two")
	var item localcluster.Item
	for _, n := range d.cluster.Nodes[1:] {
		var err error
		if item, err = d.send(ctx, n); err != nil {
			return err
		}
	}
	d.say("   The last item's meta, in %s:", filepath.Base(item.Zip))
	for key, value := range item.Meta.All() {
		d.say("     %s:%s", key, value)
	}
	return nil
}

func (d *demo) send(ctx context.Context, n *localcluster.Node) (localcluster.Item, error) {
	data := "hello through " + n.Name
	reply := n.Send(ctx, localcluster.Bearer(d.key.Key), data)
	if reply.Status != http.StatusOK {
		return localcluster.Item{}, fmt.Errorf("%s answered %d %s", n.Name, reply.Status, reply.Body)
	}
	item, err := n.AwaitDelivered(ctx, reply.Body)
	if err == nil && string(item.Data) != data {
		err = fmt.Errorf("%s delivered %q for %q", n.Name, item.Data, data)
	}
	if err == nil {
		d.say("   %s answers %d %s and delivers %q", n.Name, reply.Status, reply.Body, item.Data)
	}
	return item, err
}

func (d *demo) running() []*localcluster.Node {
	return slices.DeleteFunc(slices.Clone(d.cluster.Nodes), func(n *localcluster.Node) bool { return !n.Running() })
}

func (d *demo) loseLeader(ctx context.Context) error {
	leader, err := d.cluster.Leader(ctx)
	if err != nil {
		return err
	}
	d.say("\n5. Kill the leader, %s, and send again at once", leader.Name)
	leader.Kill()
	for _, n := range d.running() {
		if _, err := d.send(ctx, n); err != nil {
			return err
		}
	}
	if leader, err = d.cluster.Leader(ctx); err == nil {
		d.say("   %s leads now", leader.Name)
	}
	return err
}

func (d *demo) revoke(ctx context.Context) error {
	survivors := d.running()
	other := survivors[len(survivors)-1]
	d.say("\n6. Delete the file on %s", other.Name)
	if err := other.Delete(d.key.FileName); err != nil {
		return err
	}
	for _, n := range survivors {
		if err := d.showRefusal(ctx, n); err != nil {
			return err
		}
	}
	for _, n := range d.cluster.Nodes {
		if slices.Contains(survivors, n) {
			continue
		}
		d.say("\n7. Restart %s, which still has its copy: %t", n.Name, n.Has(d.key.FileName))
		if err := d.cluster.Start(ctx); err != nil {
			return err
		}
		return d.showRefusal(ctx, n)
	}
	return nil
}

func (d *demo) showRefusal(ctx context.Context, n *localcluster.Node) error {
	reply, err := n.AwaitStatus(ctx, localcluster.Bearer(d.key.Key), http.StatusUnauthorized)
	if err == nil {
		err = localcluster.Until(ctx, n.Name+" has removed its copy", func() bool { return !n.Has(d.key.FileName) })
	}
	if err == nil {
		d.say("   %s has no copy now, and answers %d %s", n.Name, reply.Status, reply.Header.Get("Stroom-Error"))
	}
	return err
}

func (d *demo) invite(ctx context.Context) error {
	d.say("\nYour turn. All three nodes are up, with a fresh key. Their identities directories:")
	if err := d.issueKey(ctx, func(n *localcluster.Node) { d.say("   %s", n.Identities) }); err != nil {
		return err
	}
	n := d.cluster.Nodes[1]
	d.say("\nSend through %s, which delivers to %s:", n.Name, n.Output)
	d.say("   curl -H 'Feed: TEST' -H 'Authorization: Bearer %s' -d hello http://%s/datafeed", d.key.Key, n.Listen)
	d.say("\nDelete %s in any of the directories to revoke it.", d.key.FileName)
	return nil
}

// showConsole puts the token in the fragment, which a browser does not send.
func (d *demo) showConsole(ctx context.Context) error {
	n := d.cluster.Nodes[0]
	token, err := os.ReadFile(datadir.Dir(n.DataDir).AdminToken())
	if err != nil {
		return err
	}
	address := "http://" + n.Admin + "/"
	if reply := localcluster.Get(ctx, address); reply.Status != http.StatusOK {
		return fmt.Errorf("%s answered %d %s for its console", n.Name, reply.Status, reply.Body)
	}
	d.say("\nOpen the console. This link signs you in with the demo's admin token:")
	d.say("   %s#token=%s", address, url.QueryEscape(strings.TrimSpace(string(token))))
	d.say("\nCtrl-C stops the nodes and removes their files.")
	return nil
}

func (d *demo) stop() (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for _, n := range d.running() {
		err = errors.Join(err, n.Stop(ctx))
	}
	if err == nil {
		d.say("\nAll nodes stopped cleanly.")
	}
	return err
}
