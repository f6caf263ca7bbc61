//go:build !linux

package disk

// Syncer calls File.Sync. Linux has a cheaper way.
type Syncer struct{}

// Sync makes the contents and size of f durable.
func (*Syncer) Sync(f File) error { return f.Sync() }

// Close does nothing.
func (*Syncer) Close() {}
