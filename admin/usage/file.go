package usage

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"time"

	"feedgate/internal/durable"
)

const (
	fileVersion = 1
	sampleEvery = 10 * time.Second
	// A large table is saved less often, so that saving takes at most this share of the time.
	saveShare = 200
)

type savedFile struct {
	Version int              `json:"version"`
	Node    series           `json:"node"`
	Rows    []savedRow       `json:"rows"`
	Pulses  map[string]Pulse `json:"pulses"`
}

type savedRow struct {
	Owner       string `json:"owner"`
	Feed        string `json:"feed"`
	Series      series `json:"series"`
	LastReceipt int64  `json:"lastReceipt,omitempty"`
}

// Open reads what was saved at path. Damage there costs only the counts, but a newer format is an error.
func Open(path string, logger *slog.Logger) (*Meter, error) {
	var saved savedFile
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &saved)
	}
	if saved.Version > fileVersion {
		return nil, fmt.Errorf("%s has format %d, from a newer feedgate; run that, or delete the file", path, saved.Version)
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		logger.Warn("the counts of usage could not be read, and begin again", "file", path, "err", err)
		saved = savedFile{}
	}
	m := &Meter{path: path, logger: logger, node: saved.Node, rows: map[pair]*row{}, feedsOf: map[string]int{}, pulses: map[string]*Pulse{}}
	for feed, p := range saved.Pulses {
		m.pulses[feed] = &p
	}
	for _, s := range saved.Rows {
		r := &row{pair: pair{s.Owner, s.Feed}, series: s.Series, lastReceipt: s.LastReceipt}
		if s.LastReceipt > 0 {
			r.pulse = m.pulses[s.Feed]
		}
		m.rows[r.pair] = r
		m.feedsOf[r.owner]++
	}
	return m, nil
}

// Run notes the items that wait for delivery, and saves the counts, until ctx ends. It then saves once more.
func (m *Meter) Run(ctx context.Context, waiting func() int64) error {
	tick := time.NewTicker(sampleEvery)
	defer tick.Stop()
	var due time.Time
	var failing bool
	for ending := false; !ending; {
		select {
		case <-tick.C:
		case <-ctx.Done():
			ending = true
		}
		now := time.Now()
		if m.sample(now, waiting()); now.Before(due) && !ending {
			continue
		}
		m.forget(now)
		err := m.save()
		if err != nil && !failing {
			m.logger.Warn("the counts of usage could not be saved", "err", err)
		}
		due, failing = now.Add(saveShare*time.Since(now)), err != nil
	}
	return nil
}

func (m *Meter) sample(now time.Time, waiting int64) {
	if waiting > 0 {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.node.add(nodeScale(), now.Unix(), &counts{backlog: uint64(waiting)})
		m.unsaved = true
	}
}

func (m *Meter) save() error {
	m.mu.Lock()
	saved, unsaved := savedFile{Version: fileVersion, Node: m.node.clone()}, m.unsaved
	m.unsaved = false
	m.mu.Unlock()
	if !unsaved {
		return nil
	}
	m.eachRow(func(r *row) {
		saved.Rows = append(saved.Rows, savedRow{r.owner, r.feed, r.series.clone(), r.lastReceipt})
	})
	saved.Pulses = m.Pulses()
	data, err := json.Marshal(saved)
	if err == nil {
		err = durable.WriteFile(m.path, data)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.unsaved = m.unsaved || err != nil
	return err
}
