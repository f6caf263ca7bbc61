// Package testnode gives tests real feedgate processes, and fails the test in place of returning errors.
package testnode

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/testutil"
)

// Settings suit most tests: quick delivery, and the DN header believed from loopback. More of the receive section may
// be appended, indented, and then other sections.
const Settings = `
aggregator: {aggregationFrequency: 50ms}
receive:
  allowedCertificateProviders: [127.0.0.1]
`

const binaryVariable = "TESTNODE_BINARY"

// Main builds the program once and runs the tests. Call it from TestMain. TESTNODE_BINARY names a build to use instead.
func Main(m *testing.M) {
	if Binary() != "" {
		m.Run()
		return
	}
	dir, err := os.MkdirTemp("", "feedgate-test-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binary := filepath.Join(dir, "feedgate")
	args := append([]string{"build", "-o", binary}, buildFlags()...)
	if out, err := exec.Command("go", append(args, "feedgate/cmd/feedgate")...).CombinedOutput(); err != nil {
		panic(fmt.Sprintf("build feedgate: %v\n%s", err, out))
	}
	if err := os.Setenv(binaryVariable, binary); err != nil {
		panic(err)
	}
	m.Run()
}

// buildFlags gives the program the race detector if the tests have it.
func buildFlags() []string {
	info, _ := debug.ReadBuildInfo()
	if info != nil && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		return []string{"-race"}
	}
	return nil
}

// Binary returns the path of the program.
func Binary() string { return os.Getenv(binaryVariable) }

// Context ends with the test, or when a step that should succeed has clearly failed.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testutil.Patience)
	t.Cleanup(cancel)
	return ctx
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// New returns stopped nodes that are killed when the test ends. Their logs are shown if it fails.
func New(t testing.TB, size int, settings string) *localcluster.Cluster {
	t.Helper()
	c, err := localcluster.New(Binary(), t.TempDir(), size, settings)
	t.Cleanup(func() {
		c.Close()
		for _, n := range c.Nodes {
			if log := n.Log(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "\npanic: ") || t.Failed() {
				t.Errorf("log of %s:\n%s", n.Name, log)
			}
		}
	})
	Must(t, err)
	return c
}

// Start returns a cluster whose nodes are ready.
func Start(t testing.TB, size int, settings string) *localcluster.Cluster {
	t.Helper()
	c := New(t, size, settings)
	Must(t, c.Start(Context(t)))
	return c
}

// Everywhere waits until each node answers a sender with status.
func Everywhere(t testing.TB, nodes []*localcluster.Node, headers localcluster.Headers, status int) {
	t.Helper()
	for _, n := range nodes {
		_, err := n.AwaitStatus(Context(t), headers, status)
		Must(t, err)
	}
}

// Result is what a command printed, and whether it failed.
type Result struct {
	Out, Err string
	Failed   bool
}

// Try runs a feedgate command with the variables that point it at n, which may be nil.
func Try(t testing.TB, n *localcluster.Node, stdin string, args ...string) Result {
	t.Helper()
	command := exec.CommandContext(Context(t), Binary(), args...)
	var out, remarks bytes.Buffer
	command.Dir, command.Stdin, command.Stdout, command.Stderr = t.TempDir(), strings.NewReader(stdin), &out, &remarks
	if n != nil {
		command.Env = append(os.Environ(), "FEEDGATE_ADMIN_URL=http://"+n.Admin, "FEEDGATE_DATA_DIR="+n.DataDir,
			"FEEDGATE_IDENTITIES_DIR="+n.Identities, "FEEDGATE_NODE_NAME="+n.Name, "FEEDGATE_URL=http://"+n.Listen)
	}
	err := command.Run()
	return Result{strings.TrimSpace(out.String()), remarks.String(), err != nil}
}

// Run is Try for a command that must succeed. It returns the standard output.
func Run(t testing.TB, n *localcluster.Node, args ...string) string {
	t.Helper()
	result := Try(t, n, "", args...)
	if result.Failed {
		t.Fatalf("feedgate %v failed:\n%s\n%s", args, result.Out, result.Err)
	}
	return result.Out
}
