package stomp

import (
	"context"
	"encoding/json"
	"strconv"

	"feedgate/auth/authority"
	"feedgate/messaging/live"
	"feedgate/messaging/topics"
)

// eventsDestination tells of topics that are made and deleted.
const eventsDestination = topicPrefix + "streams"

// event has TimeBase's fields. Topics are never changed or renamed.
type event struct {
	ID      int           `json:"id"`
	Added   []topics.Name `json:"added"`
	Deleted []topics.Name `json:"deleted"`
	Changed [0]string     `json:"changed"`
	Renamed [0]string     `json:"renamed"`
}

func (s *session) subscribeToEvents(id string, confirmed <-chan struct{}) error {
	engine := s.server.o.Engine
	allowed := func() error { return mayList(s.principal) }
	if err := allowed(); err != nil {
		return err
	}
	known, err := engine.Topics()
	if err != nil {
		return err
	}
	return s.conn.Subscribe(id, live.Subscription{Allowed: allowed, Confirmed: confirmed, Run: func(ctx context.Context) error {
		for sent := 0; ; {
			changed := engine.Changed()
			now, err := engine.Topics()
			if err != nil {
				return err
			}
			// Deletions go first and alone, so that a topic which was made again ends up listed.
			none := []topics.Name{}
			for _, e := range []event{{Deleted: s.onlyIn(known, now), Added: none}, {Added: s.onlyIn(now, known), Deleted: none}} {
				if e.ID = sent; len(e.Added)+len(e.Deleted) > 0 {
					if err := s.sendEvent(id, e); err != nil {
						return err
					}
					sent++
				}
			}
			known = now
			select {
			case <-changed:
			case <-ctx.Done():
				return nil
			}
		}
	}})
}

// onlyIn names the topics of some that are not in others, as far as the caller may read them.
func (s *session) onlyIn(some, others []topics.Topic) (names []topics.Name) {
	ids := make(map[string]bool, len(others))
	for _, t := range others {
		ids[t.ID] = true
	}
	for _, t := range some {
		if !ids[t.ID] && s.server.allow(s.principal, authority.Get, t.Name) == nil {
			names = append(names, t.Name)
		}
	}
	return names
}

func (s *session) sendEvent(id string, e event) error {
	if err := s.conn.Valid(); err != nil {
		return err
	}
	body, err := json.Marshal(e)
	s.write(frame{"MESSAGE", []header{
		{"subscription", id}, {"destination", eventsDestination}, {"message-id", "event." + strconv.Itoa(e.ID)}, {"content-type", "application/json"},
	}, body})
	return err
}
