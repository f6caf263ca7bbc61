package main

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"

	"feedgate/admin"
	"feedgate/admin/termtext"
	"feedgate/cmd/feedgate/internal/show"
)

type failedCommands struct {
	List     failedListCommand     `cmd:"" help:"List what is held or set aside, on every node."`
	Retry    failedRetryCommand    `cmd:"" help:"Try held data now, and queue set-aside data for delivery again."`
	SetAside failedSetAsideCommand `cmd:"" help:"Stop retrying held data, and keep it."`
	Discard  failedDiscardCommand  `cmd:"" help:"Delete held or set-aside data for good."`
}

// failedFlags narrow a command down from the whole cluster.
type failedFlags struct {
	Node        string `placeholder:"NAME" help:"Only the data on this member."`
	Feed        string `placeholder:"FEED" help:"Only the data of this feed."`
	Destination string `placeholder:"NAME" help:"Only the data for this destination."`
	adminFlags
}

func (f failedFlags) path(route string) string {
	return route + "?" + url.Values{"node": {f.Node}, "feed": {f.Feed}, "destination": {f.Destination}}.Encode()
}

// change makes sure that the node knows the flags, since one of the first release would ignore them and act on more.
func (f failedFlags) change(ctx context.Context, t terminal, route string, chosen admin.FailedSelection) (done admin.FailedChange, err error) {
	if err := f.requireSelectors(ctx); err != nil {
		return done, err
	}
	err = f.call(ctx, http.MethodPost, f.path(route), chosen, &done)
	for _, u := range done.Unreachable {
		termtext.Linef(t.Err, "%s did not answer, so its data is as it was: %s", u.Node, u.Error)
	}
	return done, err
}

func (f failedFlags) requireSelectors(ctx context.Context) error {
	if f.Feed+f.Destination == "" {
		return nil
	}
	var status admin.Status
	if err := f.call(ctx, http.MethodGet, "/api/status", nil, &status); err != nil {
		return err
	} else if status.Copies.Wanted == 0 {
		return fmt.Errorf("--feed and --destination need a later release than runs on %s; upgrade it, or ask another node", status.Cluster.Name)
	}
	return nil
}

type failedListCommand struct {
	failedFlags
	jsonFlag
}

func (f failedListCommand) Run(ctx context.Context, t terminal) error {
	node, err := f.client()
	if err = cmp.Or(err, f.requireSelectors(ctx)); err != nil {
		return err
	}
	node.OnHeader = func(h http.Header) {
		for _, name := range h.Values(admin.UnreachableHeader) {
			termtext.Linef(t.Err, "%s did not answer, so its data is left out.", name)
		}
	}
	var failures []admin.SetAside
	if err := node.Call(ctx, http.MethodGet, f.path("/api/failed"), nil, &failures); err != nil {
		return err
	}
	return present(t, f.jsonFlag, failures, show.Failures)
}

type failedRetryCommand struct {
	IDs []string `arg:"" optional:"" name:"id" help:"Ids from feedgate failed list (default all)."`
	To  string   `placeholder:"DESTINATION" help:"Deliver to this destination instead."`
	failedFlags
}

func (f failedRetryCommand) Run(ctx context.Context, t terminal) error {
	done, err := f.change(ctx, t, "/api/failed/retry", admin.FailedSelection{IDs: f.IDs, To: f.To})
	if err != nil {
		return err
	}
	fmt.Fprintf(t.Out, "Queued %d aggregates again.\n", done.Count)
	if done.HeldFeeds > 0 && f.To == "" {
		fmt.Fprintf(t.Out, "Trying %d held feeds now.\n", done.HeldFeeds)
	}
	return nil
}

type failedDiscardCommand struct {
	IDs []string `arg:"" optional:"" name:"id" help:"Ids from feedgate failed list. Without any, give --feed or --destination."`
	failedFlags
}

func (f failedDiscardCommand) Run(ctx context.Context, t terminal) error {
	done, err := f.change(ctx, t, "/api/failed/discard", admin.FailedSelection{IDs: f.IDs})
	if err == nil {
		fmt.Fprintf(t.Out, "Deleted %d aggregates.\n", done.Count)
	}
	return err
}

type failedSetAsideCommand failedDiscardCommand

func (f failedSetAsideCommand) Run(ctx context.Context, t terminal) error {
	done, err := f.change(ctx, t, "/api/failed/set-aside", admin.FailedSelection{IDs: f.IDs})
	if err == nil {
		fmt.Fprintf(t.Out, "Set %d aggregates aside.\n", done.Count)
	}
	return err
}
