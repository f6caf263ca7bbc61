package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"feedgate/admin/termtext"
	"feedgate/cluster/secret"
	"feedgate/forward/copies"
	"feedgate/fsm"
	"feedgate/node/rescue"
)

type secretCommands struct {
	New secretNewCommand `cmd:"" help:"Write a random secret to a new file."`
}

type secretNewCommand struct {
	File string `arg:"" help:"The file to create."`
}

func (s secretNewCommand) Run() error { return secret.Create(s.File) }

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

type backupCommand struct {
	File  string `arg:"" help:"The file to write. It holds every credential file, so keep it private."`
	Stale bool   `help:"Take what this node has, without checking with a quorum that it is current."`
	adminFlags
}

func (b backupCommand) Run(ctx context.Context, t terminal) error {
	node, err := b.client()
	if err != nil {
		return err
	}
	backup, err := node.Open(ctx, http.MethodGet, fmt.Sprintf("/api/backup?stale=%t", b.Stale), nil)
	if err != nil {
		return err
	}
	defer backup.Close()
	files, err := rescue.SaveBackup(backup, b.File)
	if err == nil {
		fmt.Fprintf(t.Out, "Saved %d files to %s.\n", files, b.File)
	}
	return err
}

type recoverCommand struct {
	nodeFlags
	Yes bool `help:"Go ahead without asking."`
}

func (r recoverCommand) Help() string {
	return "Use it only when a majority of the nodes is lost for good. It lists the files that will be in force, and asks first.\n\n" +
		examples("feedgate recover --data-dir /var/lib/feedgate")
}

func (r recoverCommand) Run(ctx context.Context, t terminal) error { return r.reseed(ctx, t, nil) }

func (r recoverCommand) reseed(ctx context.Context, t terminal, backup *fsm.State) error {
	c, err := r.load()
	if err != nil {
		return err
	}
	return rescue.Run(rescue.Options{Dir: c.Data(), NodeName: c.Name(), Backup: backup, Out: t.Out, Confirm: func() error {
		if r.Yes || agreed(ctx, t, "Make a new cluster with these files?") {
			return nil
		}
		return errors.New("nothing was changed; answer yes, or pass --yes")
	}})
}

func agreed(ctx context.Context, t terminal, question string) bool {
	fmt.Fprintf(t.Err, "%s Type yes: ", question)
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(t.In).ReadString('\n')
		answer <- line
	}()
	select {
	case line := <-answer:
		return strings.EqualFold(strings.TrimSpace(line), "yes")
	case <-ctx.Done():
		return false
	}
}

type restoreCommand struct {
	File    string         `arg:"" help:"A file from feedgate backup."`
	Extract string         `placeholder:"DIR" help:"Only write the backup's files into this new directory."`
	Target  recoverCommand `embed:""`
}

func (r restoreCommand) Run(ctx context.Context, t terminal) error {
	backup, err := rescue.ReadBackup(r.File)
	if err != nil {
		return err
	}
	if r.Extract == "" {
		return r.Target.reseed(ctx, t, backup)
	}
	files, err := rescue.Extract(backup, r.Extract)
	if err == nil {
		fmt.Fprintf(t.Out, "Wrote %d files to %s.\n", files, r.Extract)
	}
	return err
}
