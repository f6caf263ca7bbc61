package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"

	"feedgate/cmd/feedgate/internal/demo"
	"feedgate/node"
	"feedgate/node/config"
)

// configFlag is the settings file. Each command lays its own flags over it; an empty flag or variable is one not given.
type configFlag struct {
	Config string `env:"FEEDGATE_CONFIG" placeholder:"FILE" help:"YAML settings. A flag beats a variable, which beats the file."`
}

// dataFlags find a node's own files.
type dataFlags struct {
	configFlag
	DataDir string `env:"FEEDGATE_DATA_DIR" placeholder:"DIR" help:"The node's state and spool (default data)."`
}

func (f dataFlags) load() (config.Config, error) { return f.loadWith(config.LoadPlaces) }

func (f dataFlags) loadWith(read func(path string) (config.Config, error)) (config.Config, error) {
	c, err := read(f.Config)
	override(&c.DataDir, config.Home(f.DataDir))
	return c, err
}

// nodeFlags name a node and its files.
type nodeFlags struct {
	dataFlags
	NodeName string `env:"FEEDGATE_NODE_NAME" placeholder:"NAME" help:"Letters, digits and - (default the host name)."`
}

func (f nodeFlags) load() (config.Config, error) {
	c, err := f.dataFlags.load()
	override(&c.NodeName, f.NodeName)
	return c, err
}

type identitiesFlag struct {
	IdentitiesDir string `env:"FEEDGATE_IDENTITIES_DIR" placeholder:"DIR" help:"The identities directory (default data_feed_identities)."`
}

func override(setting *string, flag string) { *setting = cmp.Or(strings.TrimSpace(flag), *setting) }

type serveCommand struct {
	nodeFlags
	identitiesFlag
	OutputDir        string `env:"FEEDGATE_OUTPUT_DIR" placeholder:"DIR" help:"A directory destination (with no destination, received in the data directory)."`
	Listen           string `env:"FEEDGATE_LISTEN" placeholder:"HOST:PORT" help:"For senders (default 127.0.0.1:8090)."`
	TLSCert          string `env:"FEEDGATE_TLS_CERT" placeholder:"FILE" help:"With --tls-key, serve senders over HTTPS."`
	TLSKey           string `env:"FEEDGATE_TLS_KEY" placeholder:"FILE" help:"The key of --tls-cert."`
	TLSClientCA      string `env:"FEEDGATE_TLS_CLIENT_CA" placeholder:"FILE" name:"tls-client-ca" help:"Authorities for senders' certificates."`
	AdminListen      string `env:"FEEDGATE_ADMIN_LISTEN" placeholder:"HOST:PORT" help:"For operators (default 127.0.0.1:8091)."`
	RaftListen       string `env:"FEEDGATE_RAFT_LISTEN" placeholder:"HOST:PORT" help:"Between nodes (default 127.0.0.1:8092)."`
	GossipListen     string `env:"FEEDGATE_GOSSIP_LISTEN" placeholder:"HOST:PORT" help:"Between nodes, TCP and UDP (default 127.0.0.1:8093)."`
	AdvertiseHost    string `env:"FEEDGATE_ADVERTISE_HOST" placeholder:"HOST" help:"How the other nodes reach this one."`
	Join             string `env:"FEEDGATE_JOIN" placeholder:"A,B,C" help:"Gossip addresses, which may include this node's own."`
	Expect           count  `env:"FEEDGATE_EXPECT" placeholder:"N" help:"Nodes that form a new cluster (default 3 with --join, else 1)."`
	SecretFile       string `env:"FEEDGATE_SECRET_FILE" placeholder:"FILE" help:"The cluster's shared secret. Required with --join."`
	AcceptSecretFile string `env:"FEEDGATE_ACCEPT_SECRET_FILE" placeholder:"FILE" help:"A second secret to accept while the secret is being changed."`
}

func (s serveCommand) Help() string {
	return `SIGHUP makes it read its settings again, as feedgate reload does.

Examples:

	feedgate serve
	feedgate serve --listen :8090 --raft-listen :8092 --gossip-listen :8093 \
	    --join a:8093,b:8093,c:8093 --secret-file /etc/feedgate/secret`
}

func (s serveCommand) settings() (config.Config, error) {
	c, err := s.loadWith(config.Load)
	for setting, flag := range map[*string]string{
		&c.NodeName:                      s.NodeName,
		&c.Receive.DataFeedIdentitiesDir: s.IdentitiesDir, &c.OutputDir: s.OutputDir, &c.Listen: s.Listen,
		&c.Server.TLSCert: s.TLSCert, &c.Server.TLSKey: s.TLSKey, &c.Server.TLSClientCA: s.TLSClientCA,
		&c.AdminListen: s.AdminListen, &c.RaftListen: s.RaftListen, &c.GossipListen: s.GossipListen,
		&c.AdvertiseHost: s.AdvertiseHost, &c.SecretFile: s.SecretFile, &c.AcceptSecretFile: s.AcceptSecretFile,
	} {
		override(setting, flag)
	}
	join := strings.Join(c.Join, ",")
	override(&join, s.Join)
	c.Join = strings.Fields(strings.ReplaceAll(join, ",", " "))
	c.Expect = cmp.Or(int(s.Expect), c.Expect)
	c.ExpandHome()
	return c, err
}

func (s serveCommand) Run(ctx context.Context, t terminal) error {
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	return node.Run(ctx, node.Options{Settings: s.settings, Reload: reload, Log: t.Err})
}

// count is a positive number, or 0 for a variable that is set but empty.
type count int

func (c *count) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		return nil
	}
	n, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || n < 1 {
		return fmt.Errorf("%q is not a number above 0", text)
	}
	*c = count(n)
	return nil
}

type demoCommand struct {
	Exit bool `help:"Stop at the end, with a non-zero status on any failure, instead of staying up."`
}

func (d demoCommand) Run(ctx context.Context, t terminal) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	return demo.Run(ctx, self, !d.Exit, t.Out)
}
