package localcluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
)

// Node is one `feedgate serve`. Its fields may be changed while it is stopped.
type Node struct {
	Name, Binary                      string
	Home, DataDir, Identities, Output string
	SecretFile, ConfigFile, LogFile   string
	Listen, Admin, Raft, Gossip       string
	Join                              []string
	// Flags come last, and so override the others. Wrapper is a command that execs the node, such as `ip netns exec x`.
	Flags, Wrapper []string

	process atomic.Pointer[process]
}

type process struct {
	*exec.Cmd
	exited chan struct{}
	err    error
}

// Start starts the process without waiting for it.
func (n *Node) Start() error {
	args := slices.Concat(n.Wrapper, []string{
		n.Binary, "serve", "--node-name", n.Name, "--config", n.ConfigFile, "--secret-file", n.SecretFile,
		"--data-dir", n.DataDir, "--identities-dir", n.Identities,
		"--listen", n.Listen, "--admin-listen", n.Admin, "--raft-listen", n.Raft, "--gossip-listen", n.Gossip,
	})
	if n.Output != "" {
		args = append(args, "--output-dir", n.Output)
	}
	if len(n.Join) > 0 {
		args = append(args, "--join", strings.Join(n.Join, ","), "--expect", strconv.Itoa(len(n.Join)))
	}
	log, err := os.OpenFile(n.LogFile, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	p := &process{Cmd: exec.Command(args[0], append(args[1:], n.Flags...)...), exited: make(chan struct{})}
	p.Dir, p.Env, p.Stdout, p.Stderr, p.SysProcAttr = n.Home, environment(), log, log, endWithParent()
	if err := p.Start(); err != nil {
		return fmt.Errorf("start %s: %w", n.Name, err)
	}
	go func() {
		p.err = p.Wait()
		close(p.exited)
	}()
	n.process.Store(p)
	return nil
}

// environment leaves out the variables that are meant for a real node on this machine.
func environment() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "FEEDGATE_") })
}

// Running reports whether the process has started and not ended.
func (n *Node) Running() bool {
	p := n.process.Load()
	if p == nil {
		return false
	}
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// PID returns the id of the process that was started last.
func (n *Node) PID() int { return n.process.Load().Process.Pid }

// Signal sends a signal to the process, if it runs. On Linux, a SIGSTOP has taken effect when it returns.
func (n *Node) Signal(signal syscall.Signal) {
	if n.Running() {
		p := n.process.Load().Process
		if p.Signal(signal) == nil && signal == syscall.SIGSTOP { // or else it has just ended
			awaitStop(p.Pid)
		}
	}
}

// Kill is kill -9, and waits for the process to end.
func (n *Node) Kill() {
	if p := n.process.Load(); p != nil {
		n.Signal(syscall.SIGKILL)
		<-p.exited
	}
}

// Stop sends SIGTERM, and returns an error unless the process then exits with status 0.
func (n *Node) Stop(ctx context.Context) error {
	n.Signal(syscall.SIGTERM)
	return n.Wait(ctx)
}

// Wait returns once the process has ended, with an error unless its status was 0.
func (n *Node) Wait(ctx context.Context) error {
	p := n.process.Load()
	select {
	case <-p.exited:
		return n.withLog(p.err)
	case <-ctx.Done():
		return n.withLog(errors.New("it did not stop"))
	}
}

// AwaitReady waits until the node would take data.
func (n *Node) AwaitReady(ctx context.Context) error {
	err := Until(ctx, "it is ready", func() bool {
		return !n.Running() || Get(ctx, "http://"+n.Admin+"/readyz").Status == http.StatusOK
	})
	if err == nil && !n.Running() {
		err = errors.New("it has exited")
	}
	return n.withLog(err)
}

// Role returns "leader", "follower" or "candidate", or "" if the node does not answer.
func (n *Node) Role(ctx context.Context) string {
	var ready struct{ Role string }
	_ = json.Unmarshal([]byte(Get(ctx, "http://"+n.Admin+"/readyz").Body), &ready)
	return ready.Role
}

// Log returns all that the node has logged.
func (n *Node) Log() string {
	text, _ := os.ReadFile(n.LogFile)
	return string(text)
}

func (n *Node) withLog(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w; its log ends:\n%s", n.Name, err, lastLines(n.Log(), 8))
}

// Drop renames a file into the node's identities directory.
func (n *Node) Drop(name string, data []byte) error {
	staged := filepath.Join(n.Home, "staged-"+name)
	if err := os.WriteFile(staged, data, 0o600); err != nil {
		return err
	}
	return os.Rename(staged, filepath.Join(n.Identities, name))
}

// Has reports whether the node's identities directory holds the named file.
func (n *Node) Has(name string) bool {
	_, err := os.Stat(filepath.Join(n.Identities, name))
	return err == nil
}

// Delete removes a file from the node's identities directory.
func (n *Node) Delete(name string) error { return os.Remove(filepath.Join(n.Identities, name)) }
