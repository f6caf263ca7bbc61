// Package broker runs a NATS server with JetStream inside this process. It has no client port.
package broker

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"feedgate/internal/durable"
)

// The accounts need no secrets, because only this process can connect. The store's limit is out of reach because
// JetStream reserves each stream's whole limit against it: the caller watches the disk instead.
const settings = `
accounts {
	FEEDGATE { jetstream: enabled, users: [{user: topics, password: topics}] }
	SYS { users: [{user: system, password: system}] }
}
system_account: SYS
max_payload: 8MB
max_pending: 256MB
jetstream {
	sync_interval: always
	max_file_store: 1152921504606846976
	max_memory_store: 1MB
	limits { batch { max_inflight_per_stream: 256, max_inflight_total: 256 } }
}`

// Options describe one server. Without Cluster it stands alone and listens on nothing.
type Options struct {
	Name   string
	Dir    string
	Logger *slog.Logger

	Cluster string
	Listen  string
	// Routes are the addresses of all the servers, this one included. A new cluster needs a majority of them to form.
	Routes []string
	TLS    *tls.Config
}

// Broker is a server and a connection to it. It is not for concurrent use, but Conn is.
type Broker struct {
	Conn *nats.Conn

	o      Options
	server *server.Server
	log    *logBridge
	met    int // see Meet
}

// PeerOf returns the id by which JetStream's own Raft will know a server of this name. Only a started server tells it,
// so this starts one that has no store and no ports.
func PeerOf(name string) (string, error) {
	s, err := server.NewServer(&server.Options{ServerName: name, DontListen: true, NoSigs: true})
	if err != nil {
		return "", err
	}
	s.Start()
	defer s.Shutdown()
	if s.Node() == "" {
		return "", errors.New("NATS gave the server no peer id")
	}
	return s.Node(), nil
}

// Start reads the store, listens for routes, and connects. The caller must Close the Broker.
func Start(o Options) (*Broker, error) {
	if err := durable.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, err
	}
	options, err := o.forServer()
	if err != nil {
		return nil, err
	}
	b := &Broker{o: o, log: newLogBridge(o.Logger)}
	if b.server, err = server.NewServer(options); err != nil {
		return nil, err
	}
	b.server.SetLogger(b.log, false, false)
	if err := b.start(); err != nil {
		b.Close()
		return nil, err
	}
	return b, nil
}

func (o Options) forServer() (*server.Options, error) {
	options := &server.Options{}
	if err := options.ProcessConfigString(settings); err != nil {
		if problems, ok := err.(interface{ Errors() []error }); !ok || len(problems.Errors()) > 0 { // warnings come as an error too
			return nil, err
		}
	}
	options.ServerName, options.StoreDir, options.DontListen, options.NoSigs = o.Name, o.Dir, true, true
	if o.Cluster == "" {
		return options, nil
	}
	host, port, err := net.SplitHostPort(o.Listen)
	if err != nil {
		return nil, err
	}
	options.Cluster = server.ClusterOpts{
		Name: o.Cluster, Host: host, TLSConfig: o.TLS, TLSTimeout: 5, NoAdvertise: true,
		PingInterval: 2 * time.Second, MaxPingsOut: 4, PoolSize: 1,
	}
	options.ConnectErrorReports, options.ReconnectErrorReports = 600, 600 // tries, of one a second
	options.Cluster.Port, err = strconv.Atoi(port)
	for _, address := range o.Routes {
		options.Routes = append(options.Routes, &url.URL{Scheme: "nats", Host: address})
	}
	// A reload sorts the running server's list in place, while it is being read. One that is sorted is not written to.
	slices.SortFunc(options.Routes, func(a, b *url.URL) int { return strings.Compare(a.String(), b.String()) })
	return options, err
}

func (b *Broker) start() (err error) {
	b.server.Start()
	if b.o.Cluster != "" && b.log.fatal() == nil {
		// Start's goroutine for routes waits for a client port, so it waits for ever. This does its work, and is counted
		// as its end when the server shuts down.
		now := make(chan struct{})
		close(now)
		b.server.StartRouting(now)
	}
	if err := b.log.fatal(); err != nil {
		return err
	}
	b.Conn, err = b.connect("topics")
	return err
}

