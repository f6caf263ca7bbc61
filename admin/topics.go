package admin

import (
	"context"
	"net/http"
	"time"
)

// Topics is the messaging engine, on a node that has it on.
type Topics interface {
	// Ready returns nil, or why topics cannot be used now.
	Ready() error
	// List answers from memory, in order of name and without Log.
	List() ([]Topic, error)
	// Log asks the topic's replicas.
	Log(ctx context.Context, name string) (TopicLog, error)
}

// Messaging sums up the topics.
type Messaging struct {
	Enabled bool   `json:"enabled"`
	Problem string `json:"problem,omitempty"`
	Topics  int    `json:"topics"`
}

// Topic is one topic. It has no Log if its replicas did not answer in time.
type Topic struct {
	Name          string    `json:"name"`
	Created       time.Time `json:"created"`
	Subscriptions int       `json:"subscriptions"`
	Log           *TopicLog `json:"log,omitempty"`
}

// TopicLog says which messages a topic holds.
type TopicLog struct {
	Messages     uint64 `json:"messages"`
	OldestOffset uint64 `json:"oldestOffset"`
	NextOffset   uint64 `json:"nextOffset"`
}

// TopicList is one page of the topics.
type TopicList struct {
	Enabled bool    `json:"enabled"`
	Problem string  `json:"problem,omitempty"`
	Total   int     `json:"total"`
	Topics  []Topic `json:"topics"`
}

func (s *server) listTopics() ([]Topic, Messaging) {
	if s.Topics == nil {
		return nil, Messaging{}
	}
	list, err := s.Topics.List()
	if err == nil {
		err = s.Topics.Ready()
	}
	m := Messaging{Enabled: true, Topics: len(list)}
	if err != nil {
		m.Problem = err.Error()
	}
	return list, m
}

func (s *server) messaging() Messaging {
	_, m := s.listTopics()
	return m
}

func (s *server) topics(r *http.Request) (any, error) {
	q := queryOf(r)
	all, m := s.listTopics()
	list := TopicList{m.Enabled, m.Problem, m.Topics, cut(all, q.page())}
	ctx, cancel := context.WithTimeout(r.Context(), answerWait)
	defer cancel()
	for i := 0; i < len(list.Topics) && m.Problem == "" && ctx.Err() == nil; i++ {
		if log, err := s.Topics.Log(ctx, list.Topics[i].Name); err == nil {
			list.Topics[i].Log = &log
		}
	}
	return list, q.err
}
