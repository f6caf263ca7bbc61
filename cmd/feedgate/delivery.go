package main

import (
	"context"
	"fmt"
	"net/http"
	"net/url"

	"feedgate/admin"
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
	Timeout units.Duration `default:"10m" help:"How long to wait. The node goes on delivering afterwards."`
	Undo    bool           `help:"Let the node take data again."`
	adminFlags
}

func (d drainCommand) Run(ctx context.Context, t terminal) error {
	if d.Undo {
		return d.call(ctx, http.MethodDelete, "/api/drain", nil, nil)
	}
	ctx, cancel := context.WithTimeout(ctx, d.Timeout.Std())
	defer cancel()
	err := d.call(ctx, http.MethodPost, "/api/drain", nil, nil)
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("the node still holds data after %s, and still refuses senders; `feedgate status` shows why", d.Timeout)
	}
	if err == nil {
		fmt.Fprintln(t.Out, "The node holds no undelivered data. It refuses senders until it restarts, or `feedgate drain --undo`.")
	}
	return err
}
