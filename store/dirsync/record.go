package dirsync

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"feedgate/fsm"
	"feedgate/internal/durable"
)

const (
	journalFormat = 1
	journalName   = "record"
	frameRecords  = 4096 // in one line of a rewritten journal
	journalSlack  = 1000 // superseded records tolerated, beyond one for each name, before the journal is rewritten
)

// record is what this node last agreed with the cluster about one name, and what it has set out to do since.
// The zero value knows nothing, so a file that has it is added only under a name that the cluster never used.
type record struct {
	Hash    string `json:"hash,omitempty"` // of the local file; "" if there was none
	Version uint64 `json:"version,omitempty"`
	Since   uint64 `json:"since,omitempty"` // read-only: the version that accounts for the local file's last change
	Early   bool   `json:"early,omitempty"` // a new directory matched a state that had not caught up, which proves little
	Held    bool   `json:"held,omitempty"`  // read-only: the local file's last change was not proposed, and may never be

	Proposed string `json:"proposed,omitempty"` // the hash of the local file being proposed
	Sent     bool   `json:"sent,omitempty"`     // a proposal to replace Version may yet be committed
	Deleted  bool   `json:"deleted,omitempty"`  // the file was deleted here, and the cluster has yet to agree
	Stale    bool   `json:"stale,omitempty"`    // the directory was replaced after that, so a file there is no new drop
	Write    write  `json:"write,omitzero"`
}

// held reports whether the directory is known to have had the file.
func (r record) held() bool { return r.Hash != "" || r.Proposed != "" }

// absence is a record that says only that a name is not in the directory. Every name ever deleted has one.
type absence struct{ version, since uint64 }

// write is the intent to make the directory show one of the cluster's versions.
type write struct {
	Hash    string `json:"hash,omitempty"` // "" removes the file
	Version uint64 `json:"version"`
	Staged  string `json:"staged"` // the hidden name that holds the new file before the swap, and the old one after it
}

// header is what the record knows about the directory as a whole.
type header struct {
	ID       string `json:"id"` // tells this node's proposals from others'
	Marker   marker `json:"marker,omitzero"`
	ReadOnly bool   `json:"readOnly,omitempty"`
	Adopting bool   `json:"adopting,omitempty"`
}

// frame is one line of the journal, after its checksum.
type frame struct {
	Format  int               `json:"format"`
	Header  header            `json:"header"`
	Records map[string]record `json:"records,omitempty"`
}

// journal keeps the records in memory and in a file of checksummed lines. Saving appends one line and syncs once,
// where a B-tree store would sync twice before every proposal.
type journal struct {
	header
	records map[string]record
	absent  map[string]absence // the rest

	path     string
	sync     func(*os.File) error
	saved    header
	unsaved  map[string]record
	appended int  // records and lines in the file
	failing  bool // the last save failed
	intact   bool // the file ends in a whole line, so it can be appended to
}

// openJournal reads the journal in dir, if there is one. From a damaged one it returns the records that it could read.
func openJournal(dir string, sync func(*os.File) error) (j *journal, damaged bool, err error) {
	j = &journal{path: filepath.Join(dir, journalName), sync: sync, records: map[string]record{}, absent: map[string]absence{}, unsaved: map[string]record{}}
	data, err := os.ReadFile(j.path)
	if errors.Is(err, fs.ErrNotExist) {
		return j, false, nil
	} else if err != nil {
		return nil, false, fmt.Errorf("read the record of the identities directory: %w", err)
	}
	whole := data[:bytes.LastIndexByte(data, '\n')+1] // the rest is a save that never returned
	damaged = len(whole) == 0
	for line := range bytes.Lines(whole) {
		f, ok := decodeFrame(line)
		if f.Format > journalFormat {
			return nil, false, fmt.Errorf("%s has format %d: %w", j.path, f.Format, fsm.ErrNewerFormat)
		}
		if !ok {
			damaged = true
			continue
		}
		j.header = f.Header
		for name, r := range f.Records {
			j.put(name, r)
		}
		j.appended += 1 + len(f.Records)
	}
	j.saved, j.unsaved, j.intact = j.header, map[string]record{}, !damaged && len(whole) == len(data)
	return j, damaged, nil
}

func encodeFrame(h header, records map[string]record) ([]byte, error) {
	text, err := json.Marshal(frame{Format: journalFormat, Header: h, Records: records})
	return fmt.Appendf(nil, "%08x %s\n", crc32.ChecksumIEEE(text), text), err
}

func decodeFrame(line []byte) (f frame, ok bool) {
	sum, text, _ := bytes.Cut(bytes.TrimSuffix(line, []byte("\n")), []byte(" "))
	if string(sum) != fmt.Sprintf("%08x", crc32.ChecksumIEEE(text)) {
		return f, false
	}
	err := json.Unmarshal(text, &f)
	return f, err == nil
}

func (j *journal) get(name string) record {
	if a, ok := j.absent[name]; ok {
		return record{Version: a.version, Since: a.since}
	}
	return j.records[name]
}

func (j *journal) size() int { return len(j.records) + len(j.absent) }

func (j *journal) names() []string {
	return slices.AppendSeq(slices.AppendSeq(make([]string, 0, j.size()), maps.Keys(j.records)), maps.Keys(j.absent))
}

// set changes a record in memory, and reports whether it differed.
func (j *journal) set(name string, r record) bool {
	if j.get(name) == r {
		return false
	}
	j.unsaved[name] = r
	j.put(name, r)
	return true
}

func (j *journal) put(name string, r record) {
	delete(j.records, name)
	delete(j.absent, name)
	switch r {
	case record{}:
	case record{Version: r.Version, Since: r.Since}:
		j.absent[name] = absence{r.Version, r.Since}
	default:
		j.records[name] = r
	}
}

// forgetAbsences has the next save write the journal anew.
func (j *journal) forgetAbsences() {
	if len(j.absent) > 0 {
		j.absent, j.intact, j.saved = map[string]absence{}, false, header{}
	}
}

// save makes every change so far durable. After an error the changes are kept for the next call.
func (j *journal) save() error {
	if len(j.unsaved) == 0 && j.header == j.saved {
		return nil
	}
	if !j.intact || j.appended > 2*j.size()+journalSlack || j.append() != nil {
		if err := j.rewrite(); err != nil {
			j.failing = true
			return fmt.Errorf("cannot save %s, so nothing is replicated or mirrored: %w", j.path, cause(err))
		}
	}
	j.saved, j.unsaved, j.intact, j.failing = j.header, map[string]record{}, true, false
	return nil
}

func (j *journal) append() error {
	j.intact = false
	line, err := encodeFrame(j.header, j.unsaved)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(j.path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := file.Write(line); err != nil {
		return err
	}
	j.appended += 1 + len(j.unsaved)
	return j.sync(file)
}

func (j *journal) rewrite() error {
	var lines []byte
	for names := range slices.Chunk(j.names(), frameRecords) {
		records := make(map[string]record, len(names))
		for _, name := range names {
			records[name] = j.get(name)
		}
		line, err := encodeFrame(j.header, records)
		if err != nil {
			return err
		}
		lines = append(lines, line...)
	}
	line, err := encodeFrame(j.header, nil) // there may be no records
	if err != nil {
		return err
	}
	if err := durable.MkdirAll(filepath.Dir(j.path), 0o700); err != nil {
		return err
	}
	if err := durable.WriteFile(j.path, append(lines, line...)); err != nil {
		return err
	}
	j.appended = 1 + j.size()
	return nil
}

// cause strips the paths from a system error, so that the same fault reads the same each time.
func cause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok { // also where several errors are joined
		return errno
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}
