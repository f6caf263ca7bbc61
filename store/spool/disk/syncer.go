package disk

// Syncer calls File.Sync.
type Syncer struct{}

// Sync makes the contents and size of f durable.
func (*Syncer) Sync(f File) error { return f.Sync() }

// Close does nothing.
func (*Syncer) Close() {}
