package applied

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"feedgate/fsm"
	"feedgate/internal/durable"
)

const (
	entriesBucket = "entries"
	headerBucket  = "header"
	headerKey     = "header"
)

type header struct {
	Format int `json:"format"`
	fsm.Position
}

// disk is the state in a bolt file, and a marker file beside it that exists only while that copy has once caught up
// and has missed no change since. Removing a file works even on a full disk, when writing one does not.
type disk struct {
	db            *bbolt.DB
	marker        string
	trustedAtOpen bool
	marked        bool
	unsaved       map[string]bool // keys that a failed write left behind; nil when all must be written
}

func openDisk(dir string) (*disk, *fsm.State, error) {
	path := filepath.Join(dir, "applied.db")
	open := func() (*bbolt.DB, error) { return bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second}) }
	db, err := open()
	if err != nil {
		return nil, nil, fmt.Errorf("open %s: %w", path, err)
	}
	d := &disk{db: db, marker: filepath.Join(dir, "caught-up"), unsaved: map[string]bool{}}
	state, stored, err := d.load()
	if err == nil && !stored {
		err = d.distrust()
	}
	if err != nil {
		return nil, nil, errors.Join(fmt.Errorf("read %s: %w", path, err), db.Close())
	}
	// The file is never read again, and its mapped pages would count as this process's memory until it is closed.
	if err = db.Close(); err == nil {
		d.db, err = open()
	}
	if err != nil {
		return nil, nil, fmt.Errorf("open %s: %w", path, err)
	}
	_, err = os.Stat(d.marker)
	d.marked, d.trustedAtOpen = err == nil, err == nil
	return d, state, nil
}

func (d *disk) load() (state *fsm.State, stored bool, err error) {
	builder, head := fsm.NewBuilder(), header{}
	err = d.db.View(func(tx *bbolt.Tx) error {
		headers := tx.Bucket([]byte(headerBucket))
		if stored = headers != nil; !stored {
			return nil
		}
		if err := json.Unmarshal(headers.Get([]byte(headerKey)), &head); err != nil {
			return err
		}
		if head.Format > fsm.FormatVersion {
			return fsm.ErrNewerFormat
		}
		return tx.Bucket([]byte(entriesBucket)).ForEach(func(key, value []byte) error {
			entry, err := fsm.DecodeEntry(bytes.Clone(value))
			if err == nil {
				builder.Add(string(key), entry)
			}
			return err
		})
	})
	return builder.State(head.Position), stored, err
}

// save writes the given keys of state, or all of it if keys is nil.
func (d *disk) save(state *fsm.State, keys []string) error {
	if keys == nil {
		d.unsaved = nil
	} else if d.unsaved != nil {
		for _, key := range keys {
			d.unsaved[key] = true
		}
	}
	if err := d.db.Update(func(tx *bbolt.Tx) error { return d.write(tx, state) }); err != nil {
		return errors.Join(err, d.distrust())
	}
	d.unsaved = map[string]bool{}
	return nil
}

func (d *disk) write(tx *bbolt.Tx, state *fsm.State) error {
	keys := d.unsaved
	if keys == nil {
		if tx.Bucket([]byte(entriesBucket)) != nil {
			if err := tx.DeleteBucket([]byte(entriesBucket)); err != nil {
				return err
			}
		}
		keys = map[string]bool{}
		for key := range state.All() {
			keys[key] = true
		}
	}
	entries, err := tx.CreateBucketIfNotExists([]byte(entriesBucket))
	if err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(keys)) { // bolt takes quadratic time over unsorted keys
		if entry := state.Get(key); entry != nil {
			err = entries.Put([]byte(key), entry.Encode())
		} else {
			err = entries.Delete([]byte(key))
		}
		if err != nil {
			return err
		}
	}
	headers, err := tx.CreateBucketIfNotExists([]byte(headerBucket))
	if err != nil {
		return err
	}
	head, err := json.Marshal(header{fsm.FormatVersion, state.Position})
	if err != nil {
		return err
	}
	return headers.Put([]byte(headerKey), head)
}

func (d *disk) trust(state *fsm.State) error {
	if d.marked {
		return nil
	}
	if err := d.save(state, []string{}); err != nil {
		return err
	}
	err := durable.WriteFile(d.marker, nil)
	d.marked = err == nil
	return err
}

func (d *disk) distrust() error {
	d.marked = false
	if err := os.Remove(d.marker); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return durable.SyncDir(filepath.Dir(d.marker))
}
