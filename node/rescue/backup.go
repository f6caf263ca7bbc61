package rescue

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"feedgate/fsm"
	"feedgate/internal/durable"
	"feedgate/store/identity"
)

// ReceiveBackup returns a backup once it has arrived whole, and how many files it holds.
func ReceiveBackup(stream io.Reader) (whole []byte, files int, err error) {
	var kept bytes.Buffer
	state, err := fsm.ReadSnapshot(io.TeeReader(stream, &kept))
	if err != nil {
		return nil, 0, err
	}
	return kept.Bytes(), len(liveFiles(state)), nil
}

// SaveBackup writes a backup to path. If a file is there, it first keeps that under the name that it returns.
func SaveBackup(whole []byte, path string) (previous string, err error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is not a file; name one, or - for standard output", path)
	}
	former, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	} else if len(former) > 0 {
		previous = path + ".previous"
		if err := durable.WriteFile(previous, former); err != nil {
			return "", err
		}
	}
	return previous, durable.WriteFile(path, whole)
}

// Verify sums up a backup, and names each file in it that would not load.
func Verify(backup *fsm.State, options identity.Options) (summary string, err error) {
	var entries int
	var latest time.Time
	files := liveFiles(backup)
	for _, file := range files {
		if parsed, fault := identity.Parse(file.Name, file.Data, options); fault != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", file.Name, fault))
		} else {
			entries += parsed.Len()
		}
	}
	for change := range backup.History() {
		latest = change.Origin.Time
	}
	summary = fmt.Sprintf("Files: %d. Entries: %d. Revocations: %d.", len(files), entries, revocations(backup))
	if !latest.IsZero() {
		summary += " Its files last changed at " + latest.UTC().Format(time.RFC3339) + "."
	}
	return summary, err
}

func revocations(state *fsm.State) int {
	return len(slices.Collect(state.Records(fsm.RevocationPrefix)))
}

// Extract writes a backup's files into a new directory, from which single ones can be dropped again.
func Extract(backup *fsm.State, dir string) (files int, err error) {
	if err := os.Mkdir(dir, 0o700); err != nil {
		return 0, err
	}
	for _, file := range liveFiles(backup) {
		if !identity.Loadable(file.Name) {
			return files, fmt.Errorf("the backup holds a file with the unusable name %q", file.Name)
		}
		if err := durable.WriteFile(filepath.Join(dir, file.Name), file.Data); err != nil {
			return files, err
		}
		files++
	}
	return files, nil
}
