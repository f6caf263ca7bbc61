package main

import (
	"fmt"
	"io"
	"runtime"
	"time"

	"feedgate/internal/buildinfo"
)

type versionCommand struct{ jsonFlag }

type build struct {
	Version  string    `json:"version"`
	Built    time.Time `json:"built,omitzero"`
	Go       string    `json:"go"`
	Platform string    `json:"platform"`
}

func (v versionCommand) Run(t terminal) error {
	this := build{buildinfo.Version(), buildinfo.Time().UTC(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	return present(t, v.jsonFlag, this, func(w io.Writer, b build) {
		fmt.Fprintf(w, "feedgate %s (%s, %s)\n", b.Version, b.Go, b.Platform)
	})
}

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

// Run prints lines by which the shell asks this program, and falls back on file names.
func (c completionCommand) Run(t terminal) error {
	const bash = "complete -o default -C feedgate feedgate\n"
	_, err := io.WriteString(t.Out, map[string]string{
		"bash": bash,
		"zsh":  "autoload -U +X bashcompinit && bashcompinit\n" + bash,
		"fish": "complete -c feedgate -a '(env COMP_LINE=(commandline -cp) feedgate)'\n",
	}[c.Shell])
	return err
}
