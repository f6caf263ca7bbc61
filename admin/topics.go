package admin

import (
	"context"
	"errors"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"feedgate/messaging/topics"
)

// topicsAtOnce is how many topics' replicas are asked at a time.
const topicsAtOnce = 8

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

// knownTopics answers from memory.
func (s *server) knownTopics() ([]topics.Topic, Messaging) {
	all, err := s.Topics.Topics()
	if errors.Is(err, topics.ErrOff) {
		return nil, Messaging{}
	} else if err == nil {
		err = s.Topics.Ready()
	}
	m := Messaging{Enabled: true, Topics: len(all)}
	if err != nil {
		m.Problem = err.Error()
	}
	return all, m
}

func (s *server) messaging() Messaging {
	_, m := s.knownTopics()
	return m
}

func (s *server) listTopics(r *http.Request) (any, error) {
	q := queryOf(r)
	all, m := s.knownTopics()
	shown := cut(all, q.page())
	if q.err != nil {
		return nil, q.err
	}
	subscriptions, err := s.countSubscriptions(shown)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), answerWait)
	defer cancel()
	list := TopicList{m.Enabled, m.Problem, m.Topics, make([]Topic, len(shown))}
	var asking errgroup.Group
	asking.SetLimit(topicsAtOnce)
	for i, t := range shown {
		list.Topics[i] = Topic{Name: string(t.Name), Created: t.Created, Subscriptions: subscriptions[t.ID]}
		asking.Go(func() error {
			if b, err := s.Topics.Bounds(ctx, t); err == nil {
				list.Topics[i].Log = &TopicLog{b.Next - b.Oldest, b.Oldest, b.Next}
			}
			return nil
		})
	}
	return list, asking.Wait()
}

// deleteTopic needs no ARGO project or role, so it reaches a topic that any protocol made.
func (s *server) deleteTopic(r *http.Request) (any, error) {
	var t topics.Topic
	name, err := topics.ParseName(r.PathValue("name"))
	if err == nil {
		err = s.Topics.CatchUp(r.Context())
	}
	if err == nil {
		t, err = s.Topics.Topic(r.Context(), name)
	}
	if err == nil {
		err = s.Topics.Delete(r.Context(), t)
	}
	switch {
	case errors.Is(err, topics.ErrInvalid):
		err = statusError{http.StatusBadRequest, err}
	case errors.Is(err, topics.ErrNotFound):
		err = fail(http.StatusNotFound, "there is no topic %s", name)
	case errors.Is(err, topics.ErrOff):
		err = statusError{http.StatusConflict, err}
	}
	return struct{}{}, err
}

// countSubscriptions returns the counts by topic id.
func (s *server) countSubscriptions(of []topics.Topic) (map[string]int, error) {
	counts, projects := map[string]int{}, map[string]bool{}
	for _, t := range of {
		project, _ := t.Name.Split()
		projects[project] = true
	}
	for project := range projects {
		subscriptions, err := s.Topics.Subscriptions(project)
		if err != nil {
			return nil, err
		}
		for _, subscription := range subscriptions {
			counts[subscription.TopicID]++
		}
	}
	return counts, nil
}
