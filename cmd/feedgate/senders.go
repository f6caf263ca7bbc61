package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"feedgate/admin"
	"feedgate/admin/termtext"
	"feedgate/admin/usage"
	"feedgate/cmd/feedgate/internal/show"
	"feedgate/internal/units"
	"feedgate/store/identity"
)

type usageCommands struct {
	List        usageListCommand        `cmd:"" default:"withargs" help:"Count what each owner or feed has sent. This is the default."`
	Acknowledge usageAcknowledgeCommand `cmd:"" help:"Stop reporting that a feed has gone quiet, until it has sent again."`
}

type usageListCommand struct {
	By    string `default:"owner" enum:"owner,feed" help:"owner or feed."`
	Span  string `default:"day" enum:"hour,day,30d" aliases:"last" help:"The last hour, day or 30d."`
	Owner string `help:"Only this owner's."`
	Feed  string `help:"Only this feed's."`
	Node  string `placeholder:"NAME" help:"Only what this member has received."`
	Quiet bool   `help:"Only the feeds that used to send, and have gone quiet."`
	Sort  string `default:"bytes" enum:"bytes,requests,items,refusals,last,name" help:"bytes, requests, items, refusals, last or name."`
	listFlags
}

func (usageListCommand) Help() string {
	return examples("feedgate usage list --by feed --span hour", "feedgate usage --by feed --owner 1000 --span 30d", "feedgate usage --quiet")
}

func (u usageListCommand) Run(ctx context.Context, t terminal) error {
	if u.Quiet {
		u.By = "feed"
	}
	return list(ctx, t, u.listFlags, "/api/usage", map[string]string{
		"by": u.By, "span": u.Span, "owner": u.Owner, "feed": u.Feed, "node": u.Node, "sort": u.Sort, "quiet": strconv.FormatBool(u.Quiet),
	}, show.Usage)
}

type usageAcknowledgeCommand struct {
	Feed string `arg:"" help:"A feed from feedgate usage --quiet."`
	viewFlags
}

func (usageAcknowledgeCommand) Help() string {
	return examples("feedgate usage acknowledge RETIRED-FEED")
}

func (u usageAcknowledgeCommand) Run(ctx context.Context, t terminal) error {
	_, err := view(ctx, t, u.viewFlags, http.MethodDelete, "/api/quiet-feeds/"+url.PathEscape(u.Feed), nil, func(w io.Writer, q usage.Quiet) {
		termtext.Linef(w, "The silence of %s since %s is no longer reported.", q.Feed, q.LastReceipt.Format(time.RFC3339))
	})
	return err
}

type limitCommands struct {
	List limitListCommand `cmd:"" default:"withargs" help:"List the limits in force. This is the default."`
	Set  limitSetCommand  `cmd:"" help:"Slow or suspend an owner, on every node."`
	Rm   limitRmCommand   `cmd:"" help:"End a limit that this command has set."`
}

type limitListCommand struct{ listFlags }

func (limitListCommand) Help() string { return examples("feedgate limit list") }

func (l limitListCommand) Run(ctx context.Context, t terminal) error {
	return list(ctx, t, l.listFlags, "/api/limits", nil, show.Limits)
}

type limitRmCommand struct {
	Owner string `arg:"" help:"An owner, or * for each owner that has no limit of its own."`
	changeFlags
}

func (limitRmCommand) Help() string { return examples("feedgate limit rm 1000") }

func (l limitRmCommand) Run(ctx context.Context, t terminal) error {
	return l.send(ctx, t, http.MethodDelete, nil)
}

func (l limitRmCommand) send(ctx context.Context, t terminal, method string, limit any) error {
	after, err := ask[admin.OwnerLimit](ctx, l.adminFlags, commitWait+l.Timeout.Std(), method, "/api/limits/"+url.PathEscape(l.Owner)+l.query(), limit)
	if err != nil {
		return err
	}
	return present(t, l.jsonFlag, after, show.Limit)
}

type limitSetCommand struct {
	Target            limitRmCommand `embed:""`
	RequestsPerSecond float64        `placeholder:"N" help:"The most requests that each node takes in a second, such as 50 or 0.1."`
	BytesPerSecond    units.Size     `placeholder:"SIZE" help:"The most bytes that each node takes in a second, such as 10MiB."`
	Suspend           bool           `help:"Take nothing from the owner."`
	Exempt            bool           `help:"Give the owner no limit, not even that of *."`
}

func (limitSetCommand) Help() string {
	return "It replaces what it has set for that owner before. A request over the limit gets 429 with Retry-After.\n\n" +
		examples("feedgate limit set 1000 --requests-per-second 50 --bytes-per-second 10MiB", "feedgate limit set 2002 --suspend --wait")
}

func (l limitSetCommand) warnOfSettings(to io.Writer) { l.Target.warnOfSettings(to) }

func (l limitSetCommand) Run(ctx context.Context, t terminal) error {
	limit := identity.Limit{RequestsPerSecond: l.RequestsPerSecond, BytesPerSecond: l.BytesPerSecond, Suspended: l.Suspend}
	if (limit == identity.Limit{}) != l.Exempt {
		return errors.New("give a rate above 0, --suspend, or else --exempt alone")
	}
	return l.Target.send(ctx, t, http.MethodPut, limit)
}
