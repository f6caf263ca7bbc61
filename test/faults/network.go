package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
)

// Every node has an address of its own, and so the default ports.
const (
	senderPort = "8090"
	adminPort  = "8091"
	raftPort   = "8092"
	gossipPort = "8093"
)

// network is a bridge in this process's namespace, and a namespace on it for each node.
// Partitions cut only the paths between nodes, so clients reach every node throughout.
type network struct {
	name   string
	subnet int
	tables atomic.Int64
	undo   [][]string
}

// requireIsolation refuses to build networks anywhere but in the empty namespace that scripts/faults makes.
func requireIsolation() error {
	interfaces, err := net.Interfaces()
	if slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagUp != 0 }) {
		return errors.New("this must run in a new network namespace; start it with scripts/faults")
	}
	return err
}

// newNetwork takes a subnet from 1 to 254 that no other open network has. The caller must close it, even after an error.
func newNetwork(subnet, hosts int) (*network, error) {
	n := &network{name: "fg" + rand.Text()[:8], subnet: subnet}
	n.undo = append(n.undo, []string{"ip", "link", "delete", n.name})
	steps := []string{
		"link add " + n.name + " type bridge",
		"address add " + n.gateway() + "/24 dev " + n.name,
		"link set " + n.name + " up",
	}
	for i := range hosts {
		host := n.host(i)
		n.undo = append(n.undo, []string{"ip", "netns", "delete", host})
		steps = append(steps,
			"netns add "+host,
			"link add "+host+" type veth peer name eth0 netns "+host,
			"link set "+host+" master "+n.name+" up",
			"-n "+host+" address add "+n.address(i)+"/24 dev eth0",
			"-n "+host+" link set eth0 up",
			"-n "+host+" link set lo up")
	}
	for _, step := range steps {
		if err := command(strings.Fields("ip " + step)...); err != nil {
			return n, err
		}
	}
	return n, nil
}

func (n *network) close() {
	for _, args := range slices.Backward(n.undo) {
		_ = command(args...) // it may never have been made, and it ends with this process's namespaces anyway
	}
}

func (n *network) host(i int) string    { return fmt.Sprintf("%s-%d", n.name, i+1) }
func (n *network) address(i int) string { return fmt.Sprintf("10.99.%d.%d", n.subnet, i+1) }
func (n *network) gateway() string      { return fmt.Sprintf("10.99.%d.254", n.subnet) }

// inside returns the command that runs args on a host.
func (n *network) inside(i int, args ...string) []string {
	return append([]string{"ip", "netns", "exec", n.host(i)}, args...)
}

// path is one direction between two hosts.
type path struct{ from, to int }

// traffic is an nftables match.
type traffic string

const (
	allPackets traffic = ""
	// calls spares the replies to TCP connections that were opened the other way. Dropping all packets in one direction
	// stops TCP in both.
	calls traffic = "meta l4proto { tcp, udp } th dport { " + raftPort + ", " + gossipPort + " }"
)

// cut silently drops traffic on paths until heal is called. Cuts may overlap.
func (n *network) cut(what traffic, paths ...path) (heal func() error, err error) {
	var undo [][]string
	for _, p := range paths {
		table := fmt.Sprint("ip cut", n.tables.Add(1))
		rules := fmt.Sprintf("table %s { chain input { type filter hook input priority 0; ip saddr %s %s drop; }; }",
			table, n.address(p.from), what)
		if err := command(n.inside(p.to, "nft", rules)...); err != nil {
			return nil, err
		}
		undo = append(undo, n.inside(p.to, "nft", "delete table "+table))
	}
	return func() (err error) {
		for _, args := range undo {
			err = errors.Join(err, command(args...))
		}
		return err
	}, nil
}

// throttle limits all that reaches a host, at a rate such as 8mbit, until heal is called.
func (n *network) throttle(i int, rate string) (heal func() error, err error) {
	if err := command("tc", "qdisc", "add", "dev", n.host(i), "root", "tbf", "rate", rate, "burst", "32k", "latency", "100ms"); err != nil {
		return nil, err
	}
	return func() error { return command("tc", "qdisc", "delete", "dev", n.host(i), "root") }, nil
}

func command(args ...string) error {
	if out, err := exec.Command(args[0], args[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", strings.Join(args, " "), err, out)
	}
	return nil
}
