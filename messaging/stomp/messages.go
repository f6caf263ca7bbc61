package stomp

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"feedgate/auth/authority"
	"feedgate/messaging/live"
	"feedgate/messaging/topics"
)

const (
	topicPrefix   = "/topic/"
	monitorPrefix = "/user/topic/monitor/" // TimeBase's
	maxIDBytes    = 2048
)

// wholeTopic returns the name in a destination that is not a path under /tt/.
func wholeTopic(destination string) (topics.Name, error) {
	for _, prefix := range []string{topicPrefix, monitorPrefix} {
		if name, found := strings.CutPrefix(destination, prefix); found {
			return topics.ParseName(name)
		}
	}
	return "", malformed("destination must be %sNAME, %sNAME or %sNAME/KEY", topicPrefix, monitorPrefix, topics.PathPrefix)
}

func parseTarget(destination string) (topics.Name, topics.Key, error) {
	if strings.HasPrefix(destination, topics.PathPrefix) {
		return topics.ParsePath(destination)
	}
	name, err := wholeTopic(destination)
	return name, nil, err
}

func parseSource(destination string) (topics.Name, topics.Filter, error) {
	if strings.HasPrefix(destination, topics.PathPrefix) {
		return topics.ParseFilter(destination)
	}
	name, err := wholeTopic(destination)
	return name, topics.Everything(), err
}

func (s *session) send(ctx context.Context, f *frame) error {
	if f.get("transaction") != "" {
		return malformed("there are no transactions")
	}
	name, key, err := parseTarget(f.get("destination"))
	if err == nil {
		err = s.server.allow(s.principal, authority.Put, name)
	}
	if err != nil {
		return err
	}
	message := topics.Message{
		Key: key, Data: f.body, Attributes: attributesOf(f),
		Sender: topics.Sender{Protocol: Protocol, User: s.principal.User, Account: s.principal.Owner, Address: s.conn.Client.String()},
	}
	engine := s.server.o.Engine
	topic, err := engine.Ensure(ctx, name)
	if err == nil {
		_, err = engine.Publish(ctx, topic, message)
	}
	return err
}

// subscriptionID falls back on the destination only in STOMP 1.0.
func (s *session) subscriptionID(f *frame) (string, error) {
	id := f.get("id")
	if id == "" && s.version() == v10 {
		id = f.get("destination")
	}
	if id == "" || len(id) > maxIDBytes {
		return "", malformed("%s needs an id of 1 to %d bytes", f.command, maxIDBytes)
	}
	return id, nil
}

func (s *session) unsubscribe(f *frame) error {
	id, err := s.subscriptionID(f)
	if err == nil {
		s.conn.Unsubscribe(id)
	}
	return err
}

func (s *session) subscribe(f *frame, confirmed <-chan struct{}) error {
	destination := f.get("destination")
	id, badID := s.subscriptionID(f)
	name, filter, badSource := parseSource(destination)
	since, badSelection := parseSelection(f)
	switch err := cmp.Or(badID, badSource, badSelection); {
	case err != nil:
		return err
	case cmp.Or(f.get("ack"), "auto") != "auto":
		return malformed("ack must be auto: nothing is delivered again; for that, pull from an ARGO subscription")
	case s.conn.Subscribed(id):
		return malformed("a subscription needs an id of its own")
	case destination == eventsDestination && since != nil:
		return malformed("%s keeps no history, so it takes no fromTimestamp", eventsDestination)
	case destination == eventsDestination:
		return s.subscribeToEvents(id, confirmed)
	}
	return s.conn.Subscribe(id, live.Subscription{
		Name: name, Filter: filter, Since: since, Confirmed: confirmed,
		Allowed: func() error { return s.server.allow(s.principal, authority.Get, name) },
		Deliver: func(_ context.Context, m topics.Message, _ bool) error {
			s.write(frame{"MESSAGE", append([]header{{"subscription", id}, {"destination", destination}}, describe(name, m)...), m.Data})
			return nil
		},
	})
}

// parseSelection reads the headers that choose among a topic's messages, and refuses those that cannot be honoured.
func parseSelection(f *frame) (since *time.Time, err error) {
	for _, name := range []string{"symbols", "types", "selector"} {
		if !slices.Contains([]string{"", "null", "[]"}, strings.TrimSpace(f.get(name))) {
			return nil, malformed("%s is not offered, because messages are not parsed; choose by key, with %sNAME/FILTER", name, topics.PathPrefix)
		}
	}
	text := strings.TrimSpace(f.get("fromTimestamp"))
	if text == "" || text == "null" {
		return nil, nil
	}
	at, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		return nil, malformed("fromTimestamp must be a time such as 2030-01-31T18:00:00.000Z")
	}
	return &at, nil
}
