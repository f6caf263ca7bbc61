// Package rescue saves backups, and makes a new cluster from one or from a surviving node.
package rescue

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"text/tabwriter"
	"time"

	"feedgate/cluster"
	"feedgate/fsm"
	"feedgate/internal/durable"
	"feedgate/node/datadir"
	"feedgate/store"
)

// Options says which stopped node becomes the new cluster.
type Options struct {
	Dir      datadir.Dir
	NodeName string
	Backup   *fsm.State // nil to recover from the node's own state
	Out      io.Writer
	// Confirm is asked after the files that come back are listed. If it returns an error, nothing has changed.
	Confirm func() error
}

// Run makes the node the only member of a new cluster. Its spool is left as it is.
func Run(o Options) error {
	if uid, _, other := durable.OtherOwner(string(o.Dir)); other {
		return fmt.Errorf("%s belongs to user %d, who could not read what root writes there; run this with sudo -u '#%[2]d'", o.Dir, uid)
	}
	unlock, err := o.Dir.Lock()
	if err != nil {
		return err
	}
	defer unlock()
	quiet := slog.New(slog.DiscardHandler)
	remains, err := cluster.ReadRemains(o.Dir.Cluster(), quiet)
	if err != nil {
		return fmt.Errorf("%w; to go on without this node's state, move %s away and restore a backup", err, o.Dir.Cluster())
	}
	state := remains.State
	if o.Backup != nil {
		state = o.Backup.WithDeletionsOf(remains.State, store.RevokesKeyItself)
	} else if state.Index == 0 {
		return fmt.Errorf("%s holds no cluster state to recover; check --data-dir, or restore a backup", o.Dir)
	}
	describe(o.Out, state, o.Backup, remains.State)
	if err := o.Confirm(); err != nil {
		return err
	}
	if o.Backup != nil {
		// The record describes versions that the new cluster may not have. Without it, the cluster's files prevail.
		if err := errors.Join(os.RemoveAll(o.Dir.Mirror()), durable.SyncDir(string(o.Dir))); err != nil {
			return err
		}
	}
	former, err := cluster.Reseed(o.Dir.Cluster(), o.NodeName, remains.Cluster, state, quiet)
	if err != nil {
		return err
	}
	if former != "" {
		fmt.Fprintf(o.Out, "The former state is kept in %s; delete it when you no longer need it.\n", former)
	}
	fmt.Fprintf(o.Out, "%s is now a cluster of one. Start it, then start each other node without its cluster directory.\n", o.NodeName)
	return nil
}

func describe(out io.Writer, state, backup, survivor *fsm.State) {
	files := liveFiles(state)
	fmt.Fprintf(out, "%d files will be in force. Any that was revoked after this state was saved will work again.\n", len(files))
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, file := range files {
		note := ""
		if here := survivor.File(file.Name); here != nil && here.Hash != file.Hash {
			note = "differs from this node's version, which it replaces"
		}
		fmt.Fprintf(table, "  %s\tchanged %s on %s\t%s\n", file.Name, file.Origin.Time.Format(time.RFC3339), file.Origin.Node, note)
	}
	_ = table.Flush()
	if count := revocations(state); count > 0 {
		fmt.Fprintf(out, "%d single keys or DNs stay revoked. Revoke again any that was revoked later.\n", count)
	}
	if backup == nil {
		return
	}
	for _, file := range liveFiles(backup) {
		if state.File(file.Name).Deleted {
			fmt.Fprintf(out, "%s stays revoked: this node saw it deleted after the backup.\n", file.Name)
		}
	}
}

func liveFiles(state *fsm.State) (files []*fsm.Entry) {
	for file := range state.Files() {
		if !file.Deleted {
			files = append(files, file)
		}
	}
	return files
}
