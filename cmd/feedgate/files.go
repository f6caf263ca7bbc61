package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"path/filepath"
	"strconv"
	"time"

	"feedgate/admin"
	"feedgate/cmd/feedgate/internal/check"
	"feedgate/cmd/feedgate/internal/show"
	"feedgate/fsm"
	"feedgate/internal/units"
	"feedgate/node/config"
	"feedgate/store/identity"
)

// commitWait is the time for an upload and for the node's own wait for a leader.
const commitWait = 2 * time.Minute

type fileCommands struct {
	List filesListCommand `cmd:"" help:"Show how each file stands on each node."`
	Get  filesGetCommand  `cmd:"" help:"Print a file that is in force."`
	Put  filesPutCommand  `cmd:"" help:"Add or replace files everywhere."`
	Rm   filesRmCommand   `cmd:"" help:"Revoke files everywhere, and clear broken ones from every node's directory."`
}

type filesListCommand struct {
	Text     string `arg:"" optional:"" help:"Only files with this text in their name."`
	Problems bool   `help:"Only files with a fault, a warning, or a change on its way."`
	listFlags
}

func (f filesListCommand) Run(ctx context.Context, t terminal) error {
	return list(ctx, t, f.listFlags, "/api/files", map[string]string{"q": f.Text, "problems": strconv.FormatBool(f.Problems)}, show.Files)
}

type changeFlags struct {
	Wait    bool           `help:"Return once the change is in force on every live node."`
	Timeout units.Duration `default:"30s" help:"How long --wait waits, up to 1h."`
	viewFlags
}

func (f changeFlags) query() string {
	return fmt.Sprintf("?wait=%t&timeoutSeconds=%.0f", f.Wait, math.Ceil(f.Timeout.Std().Seconds()))
}

// changeFile takes more parameters, each after an &.
func (f changeFlags) changeFile(ctx context.Context, method, name string, data []byte, more string) (change admin.FileChange, err error) {
	if !identity.Loadable(name) {
		return change, fmt.Errorf("%q is not a name that is loaded: use a plain, visible file name such as keys.json", name)
	}
	node, err := f.client()
	if err != nil {
		return change, err
	}
	ctx, cancel := context.WithTimeout(ctx, commitWait+f.Timeout.Std())
	defer cancel()
	if err = node.Send(ctx, method, "/api/files/"+url.PathEscape(name)+f.query()+more, data, &change); err != nil {
		err = fmt.Errorf("%s: %w", name, err)
	}
	return change, err
}

func (f changeFlags) change(ctx context.Context, t terminal, method, name string, data []byte, more string) error {
	change, err := f.changeFile(ctx, method, name, data, more)
	if err != nil {
		return err
	}
	return present(t, f.jsonFlag, change, show.FileChange)
}

type filesGetCommand struct {
	Name string `arg:"" help:"A name from feedgate files list."`
	adminFlags
}

func (f filesGetCommand) Run(ctx context.Context, t terminal) error {
	node, err := f.client()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, commitWait)
	defer cancel()
	content, err := node.Open(ctx, http.MethodGet, "/api/files/"+url.PathEscape(f.Name)+"/content", nil)
	if err != nil {
		return err
	}
	defer content.Close()
	_, err = io.Copy(t.Out, content)
	return err
}

type filesPutCommand struct {
	Files []string `arg:"" name:"file" help:"Files to put under their own names, in turn; - is standard input."`
	Name  string   `help:"The name to put one file under."`
	changeFlags
}

func (f filesPutCommand) Run(ctx context.Context, t terminal) error {
	if f.Name != "" && len(f.Files) > 1 {
		return errors.New("--name is for one file")
	}
	for _, path := range f.Files {
		data, err := f.read(t, path)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		if err := f.change(ctx, t, http.MethodPut, cmp.Or(f.Name, filepath.Base(path)), data, ""); err != nil {
			return err
		}
	}
	return nil
}

func (f filesPutCommand) read(t terminal, path string) ([]byte, error) {
	switch {
	case path != "-":
		return check.ReadFile(path)
	case f.Name == "":
		return nil, errors.New("standard input needs --name")
	}
	return io.ReadAll(io.LimitReader(t.In, fsm.MaxFileSize+1)) // the node refuses the byte too many
}

type filesRmCommand struct {
	Names  []string `arg:"" name:"name" help:"Names from feedgate files list."`
	Broken bool     `help:"Revoke nothing. Only put the version in force back in place of a broken text, and delete conflict copies."`
	changeFlags
}

// Run goes on after a failure, so that one mistyped name leaves no other file in force.
func (f filesRmCommand) Run(ctx context.Context, t terminal) (err error) {
	more := ""
	if f.Broken {
		// A node of the first release would ignore the flag, and revoke the file. It names no ownerMetaKey.
		caller, err := ask[admin.Caller](ctx, f.adminFlags, replyWait, http.MethodGet, "/api/whoami", nil)
		if more = "&broken=true"; err != nil || caller.OwnerMetaKey == "" {
			return cmp.Or(err, fmt.Errorf("--broken needs a later release than runs on %s; upgrade it, or ask another node", caller.Node))
		}
	}
	for _, name := range f.Names {
		err = errors.Join(err, f.change(ctx, t, http.MethodDelete, name, nil, more))
	}
	return err
}

type checkCommand struct {
	Files []string `arg:"" name:"file" help:"Identity or settings files of any name, or directories of them; - is standard input."`
	configFlag
}

func (c checkCommand) Run(t terminal) error {
	settings, err := config.LoadPlaces(c.Config)
	if err != nil {
		return err
	}
	return check.Files(t.Out, t.In, c.Files, settings)
}
