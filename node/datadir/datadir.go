// Package datadir names what lives in a node's data directory, and keeps a second process out of it.
package datadir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"feedgate/internal/durable"
)

// Dir is the path of a data directory.
type Dir string

// Cluster holds the Raft log, snapshots and applied state.
func (d Dir) Cluster() string { return d.join("cluster") }

// Mirror holds the record of what the identities directory last agreed with the cluster.
func (d Dir) Mirror() string { return d.join("mirror") }

// Auth holds the digests of keys that were verified.
func (d Dir) Auth() string { return d.join("auth") }

// Spool holds received data until it is delivered.
func (d Dir) Spool() string { return d.join("spool") }

// Forward holds what delivery has set aside.
func (d Dir) Forward() string { return d.join("forward") }

// History holds the records of what became of each request.
func (d Dir) History() string { return d.join("history") }

// Topics holds the embedded JetStream's stores.
func (d Dir) Topics() string { return d.join("topics") }

// LastUse is a file that says when each identity last sent data.
func (d Dir) LastUse() string { return d.join("last-use.json") }

// Usage is a file that counts what each owner has sent to each feed.
func (d Dir) Usage() string { return d.join("usage.json") }

// StroomKeys is a file of the digests of the API keys that Stroom has verified.
func (d Dir) StroomKeys() string { return d.join("stroom-keys.json") }

// Rules is a file of the receipt rules that were last fetched.
func (d Dir) Rules() string { return d.join("receive-data-rules.json") }

// Clock is a file that holds the time by which expired files were last judged.
func (d Dir) Clock() string { return d.join("clock") }

// Received is the destination when the settings name none.
func (d Dir) Received() string { return d.join("received") }

// Secret is the secret that a node makes for itself when it is given none.
func (d Dir) Secret() string { return d.join("secret") }

// AdminToken is a file that holds the admin token of the running node, for commands on the same machine.
func (d Dir) AdminToken() string { return d.join("admin-token") }

func (d Dir) join(name string) string { return filepath.Join(string(d), name) }

// Lock creates the directory if need be, makes it private, and holds it until unlock is called or the process ends.
func (d Dir) Lock() (unlock func(), err error) {
	if err := durable.MkdirAll(string(d), 0o700); err != nil {
		return nil, fmt.Errorf("--data-dir: %w", err)
	}
	// A volume that root owns and shares by group cannot be changed, and everything in it is private anyway.
	if err := os.Chmod(string(d), 0o700); err != nil && !errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("--data-dir: %w", err)
	}
	file, err := os.OpenFile(d.join("lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, fmt.Errorf("--data-dir: %w", err)
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		_ = file.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, fmt.Errorf("another feedgate is using %s; stop it, or give this one its own --data-dir", d)
		}
		return nil, fmt.Errorf("lock %s: %w", d, err)
	}
	return func() { _ = file.Close() }, nil
}
