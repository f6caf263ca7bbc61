package main

import (
	"context"
	"fmt"
	"net/http"
	"net/url"

	"feedgate/admin"
	"feedgate/admin/termtext"
	"feedgate/cmd/feedgate/internal/show"
	"feedgate/forward"
	"feedgate/internal/units"
)

type destinationCommands struct {
	Pause  destinationPauseCommand  `cmd:"" help:"Stop delivering to a destination, on every node. Its data waits."`
	Resume destinationResumeCommand `cmd:"" help:"Deliver to a paused destination again."`
}

type destinationPauseCommand struct {
	Name string `arg:"" help:"The destination's name in the settings."`
	adminFlags
}

func (d destinationPauseCommand) Run(ctx context.Context, t terminal) error {
	return d.set(ctx, t, http.MethodPost, "is paused. Its data waits, and counts toward spool.maxSize.")
}

func (d destinationPauseCommand) set(ctx context.Context, t terminal, method, outcome string) error {
	var done admin.DestinationPause
	if err := d.call(ctx, method, "/api/destinations/"+url.PathEscape(d.Name)+"/pause", nil, &done); err != nil {
		return err
	}
	termtext.Linef(t.Out, "Destination %s %s", d.Name, outcome)
	for _, u := range done.Unreachable {
		termtext.Linef(t.Err, "%s follows when it hears from the cluster: %s", u.Node, u.Error)
	}
	return nil
}

type destinationResumeCommand destinationPauseCommand

func (d destinationResumeCommand) Run(ctx context.Context, t terminal) error {
	return destinationPauseCommand(d).set(ctx, t, http.MethodDelete, "is no longer paused.")
}

type receiptCommand struct {
	ID string `arg:"" help:"The body of a 200, or the Feedgate-Receipt-Id header of a refusal."`
	adminFlags
	jsonFlag
}

func (r receiptCommand) Run(ctx context.Context, t terminal) error {
	var receipt admin.Receipt
	if err := r.call(ctx, http.MethodGet, "/api/receipts/"+url.PathEscape(r.ID), nil, &receipt); err != nil {
		return err
	}
	return present(t, r.jsonFlag, receipt, show.Receipt)
}

type drainCommand struct {
	Timeout  units.Duration `default:"10m" help:"How long to wait. The node goes on delivering afterwards."`
	HandOver bool           `help:"Give what cannot be delivered now, and what is set aside, to the node that holds its copy."`
	Undo     bool           `help:"Let the node take data again."`
	adminFlags
}

func (d drainCommand) Run(ctx context.Context, t terminal) error {
	if d.Undo {
		return d.call(ctx, http.MethodDelete, "/api/drain", nil, nil)
	}
	ctx, cancel := context.WithTimeout(ctx, d.Timeout.Std())
	defer cancel()
	var destinations []forward.Status
	err := d.call(ctx, http.MethodPost, fmt.Sprintf("/api/drain?handOver=%t", d.HandOver), nil, &destinations)
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("the node still holds data after %s, and still refuses senders; `feedgate status` shows why, "+
			"and in a cluster --hand-over gives its backlog to another node", d.Timeout)
	}
	if err == nil {
		fmt.Fprintln(t.Out, "The node holds no undelivered data. It refuses senders until it restarts, or `feedgate drain --undo`.")
	}
	for _, destination := range destinations {
		if destination.InDataDir {
			termtext.Linef(t.Out, "Destination %s is inside its data directory. Move what was delivered there before you give up the disk.", destination.Name)
		}
	}
	return err
}
