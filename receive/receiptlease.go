package receive

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"

	"feedgate/internal/durable"
)

const (
	leaseFile   = "receipts"
	leaseDigits = 19
	// leaseTicks is how far ahead ids are claimed, and so how far ahead of the clock they can be after a crash.
	leaseTicks = 4000 * sequencesPerMilli
)

// receiptLease keeps on disk a tick that no id has passed, so that a restart repeats none whatever the clock says.
// The file is overwritten in place, which works on a full disk.
type receiptLease struct {
	logger *slog.Logger
	until  atomic.Int64

	mu      sync.Mutex
	file    *os.File
	failing bool
}

// openReceiptLease never fails: without the file, ids are as unique as the clock is steady.
func openReceiptLease(dir string, logger *slog.Logger) *receiptLease {
	l := &receiptLease{logger: logger}
	file, err := os.OpenFile(filepath.Join(dir, leaseFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		l.report(err)
		return l
	}
	text, err := io.ReadAll(io.LimitReader(file, leaseDigits))
	if l.file = file; err == nil && len(text) == 0 {
		l.save(0)
		err = durable.SyncDir(dir)
	} else if err == nil {
		var until int64
		until, err = strconv.ParseInt(string(text), 10, 64)
		l.until.Store(until)
	}
	if err != nil {
		l.report(err)
	}
	return l
}

// cover returns once tick is claimed. One caller renews the lease before it runs out, so the others do not wait.
func (l *receiptLease) cover(tick int64) {
	switch until := l.until.Load(); {
	case tick > until:
		l.mu.Lock()
	case tick < until-leaseTicks/2 || !l.mu.TryLock():
		return
	}
	defer l.mu.Unlock()
	if tick >= l.until.Load()-leaseTicks/2 {
		l.save(tick + leaseTicks)
	}
}

func (l *receiptLease) save(until int64) {
	if l.file != nil {
		_, err := l.file.WriteAt(fmt.Appendf(nil, "%0*d\n", leaseDigits, until), 0)
		l.report(errors.Join(err, l.file.Sync()))
	}
	l.until.Store(until)
}

func (l *receiptLease) report(err error) {
	if err != nil && !l.failing {
		l.logger.Warn("receipt ids could repeat after a restart with the clock set back", "err", err)
	}
	l.failing = err != nil
}

// close gives back what lies beyond the last tick, so that the next start's ids show the true time.
func (l *receiptLease) close(last int64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.file == nil {
		return nil
	}
	l.save(last)
	file := l.file
	l.file = nil
	return file.Close()
}
