package spool

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"feedgate/store/spool/disk"
)

const reportSuffix = ".json"

// Damage reports items that could not be read back. What is left of them stays in File until an operator deletes it.
type Damage struct {
	Version int       `json:"version"`
	ID      string    `json:"id"`
	Time    time.Time `json:"time"`
	Cause   string    `json:"cause"`
	Items   int64     `json:"items"`
	Offset  int64     `json:"offset"` // in the log
	Length  int64     `json:"length"`
	File    string    `json:"file,omitempty"` // empty if the file was missing

	// Known if only the body is damaged. The meta holds the receipt id to ask the sender for.
	Feed string `json:"feed,omitempty"`
	Type string `json:"type,omitempty"`
	Meta string `json:"meta,omitempty"`
}

func (s *Spool) countDamage(name string) error {
	if strings.HasSuffix(name, reportSuffix) {
		s.damaged.Add(1)
	}
	return nil
}

// setAside durably keeps file and a report. Each destination finds the same damage, and only the first reports it.
func (s *Spool) setAside(d Damage, file string) error {
	if s.host != nil {
		d.Cause = "in the copy of another node's data, " + d.Cause
		return s.host.setAside(d, file)
	}
	s.damageMu.Lock()
	defer s.damageMu.Unlock()
	d.Version, d.ID, d.Time = formatVersion, fmt.Sprintf("damaged-%016x-%d", d.Offset, d.Items), time.Now().UTC()
	report := s.path(damagedDir, d.ID+reportSuffix)
	if _, err := s.fs.Size(report); err == nil {
		return s.fs.SyncDir(filepath.Dir(report))
	}
	if filepath.Dir(file) == filepath.Dir(s.segmentPath(segment{})) {
		s.lastLinked = max(s.lastLinked, file)
	}
	d.File = s.path(damagedDir, filepath.Base(file))
	if err := s.keep(file, d.File); errors.Is(err, fs.ErrNotExist) {
		d.File = ""
	} else if err != nil {
		return fmt.Errorf("set damaged data aside: %w", err)
	}
	data, err := json.MarshalIndent(d, "", "  ")
	if err == nil {
		err = disk.WriteFile(s.fs, report, data)
	}
	if err != nil {
		return fmt.Errorf("set damaged data aside: %w", err)
	}
	s.damaged.Add(1)
	s.logger.Error("damaged data in the spool is set aside, and the rest is delivered",
		"items", d.Items, "feed", d.Feed, "cause", d.Cause, "report", report)
	return nil
}

// keep gives a file a second name, or copies it where the file system has no links.
func (s *Spool) keep(from, to string) error {
	err := s.fs.Link(from, to)
	if err == nil || errors.Is(err, fs.ErrExist) {
		return nil
	}
	source, err := s.fs.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	err = disk.WriteSynced(s.fs, to+disk.TempSuffix, 0o600, func(w io.Writer) error {
		_, err := io.Copy(w, io.NewSectionReader(source, 0, math.MaxInt64))
		return err
	})
	if err != nil {
		return err
	}
	return disk.Publish(s.fs, to+disk.TempSuffix, to)
}

// Damaged returns the reports that an operator has not yet deleted, oldest data first.
func (s *Spool) Damaged() ([]Damage, error) {
	s.damageMu.Lock()
	defer s.damageMu.Unlock()
	var all []Damage
	err := s.fs.List(filepath.Join(s.dir, damagedDir), func(name string) error {
		id, ok := strings.CutSuffix(name, reportSuffix)
		if !ok {
			return nil
		}
		data, err := disk.ReadFile(s.fs, s.path(damagedDir, name))
		var d Damage
		if json.Unmarshal(data, &d) != nil {
			d = Damage{ID: id, Cause: "the report cannot be read"}
		}
		all = append(all, d)
		return err
	})
	if err != nil {
		return nil, err
	}
	s.damaged.Store(int64(len(all)))
	slices.SortFunc(all, func(a, b Damage) int { return strings.Compare(a.ID, b.ID) })
	return all, nil
}
