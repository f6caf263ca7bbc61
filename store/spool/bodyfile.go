package spool

import (
	"bufio"
	"cmp"

	"feedgate/store/spool/disk"
)

// syncStep is how much of a body may arrive before a sync begins behind it.
const syncStep = 32 << 20

// bodyFile is a large upload's file. It is synced while it is written: starting the writeback only reaches the
// device's cache, and a virtual disk's may hold the whole body, which the sender would then wait for.
type bodyFile struct {
	disk.File
	out *bufio.Writer

	unsynced int64
	syncing  chan error // nil unless a sync is under way, or its result is unread
	syncErr  error
}

func newBodyFile(file disk.File) *bodyFile {
	return &bodyFile{File: file, out: bufio.NewWriterSize(&disk.Appender{File: file}, inlineLimit)}
}

func (f *bodyFile) append(p []byte) error {
	if _, err := f.out.Write(p); err != nil {
		return err
	}
	if f.unsynced += int64(len(p)); f.unsynced < syncStep || f.syncing != nil && len(f.syncing) == 0 {
		return nil
	}
	if f.awaitSync(); f.syncErr == nil {
		syncing := make(chan error, 1)
		f.unsynced, f.syncing = 0, syncing
		go func() { syncing <- f.File.Sync() }()
	}
	return f.syncErr
}

func (f *bodyFile) awaitSync() {
	if f.syncing != nil {
		f.syncErr, f.syncing = cmp.Or(f.syncErr, <-f.syncing), nil
	}
}

// Sync also fails if an earlier one did, since the system reports a lost write only once.
func (f *bodyFile) Sync() error {
	if f.awaitSync(); f.syncErr == nil {
		f.syncErr = f.File.Sync()
	}
	return f.syncErr
}

func (f *bodyFile) Close() error {
	f.awaitSync()
	return f.File.Close()
}
