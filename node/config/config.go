// Package config is the settings file: every package's section in one struct, with defaults and checks.
package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"

	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/internal/downstream"
	"feedgate/internal/httpserver"
	"feedgate/internal/units"
	"feedgate/messaging/feedtopic"
	"feedgate/receive"
	"feedgate/receive/dirscanner"
	"feedgate/receive/feedstatus"
	"feedgate/receive/policy"
	"feedgate/receive/receiptcheck"
	"feedgate/store/dirsync"
	"feedgate/store/spool"
)

const maxNameSize = 63

// Config holds all the settings of a node.
type Config struct {
	NodeName         string            `yaml:"nodeName" help:"This node's name: letters, digits and -. By default the host name."`
	DataDir          string            `yaml:"dataDir" path:"dir" help:"Where the node keeps its state and spool."`
	OutputDir        string            `yaml:"outputDir" path:"dir" help:"One more directory destination. With no destination at all, data goes to received in the data directory."`
	Listen           string            `yaml:"listen" help:"The address for senders."`
	Server           httpserver.Config `yaml:",inline"`
	RequestMemory    units.Size        `yaml:"requestMemory" help:"Memory for all requests in flight. Three sixteenths are for senders who are not yet proven, and one sender gets at most half of the rest. Past it, a request waits a second and gets 503."`
	ShutdownDelay    units.Duration    `yaml:"shutdownDelay" default:"no delay" help:"How long a stopping node goes on taking data after /readyz turns 503, for a load balancer that polls."`
	AdminListen      string            `yaml:"adminListen" help:"The address for operators."`
	RaftListen       string            `yaml:"raftListen" help:"The address for Raft and calls between nodes (TCP)."`
	GossipListen     string            `yaml:"gossipListen" help:"The address for gossip between nodes (TCP and UDP)."`
	AdvertiseHost    string            `yaml:"advertiseHost" help:"The name or address by which other nodes reach this one, if not the one that it listens on."`
	Join             []string          `yaml:"join" help:"Gossip addresses of the cluster's nodes. They may include this node's own."`
	Expect           int               `yaml:"expect" default:"3 with join, else 1" help:"How many nodes form a new cluster."`
	SecretFile       string            `yaml:"secretFile" path:"file" help:"The cluster's shared secret: at least 32 characters. Required with join."`
	AcceptSecretFile string            `yaml:"acceptSecretFile" path:"file" help:"A second secret that is accepted but not used, while the secret is being changed."`

	Log               Log                `yaml:"log" help:"The node's own log, on standard error."`
	Receive           Receive            `yaml:"receive" help:"Who may send, and what."`
	Directory         dirsync.Config     `yaml:"directory" help:"How the identities directory is watched."`
	Spool             spool.Config       `yaml:"spool" help:"How much undelivered data is kept."`
	Forward           forward.Config     `yaml:",inline"`
	TopicDestinations []feedtopic.Config `yaml:"forwardTopicDestinations" help:"Topics, each of which gets the items of one feed."`
	Downstream        downstream.Config  `yaml:"downstreamHost" help:"The Stroom that is asked about feeds, rules and its API keys."`
	FeedStatus        feedstatus.Config  `yaml:"feedStatus" help:"How downstreamHost is asked about feeds."`
	ReceiptPolicy     policy.Config      `yaml:"receiptPolicy" help:"How the receipt rules are fetched from downstreamHost."`
	Scanner           dirscanner.Config  `yaml:"dirScanner" help:"Zips that are taken in from disk."`
	Cluster           cluster.Config     `yaml:"cluster" help:"Timing between nodes."`

	Schemes   Schemes   `yaml:",inline"`
	Messaging Messaging `yaml:"messaging" help:"Topics, and the protocols that use them."`
	Admin     Admin     `yaml:"admin" help:"The admin listener and the console."`

	// Guessed is true if the file was taken for Windows-1252.
	Guessed bool `yaml:"-"`
}

// Receive is Stroom-Proxy's receive section.
type Receive struct {
	DataFeedIdentitiesDir string `yaml:"dataFeedIdentitiesDir" path:"dir" help:"The identities directory."`
	receive.Config        `yaml:",inline"`
	Authorization         Authorization       `yaml:",inline"`
	Checks                receiptcheck.Config `yaml:",inline"`
}

