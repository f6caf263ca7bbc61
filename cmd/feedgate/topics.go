package main

import (
	"context"
	"fmt"
	"net/http"
	"net/url"

	"feedgate/cmd/feedgate/internal/show"
)

type topicCommands struct {
	List topicsListCommand `cmd:"" default:"withargs" help:"List the topics. This is the default."`
	Rm   topicsRmCommand   `cmd:"" help:"Delete topics with their messages."`
}

type topicsListCommand struct{ listFlags }

func (c topicsListCommand) Run(ctx context.Context, t terminal) error {
	return list(ctx, t, c.listFlags, "/api/topics", nil, show.Topics)
}

type topicsRmCommand struct {
	Names []string `arg:"" name:"name" help:"The topics, as TOPIC or PROJECT.TOPIC."`
	adminFlags
}

func (c topicsRmCommand) Run(ctx context.Context, t terminal) error {
	for _, name := range c.Names {
		if err := c.call(ctx, http.MethodDelete, "/api/topics/"+url.PathEscape(name), nil, nil); err != nil {
			return err
		}
		fmt.Fprintf(t.Out, "%s is deleted.\n", name)
	}
	return nil
}