func (b *Broker) connect(user string) (*nats.Conn, error) {
	return nats.Connect("", nats.InProcessServer(b.server), nats.UserInfo(user, user), nats.Timeout(10*time.Second),
		nats.MaxReconnects(-1), nats.ReconnectWait(100*time.Millisecond), nats.ReconnectBufSize(-1), LogErrors(b.o.Logger))
}

// SetRoutes follows the other servers to new addresses.
func (b *Broker) SetRoutes(routes []string) error {
	if slices.Equal(routes, b.o.Routes) {
		return nil
	}
	next := b.o
	next.Routes = routes
	options, err := next.forServer()
	if err == nil {
		err = b.server.ReloadOptions(options)
	}
	if err == nil {
		b.o = next
	}
	return err
}

// State is what a server knows of itself.
type State struct {
	Bytes int64 // of messages on its disk
	// Reached counts the servers that it has routes to, and itself. JetStream needs Quorum of them.
	Reached, Quorum  int
	HasLeader, Leads bool
	Others           []string // JetStream's other peers, if this one leads
}

// State fails if JetStream has turned itself off, as it does when the disk fails.
func (b *Broker) State() (State, error) {
	info, err := b.server.Jsz(nil)
	if err != nil || info.Disabled || !b.server.JetStreamEnabled() || b.Conn.IsClosed() {
		return State{}, errors.Join(errors.New("JetStream has stopped; the log says why"), err)
	}
	s := State{Bytes: int64(info.Store), Reached: 1, Quorum: 1, HasLeader: b.o.Cluster == "", Leads: b.o.Cluster == ""}
	if meta := info.Meta; meta != nil {
		s.Reached, s.Quorum = b.server.NumRemotes()+1, meta.QuorumNeeded
		s.HasLeader, s.Leads = meta.Leader != "", b.server.JetStreamIsLeader()
		for _, other := range meta.Replicas {
			s.Others = append(s.Others, other.Peer)
		}
	}
	return s, nil
}

// Meet has the servers that are reached, this one included, report to each other, and returns how many are known to
// have. JetStream places streams only on servers whose report its leader has heard. A server may hold that report
// back for a second, and if it stopped meanwhile, no stream of three replicas could be made until it returned.
func (b *Broker) Meet(ctx context.Context, reached int) (met int) {
	if b.met = max(1, min(b.met, reached)); b.met < reached {
		b.met = max(b.met, b.callRoll(ctx, reached))
	}
	return b.met
}

// callRoll returns how many servers answer, and waits for no more than the given number.
func (b *Broker) callRoll(ctx context.Context, expected int) int {
	system, err := b.connect("system")
	if err != nil {
		return 0
	}
	defer system.Close()
	reports, err := system.SubscribeSync("$SYS.SERVER.*.STATSZ")
	if err == nil {
		err = system.Publish("$SYS.REQ.SERVER.PING", nil) // with no reply subject, the answers go to every server
	}
	heard := map[string]bool{}
	for err == nil && len(heard) < expected {
		var report *nats.Msg
		if report, err = reports.NextMsgWithContext(ctx); err == nil {
			heard[report.Subject] = true
		}
	}
	return len(heard)
}

// Remove takes a peer out of JetStream for good. Its replicas are made again on other servers.
func (b *Broker) Remove(ctx context.Context, peer string) error {
	system, err := b.connect("system")
	if err != nil {
		return err
	}
	defer system.Close()
	return request(ctx, system, server.JSApiRemoveServer, server.JSApiMetaServerRemoveRequest{Peer: peer}, &struct{}{})
}

// Close hands over what this server leads, and stops it.
func (b *Broker) Close() {
	if b.Conn != nil {
		b.Conn.Close()
	}
	b.server.Shutdown()
	b.server.WaitForShutdown()
}

// request calls JetStream's API, with a body of bytes or else of JSON.
func request(ctx context.Context, conn *nats.Conn, subject string, body, reply any) (err error) {
	data, raw := body.([]byte)
	if !raw {
		if data, err = json.Marshal(body); err != nil {
			return err
		}
	}
	answer, err := conn.RequestWithContext(ctx, subject, data)
	if err != nil || len(answer.Data) == 0 {
		return err
	}
	var outcome server.ApiResponse
	if err := json.Unmarshal(answer.Data, &outcome); err != nil {
		return fmt.Errorf("%s: %.200s", subject, answer.Data)
	} else if outcome.Error != nil {
		return outcome.Error
	}
	return json.Unmarshal(answer.Data, reply)
}