// Log is the log section.
type Log struct {
	Level  slog.Level `yaml:"level" help:"debug, info, warn or error."`
	Format string     `yaml:"format" help:"text or json."`
}

// Default returns the settings of a single node on loopback.
func Default() Config {
	return Config{
		DataDir:       "data",
		Listen:        "127.0.0.1:8090",
		AdminListen:   "127.0.0.1:8091",
		RaftListen:    "127.0.0.1:8092",
		GossipListen:  "127.0.0.1:8093",
		Server:        httpserver.DefaultConfig(),
		RequestMemory: 192 * units.MiB,
		Log:           Log{Level: slog.LevelInfo, Format: "text"},
		Receive:       Receive{DataFeedIdentitiesDir: "data_feed_identities", Config: receive.DefaultConfig(), Authorization: defaultAuthorization()},
		Downstream:    downstream.DefaultConfig(),
		FeedStatus:    feedstatus.DefaultConfig(),
		ReceiptPolicy: policy.DefaultConfig(),
		Scanner:       dirscanner.DefaultConfig(),
		Directory:     dirsync.DefaultConfig(),
		Spool:         spool.DefaultConfig(),
		Forward:       forward.DefaultConfig(),
		Cluster:       cluster.DefaultConfig(),
		Schemes:       defaultSchemes(),
		Messaging:     defaultMessaging(),
		Admin:         defaultAdmin(),
	}
}

var notInName = regexp.MustCompile(`[^A-Za-z0-9-]`)

// Name returns the node's name: the one that is set, or else the host's, without its domain.
func (c Config) Name() string {
	if c.NodeName != "" {
		return c.NodeName
	}
	host, _ := os.Hostname()
	if net.ParseIP(host) == nil {
		host, _, _ = strings.Cut(host, ".")
	}
	if host == "" {
		return "feedgate"
	}
	return notInName.ReplaceAllString(host[:min(len(host), maxNameSize)], "-")
}

// Founders returns how many nodes form a new cluster.
func (c Config) Founders() int {
	switch {
	case c.Expect > 0:
		return c.Expect
	case len(c.Join) > 0:
		return 3
	}
	return 1
}

// Validate names each setting that cannot work. It reads no files.
func (c Config) Validate() error {
	var faults []error
	require := func(holds bool, format string, args ...any) {
		if !holds {
			faults = append(faults, fmt.Errorf(format, args...))
		}
	}
	require(!notInName.MatchString(c.NodeName) && len(c.NodeName) <= maxNameSize,
		"--node-name %q may have only letters, digits and -, and at most %d of them", c.NodeName, maxNameSize)
	require(c.DataDir != "", "--data-dir must not be empty")
	require(c.Receive.DataFeedIdentitiesDir != "", "--identities-dir must not be empty")
	require(c.RequestMemory >= 32*units.MiB, "requestMemory must be at least 32MiB")
	require(c.Expect >= 0, "--expect must not be negative")
	require(c.SecretFile != "" || len(c.Join) == 0 && c.Expect <= 1,
		"--secret-file is required with --join or --expect; make one with `feedgate secret new FILE` and copy it to every node")
	require(strings.EqualFold(c.Log.Format, "text") || strings.EqualFold(c.Log.Format, "json"), "log.format must be text or json")
	for _, listener := range [][2]string{
		{"--listen", c.Listen}, {"--admin-listen", c.AdminListen}, {"--raft-listen", c.RaftListen}, {"--gossip-listen", c.GossipListen},
	} {
		require(isAddress(listener[1]), "%s %q must be a host and a port, such as 0.0.0.0:8090", listener[0], listener[1])
	}
	for _, address := range c.Join {
		require(isAddress(address), "--join %q must be a node's gossip host and port, such as node1:8093", address)
	}
	return errors.Join(errors.Join(faults...), c.Server.Validate(), c.Receive.Validate(), c.Directory.Validate(),
		c.Spool.Validate(), c.Destinations().Validate(c.topicDestinations()...), c.Cluster.Validate(), c.validateSchemes(), c.validateMessaging(), c.validateAdmin(),
		c.validateStroom())
}

func isAddress(text string) bool {
	_, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	return err == nil
}
