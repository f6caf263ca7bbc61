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

type failedCommands struct {
	List    failedListCommand    `cmd:"" help:"List what is set aside on a node."`
	Retry   failedRetryCommand   `cmd:"" help:"Queue set-aside data for delivery again."`
	Discard failedDiscardCommand `cmd:"" help:"Delete set-aside data for good."`
}

// shelfFlags choose the node whose set-aside data is meant.
type shelfFlags struct {
	Node string `placeholder:"NAME" help:"Another member than the one asked."`
	adminFlags
}

func (f shelfFlags) path(route string) string { return route + "?node=" + url.QueryEscape(f.Node) }

type failedListCommand struct {
	shelfFlags
	jsonFlag
}

func (f failedListCommand) Run(ctx context.Context, t terminal) error {
	var failures []forward.Failure
	if err := f.call(ctx, http.MethodGet, f.path("/api/failed"), nil, &failures); err != nil {
		return err
	}
	return present(t, f.jsonFlag, failures, show.Failures)
}

type failedRetryCommand struct {
	IDs []string `arg:"" optional:"" name:"id" help:"Ids from feedgate failed list (default all)."`
	To  string   `placeholder:"DESTINATION" help:"Deliver to this destination instead."`
	shelfFlags
}

func (f failedRetryCommand) Run(ctx context.Context, t terminal) error {
	var queued admin.Count
	if err := f.call(ctx, http.MethodPost, f.path("/api/failed/retry"), admin.FailedSelection{IDs: f.IDs, To: f.To}, &queued); err != nil {
		return err
	}
	fmt.Fprintf(t.Out, "Queued %d aggregates again.\n", queued.Count)
	return nil
}

type failedDiscardCommand struct {
	IDs []string `arg:"" name:"id" help:"Ids from feedgate failed list."`
	shelfFlags
}

func (f failedDiscardCommand) Run(ctx context.Context, t terminal) error {
	var deleted admin.Count
	if err := f.call(ctx, http.MethodPost, f.path("/api/failed/discard"), admin.FailedSelection{IDs: f.IDs}, &deleted); err != nil {
		return err
	}
	fmt.Fprintf(t.Out, "Deleted %d aggregates.\n", deleted.Count)
	return nil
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
