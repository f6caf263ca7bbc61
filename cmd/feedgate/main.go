// Command feedgate is a highly available data receiver, and the tools to operate it.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"
	"github.com/willabides/kongplete"

	"feedgate/admin/termtext"
)

type commands struct {
	Serve  serveCommand   `cmd:"" help:"Run a node. With no flags it is a working single node on loopback."`
	Demo   demoCommand    `cmd:"" help:"Show the main job on three local nodes."`
	Send   sendCommand    `cmd:"" help:"Send files to /datafeed."`
	Import importCommands `cmd:"" help:"Make settings from another program's."`

	Status   statusCommand   `cmd:"" group:"Watching" help:"Show whether the cluster is well: nodes, roles, lag, files and backlog."`
	Refusals refusalsCommand `cmd:"" group:"Watching" help:"List the senders that were refused lately, and why."`
	Explain  explainCommand  `cmd:"" group:"Watching" help:"Say which identity and permission decide for a credential and a feed."`
	Usage    usageCommands   `cmd:"" group:"Watching" help:"Count what each owner or feed has sent, and find the feeds that have gone quiet."`
	History  historyCommand  `cmd:"" group:"Watching" help:"List which file changed when, on which node, and by whom."`
	Topics   topicCommands   `cmd:"" group:"Watching" help:"List or delete topics."`

	Files       fileCommands       `cmd:"" group:"Identities" help:"The replicated files."`
	Identities  identitiesCommand  `cmd:"" group:"Identities" help:"List identities by owner and expiry, with their last use."`
	Key         keyCommands        `cmd:"" group:"Identities" help:"Data feed keys."`
	DN          dnCommands         `cmd:"" group:"Identities" name:"dn" help:"Certificate identities."`
	Revocations revocationsCommand `cmd:"" group:"Identities" help:"List the single keys and DNs that are revoked."`
	Limit       limitCommands      `cmd:"" group:"Identities" help:"Slow or suspend an owner."`
	Check       checkCommand       `cmd:"" group:"Identities" help:"Validate identity and settings files, without a node."`
	schemeCommands
	Secret secretCommands `cmd:"" group:"Cluster" help:"The cluster's shared secret."`

	Health  healthCommand  `cmd:"" group:"Cluster" help:"Exit with 0 if a node is ready."`
	Reload  reloadCommand  `cmd:"" group:"Cluster" help:"Have every node read its settings again."`
	Node    nodeCommands   `cmd:"" group:"Cluster" help:"Members of the cluster."`
	Backup  backupCommand  `cmd:"" group:"Cluster" help:"Save the replicated state to a file, or verify such a file."`
	Restore restoreCommand `cmd:"" group:"Cluster" help:"Make a new cluster from a backup, on a stopped node."`
	Recover recoverCommand `cmd:"" group:"Cluster" help:"Make a new cluster from the one stopped node that survives."`

	Receipt     receiptCommand      `cmd:"" group:"Delivery" help:"Say what became of a request, by its receipt id."`
	Destination destinationCommands `cmd:"" group:"Delivery" help:"Pause and resume destinations."`
	Failed      failedCommands      `cmd:"" group:"Delivery" help:"Data that a destination refused."`
	Drain       drainCommand        `cmd:"" group:"Delivery" help:"Stop a node taking data, and deliver all that it holds."`

	Version    versionCommand    `cmd:"" help:"Print this program's version."`
	Completion completionCommand `cmd:"" help:"Print the lines that turn on completion in a shell."`
}

// terminal is where a command reads and writes. Results go to Out, and remarks to Err.
type terminal struct {
	In       io.Reader
	Out, Err io.Writer
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	if err := run(ctx, os.Args[1:], terminal{os.Stdin, os.Stdout, os.Stderr}); err != nil {
		fmt.Fprintln(os.Stderr, "feedgate:", termtext.EscapeLines(err.Error()))
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, t terminal) error {
	parser, err := kong.New(&commands{},
		kong.Name("feedgate"),
		kong.Description("A highly available data receiver. Try: feedgate demo"),
		kong.Writers(t.Out, t.Err),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.BindTo(ctx, (*context.Context)(nil)),
		kong.Bind(t),
	)
	if err != nil {
		return err
	}
	kongplete.Complete(parser) // exits if a shell is asking
	if len(args) == 0 {
		args = []string{"--help"}
	}
	command, err := parser.Parse(args)
	if err != nil {
		return fmt.Errorf("%w (see --help)", err)
	}
	if caller, ok := command.Selected().Target.Interface().(interface{ warnOfSettings(io.Writer) }); ok {
		caller.warnOfSettings(t.Err)
	}
	return command.Run()
}
