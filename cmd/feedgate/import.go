package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"feedgate/admin/termtext"
	"feedgate/cmd/feedgate/internal/stroomproxy"
)

type importCommands struct {
	StroomProxy importStroomProxyCommand `cmd:"" help:"Print the settings that behave as Stroom-Proxy does with a config.yml."`
}

type importStroomProxyCommand struct {
	File string `arg:"" help:"Stroom-Proxy's config.yml; - is standard input."`
}

func (importStroomProxyCommand) Help() string {
	return "Run it with Stroom-Proxy's variables set. What cannot be carried is listed on standard error.\n\n" +
		examples("feedgate import stroom-proxy config.yml > feedgate.yml")
}

func (i importStroomProxyCommand) Run(t terminal) error {
	text, err := readText(t, i.File, 4<<20)
	if err != nil {
		return err
	}
	dir, err := filepath.Abs(filepath.Dir(i.File))
	if err != nil {
		return err
	}
	result, err := stroomproxy.Convert(text, dir, os.LookupEnv)
	if err != nil {
		return fmt.Errorf("%s: %w", i.File, err)
	}
	if _, err := io.WriteString(t.Out, result.Settings); err != nil {
		return err
	}
	listUnder(t.Err, "Not carried:", result.NotCarried)
	listUnder(t.Err, "These need your attention:", result.Attention)
	if result.Fault != nil {
		return fmt.Errorf("the settings need an edit before they run: %w", result.Fault)
	}
	return nil
}

func listUnder(w io.Writer, heading string, lines []string) {
	if len(lines) > 0 {
		fmt.Fprintln(w, heading)
	}
	for _, line := range lines {
		termtext.Linef(w, "- %s.", line)
	}
}
