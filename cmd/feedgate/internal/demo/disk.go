package demo

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"

	"feedgate/node/localcluster"
)

// loseDisk destroys a node's data directory while an item waits in it, and finds that item delivered by another node.
func (d *demo) loseDisk(ctx context.Context) error {
	victim := d.cluster.Nodes[0]
	d.say("\n4. Block the destination of %s, send to it, and destroy its data directory", victim.Name)
	if err := errors.Join(os.RemoveAll(victim.Output), os.WriteFile(victim.Output, nil, 0o600)); err != nil {
		return err
	}
	const data = "this outlives its node"
	reply := victim.Send(ctx, localcluster.Bearer(d.key.Key), data)
	copies := reply.Header.Get("Feedgate-Copies")
	if reply.Status != http.StatusOK || copies != "2" {
		return fmt.Errorf("%s answered %d %s, with %q copies", victim.Name, reply.Status, reply.Body, copies)
	}
	d.say("   %s answers %d %s with Feedgate-Copies: %s", victim.Name, reply.Status, reply.Body, copies)
	if err := d.cluster.AwaitVoters(ctx); err != nil {
		return err
	}
	victim.Kill()
	if err := errors.Join(os.RemoveAll(victim.DataDir), os.Remove(victim.Output), d.cluster.Start(ctx)); err != nil {
		return err
	}
	d.say("   %s is back, as a new member with an empty disk", victim.Name)
	by, item, err := d.cluster.AwaitDelivered(ctx, reply.Body)
	if err != nil {
		return err
	} else if string(item.Data) != data {
		return fmt.Errorf("%s delivered %q for %q", by.Name, item.Data, data)
	}
	d.say("   %s has taken %s over, and delivers %q", by.Name, reply.Body, item.Data)
	return d.cluster.AwaitVoters(ctx)
}
