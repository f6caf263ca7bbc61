package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"time"

	adminclient "feedgate/admin/client"
	"feedgate/fsm"
	"feedgate/node/localcluster"
	"feedgate/store/identity"
	"feedgate/test/faults/history"
)

// directories is a careless operator, who renames, overwrites and removes the same few files on any node, be it up,
// down or cut off. Its check covers the files of the other workloads too.
type directories struct {
	*lab
	changes int
}

func newDirectories(l *lab) workload { return &directories{lab: l} }

func (d *directories) clients() []client { return []client{d.meddle} }

func (d *directories) meddle(_ context.Context, random *rand.Rand) time.Duration {
	n, name := pick(random, d.Nodes), fmt.Sprintf("shared-%d.json", random.IntN(4))
	data, _ := localcluster.DNIdentity(fmt.Sprint("shared-", d.changes))
	var err error
	switch random.IntN(4) {
	case 0:
		err = n.Delete(name)
	case 1:
		err = os.WriteFile(filepath.Join(n.Identities, name), data, 0o600)
	default:
		err = n.Drop(name, data)
	}
	if err == nil {
		d.changes++
	}
	return time.Duration(random.IntN(500)) * time.Millisecond
}

func (d *directories) check(ctx context.Context, counts tally) error {
	if d.changes == 0 {
		return errIdle
	}
	counts["Competing changes in directories"] += d.changes
	return d.await(ctx, func(ctx context.Context) error {
		listings := map[string]history.Listing{}
		for _, n := range d.Nodes {
			var errDirectory, errState error
			listings[n.Name+" directory"], errDirectory = listDirectory(n.Identities)
			listings[n.Name+" state"], errState = d.listState(ctx, n)
			if err := errors.Join(errDirectory, errState); err != nil {
				return err
			}
		}
		return history.Identical(listings)
	})
}

// listDirectory leaves out what is a node's own: its marker, and the texts that it has set aside.
func listDirectory(dir string) (history.Listing, error) {
	entries, err := os.ReadDir(dir)
	listing := history.Listing{}
	for _, entry := range entries {
		if identity.Loadable(entry.Name()) {
			data, failed := os.ReadFile(filepath.Join(dir, entry.Name()))
			listing[entry.Name()], err = fsm.Hash(data), errors.Join(err, failed)
		}
	}
	return listing, err
}

// listState lists the replicated files that the node has applied.
func (d *directories) listState(ctx context.Context, n *node) (history.Listing, error) {
	ctx, cancel := context.WithTimeout(ctx, d.patience)
	defer cancel()
	backup, err := adminclient.Client{URL: "http://" + n.Admin, Token: d.token}.Open(ctx, http.MethodGet, "/api/backup?stale=true", nil)
	if err != nil {
		return nil, err
	}
	defer backup.Close()
	state, err := fsm.ReadSnapshot(backup)
	if err != nil {
		return nil, err
	}
	listing := history.Listing{}
	for file := range state.Files() {
		if !file.Deleted {
			listing[file.Name] = file.Hash
		}
	}
	return listing, nil
}
