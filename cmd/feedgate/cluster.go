package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"feedgate/admin"
	"feedgate/admin/termtext"
	"feedgate/cluster/secret"
	"feedgate/cmd/feedgate/internal/show"
	"feedgate/forward/copies"
	"feedgate/node/config"
)

type secretCommands struct {
	New secretNewCommand `cmd:"" help:"Write a random secret to a new file."`
}

type secretNewCommand struct {
	File string `arg:"" help:"The file to create; - is standard output."`
}

func (s secretNewCommand) Run(t terminal) error {
	if s.File != "-" {
		return secret.Create(config.Home(s.File))
	}
	_, err := io.WriteString(t.Out, secret.NewText())
	return err
}

type healthCommand struct {
	urlFlags
	Alive bool `help:"Ask only whether the node is running."`
}

func (h healthCommand) Run(ctx context.Context) error {
	c, err := h.load()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	path := "/readyz"
	if h.Alive {
		path = "/healthz"
	}
	node, err := h.node(c)
	if err != nil {
		return err
	}
	return node.Call(ctx, http.MethodGet, path, nil, nil)
}

type nodeCommands struct {
	Remove          nodeRemoveCommand      `cmd:"" help:"Take a member out of the cluster for good. Drain it first."`
	AcknowledgeLoss acknowledgeLossCommand `cmd:"" help:"Stop reporting the data that was lost with a node's disk."`
}

type nodeRemoveCommand struct {
	Name string `arg:"" help:"The member's name or id."`
	adminFlags
}

func (n nodeRemoveCommand) Run(ctx context.Context, t terminal) error {
	if err := n.call(ctx, http.MethodDelete, "/api/nodes/"+url.PathEscape(n.Name), nil, nil); err != nil {
		return err
	}
	fmt.Fprintf(t.Out, "%s is no longer a member.\n", n.Name)
	return nil
}

type acknowledgeLossCommand struct {
	Name string `arg:"" help:"The node's name, or the id of one loss from feedgate status --json."`
	adminFlags
}

func (a acknowledgeLossCommand) Run(ctx context.Context, t terminal) error {
	var losses []copies.Loss
	if err := a.call(ctx, http.MethodDelete, "/api/losses/"+url.PathEscape(a.Name), nil, &losses); err != nil {
		return err
	}
	for _, l := range losses {
		termtext.Linef(t.Out, "The loss of %d items with %s is no longer reported.", l.Items, l.Node)
	}
	return nil
}

type reloadCommand struct {
	Node string `placeholder:"NAME" help:"Only this member."`
	viewFlags
}

func (reloadCommand) Help() string {
	return "Each node reads its own file. One with a fault changes nothing, and the command then exits with 1.\n\n" +
		examples("feedgate reload", "feedgate reload --node b")
}

func (r reloadCommand) Run(ctx context.Context, t terminal) error {
	outcomes, err := ask[[]admin.Reload](ctx, r.adminFlags, commitWait, http.MethodPost, "/api/reload?node="+url.QueryEscape(r.Node), nil)
	if err == nil {
		err = present(t, r.jsonFlag, outcomes, show.Reloads)
	}
	if err == nil && slices.ContainsFunc(outcomes, func(o admin.Reload) bool { return o.Error != "" }) {
		return errors.New("not every node has reloaded its settings")
	}
	return err
}
