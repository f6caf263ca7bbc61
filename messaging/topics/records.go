package topics

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"feedgate/fsm"
	"feedgate/internal/pause"
)

// record is how a value is kept in the cluster's state.
type record[T any] struct {
	Format int `json:"format"`
	Value  T   `json:"value"`
}

func decodeRecord[T any](data []byte) (T, error) {
	var r record[T]
	err := json.Unmarshal(data, &r)
	if r.Format > formatVersion {
		err = errNewer
	}
	return r.Value, unavailable(err)
}

func encodeRecord[T any](value T) ([]byte, error) {
	return json.Marshal(record[T]{formatVersion, value})
}

// decoded saves parsing a record for each message.
type decoded struct {
	version uint64
	value   any
}

// readRecord returns a record from this node's memory, with its version, or ErrNotFound.
func readRecord[T any](e *Engine, name string) (value T, version uint64, err error) {
	entry := e.o.Store.State().Record(name)
	if entry == nil {
		return value, 0, ErrNotFound
	}
	if known, ok := e.decoded.Load(name); ok && known.(*decoded).version == entry.Version {
		return known.(*decoded).value.(T), entry.Version, nil
	}
	if value, err = decodeRecord[T](entry.Data); err == nil {
		e.decoded.Store(name, &decoded{entry.Version, value})
	}
	return value, entry.Version, err
}

// forgetDeleted bounds what readRecord keeps.
func (e *Engine) forgetDeleted() {
	state := e.o.Store.State()
	for name := range e.decoded.Range {
		if state.Record(name.(string)) == nil {
			e.decoded.Delete(name)
		}
	}
}

// findRecord is readRecord that makes sure before it says ErrNotFound: another node may just have made the record.
func findRecord[T any](ctx context.Context, e *Engine, name string) (value T, err error) {
	if !e.o.On() {
		return value, ErrOff
	}
	if value, _, err = readRecord[T](e, name); errors.Is(err, ErrNotFound) {
		if err = e.CatchUp(ctx); err == nil {
			value, _, err = readRecord[T](e, name)
		}
	}
	return value, err
}

func listRecords[T any](e *Engine, prefix string) ([]T, error) {
	if !e.o.On() {
		return nil, ErrOff
	}
	var list []T
	for entry := range e.o.Store.State().Records(prefix) {
		if value, _, err := readRecord[T](e, entry.Name); err == nil {
			list = append(list, value)
		} else if !errors.Is(err, ErrNotFound) {
			return nil, err
		}
	}
	return list, nil
}

func (e *Engine) countRecords(prefix string) (count int) {
	for range e.o.Store.State().Records(prefix) {
		count++
	}
	return count
}

// writeRecord fails with fsm.ErrConflict if the record is not at version prev.
func writeRecord[T any](ctx context.Context, e *Engine, name string, value T, prev uint64) error {
	data, err := encodeRecord(value)
	if err != nil {
		return err
	}
	if len(name)+len(data) > fsm.ChunkSize {
		return fmt.Errorf("%w: a definition may take %d KiB", ErrInvalid, fsm.ChunkSize>>10)
	}
	ctx, cancel := context.WithTimeout(ctx, attemptTime)
	defer cancel()
	return e.o.Store.PutRecord(ctx, name, data, prev)
}

// createRecord fails with ErrExists if there is one.
func createRecord[T any](ctx context.Context, e *Engine, name string, value T) error {
	err := writeRecord(ctx, e, name, value, 0)
	if errors.Is(err, fsm.ErrConflict) {
		return ErrExists
	}
	return unavailable(err)
}

// definition is a Topic or a Subscription.
type definition interface{ identity() string }

// changeRecord edits the definition with that id, or deletes it if edit is nil. A newer one of its name is left alone.
func changeRecord[T definition](ctx context.Context, e *Engine, name, id string, edit func(*T)) error {
	ctx, cancel := context.WithTimeout(ctx, attemptTime)
	defer cancel()
	for {
		value, version, err := readRecord[T](e, name)
		switch {
		case err != nil:
			return err
		case value.identity() != id:
			return ErrNotFound
		case edit == nil:
			err = e.o.Store.DeleteRecord(ctx, name, version)
		default:
			edit(&value)
			err = writeRecord(ctx, e, name, value, version)
		}
		if !errors.Is(err, fsm.ErrConflict) || !pause.For(ctx, time.Millisecond, nil) {
			return unavailable(err)
		}
	}
}

// CatchUp returns once this node knows of all that was created, changed or deleted before the call.
func (e *Engine) CatchUp(ctx context.Context) error {
	if !e.o.On() {
		return ErrOff
	}
	ctx, cancel := context.WithTimeout(ctx, attemptTime)
	defer cancel()
	return unavailable(e.o.Store.CatchUp(ctx))
}

// startDefining lets one creation at a time count what exists. Nodes that race can each pass a bound by one.
func (e *Engine) startDefining(ctx context.Context) (done func(), err error) {
	if _, err := e.connected(ctx); err != nil {
		return nil, err
	}
	return acquire(ctx, e.defining)
}

func acquire(ctx context.Context, slots chan struct{}) (release func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	select {
	case slots <- struct{}{}:
		return func() { <-slots }, nil
	case <-ctx.Done():
		return nil, unavailable(ctx.Err())
	}
}
