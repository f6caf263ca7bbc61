package topics

import (
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// Status is messaging as one node sees it.
type Status struct {
	State    string   `json:"state"`            // off, ready or unavailable
	Engine   string   `json:"engine,omitempty"` // embedded or external
	Replicas int      `json:"replicas,omitempty"`
	Topics   int      `json:"topics"`
	Bytes    int64    `json:"bytes"` // of messages on this node's disk
	Problems []string `json:"problems,omitempty"`
}

// Status answers from this node's memory.
func (e *Engine) Status() Status {
	if !e.o.On() {
		return Status{State: "off"}
	}
	s := Status{State: "ready", Engine: "external", Topics: e.countRecords(topicPrefix)}
	if err := e.Ready(); err != nil {
		s.State, s.Problems = "unavailable", []string{err.Error()}
	}
	if err := e.room(); err != nil {
		s.Problems = append(s.Problems, err.Error())
	}
	s.Problems = append(s.Problems, e.recentLosses()...)
	if session := e.session.Load(); session != nil {
		s.Replicas = session.replicas
	}
	if e.o.Embedded() {
		s.Engine = "embedded"
		e.describeServer(&s)
	}
	return s
}

// serverStatus is what the latest check found of the embedded server.
type serverStatus struct {
	bytes int64
	met   int // servers, this one included
}

func (e *Engine) describeServer(s *Status) {
	able := 0
	for _, m := range e.o.Cluster.Members() {
		if routeOf(m) != "" {
			able++
		} else if m.Alive {
			s.Problems = append(s.Problems, m.Name+" keeps no topics; give every node the same messaging settings")
		}
	}
	if server := e.server.Load(); server != nil {
		s.Bytes = server.bytes
		if s.Replicas > 1 && server.met < max(able, s.Replicas) {
			s.Problems = append(s.Problems, fmt.Sprintf("messaging reaches %d of %d nodes", server.met, max(able, s.Replicas)))
		}
	}
	if leftovers := e.leftovers.Load(); leftovers != nil {
		for _, dir := range *leftovers {
			s.Problems = append(s.Problems, dir+" holds topics from before a restore or a rejoin, which are not in use; delete it and restart")
		}
	}
}

func (e *Engine) noteLeftovers(clusterID string) {
	var dirs []string
	entries, _ := os.ReadDir(e.o.Dir) // there is none before the first start
	for _, entry := range entries {
		if entry.IsDir() && entry.Name() != clusterID && entry.Name() != "lost+found" {
			dirs = append(dirs, filepath.Join(e.o.Dir, entry.Name()))
		}
	}
	e.leftovers.Store(&dirs)
}

// Stats describe one topic. The figures are some seconds old, and zero for a topic that is newer.
type Stats struct {
	Name     Name      `json:"name"`
	Created  time.Time `json:"created"`
	Messages uint64    `json:"messages"`
	Bytes    uint64    `json:"bytes"`
	Oldest   uint64    `json:"oldest"`
	Next     uint64    `json:"next"`
	LastAt   time.Time `json:"lastAt,omitzero"`
	Retained uint64    `json:"retained"`
	// Copies counts the replicas that are up to date.
	Copies int `json:"copies"`
}

// Stats answers from this node's memory, in order of name.
func (e *Engine) Stats() ([]Stats, error) {
	all, err := e.Topics()
	streams, list := *e.streams.Load(), make([]Stats, len(all))
	for i, t := range all {
		s := &list[i]
		s.Name, s.Created = t.Name, t.Created
		if values := streams[retainedOf(t).name()]; values != nil {
			s.Retained, s.Bytes = values.State.Msgs, values.State.Bytes
		}
		log := streams[logOf(t).name()]
		if log == nil {
			continue
		}
		bounds := boundsOf(log.State)
		s.Messages, s.Bytes, s.LastAt = log.State.Msgs, s.Bytes+log.State.Bytes, log.State.LastTime
		s.Oldest, s.Next, s.Copies = bounds.Oldest, bounds.Next, 1
		if log.Cluster != nil {
			for _, replica := range log.Cluster.Replicas {
				if replica.Current && !replica.Offline {
					s.Copies++
				}
			}
		}
	}
	return list, err
}
