package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"golang.org/x/term"

	"feedgate/admin/termtext"
	"feedgate/fsm"
	"feedgate/node/config"
	"feedgate/node/rescue"
)

type backupCommand struct {
	File   string `arg:"" help:"The file to write; - is standard output. It holds every credential file, so keep it private."`
	Stale  bool   `xor:"how" help:"Take what this node has, without checking with a quorum that it is current."`
	Verify bool   `xor:"how" help:"Take no backup. Check that the file is a whole one, and say what it holds. It needs no node."`
	adminFlags
}

func (b backupCommand) Run(ctx context.Context, t terminal) error {
	if b.Verify {
		return b.verify(t)
	} else if out, isFile := t.Out.(*os.File); b.File == "-" && isFile && term.IsTerminal(int(out.Fd())) {
		return errors.New("a backup is not text; name a file, or redirect standard output")
	}
	node, err := b.client()
	if err != nil {
		return err
	}
	stream, err := node.Open(ctx, http.MethodGet, fmt.Sprintf("/api/backup?stale=%t", b.Stale), nil)
	if err != nil {
		return err
	}
	defer stream.Close()
	whole, files, err := rescue.ReceiveBackup(stream)
	if err != nil {
		return err
	} else if b.File == "-" {
		_, err = t.Out.Write(whole)
		return err
	}
	previous, err := rescue.SaveBackup(whole, config.Home(b.File))
	if err != nil {
		return err
	}
	if termtext.Linef(t.Out, "Saved %d files to %s.", files, b.File); previous != "" {
		termtext.Linef(t.Out, "The file that was there is kept as %s.", previous)
	}
	return nil
}

func (b backupCommand) verify(t terminal) error {
	c, err := b.load()
	if err != nil {
		return err
	}
	backup, err := readBackup(t, b.File)
	if err != nil {
		return err
	}
	summary, err := rescue.Verify(backup, c.Identity())
	if termtext.Linef(t.Out, "%s is a whole backup. %s", b.File, summary); err != nil {
		return fmt.Errorf("with these settings, a node could not load all its files: %w", err)
	}
	return nil
}

func readBackup(t terminal, path string) (*fsm.State, error) {
	file, err := open(t, path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	state, err := fsm.ReadSnapshot(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return state, nil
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
	File    string         `arg:"" help:"A file from feedgate backup; - is standard input, and needs --yes or --extract."`
	Extract string         `placeholder:"DIR" help:"Only write the backup's files into this new directory."`
	Target  recoverCommand `embed:""`
}

func (r restoreCommand) Run(ctx context.Context, t terminal) error {
	backup, err := readBackup(t, r.File)
	if err != nil {
		return err
	}
	if r.Extract == "" {
		return r.Target.reseed(ctx, t, backup)
	}
	files, err := rescue.Extract(backup, config.Home(r.Extract))
	if err == nil {
		fmt.Fprintf(t.Out, "Wrote %d files to %s.\n", files, r.Extract)
	}
	return err
}
