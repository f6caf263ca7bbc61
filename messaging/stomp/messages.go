package stomp

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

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

// isAttribute reports whether a header is the sender's own word: neither the protocol's nor a credential.
func isAttribute(name string) bool {
	name = strings.ToLower(strings.TrimSpace(name))
	return !strings.HasPrefix(name, "x-deltix-") && !slices.Contains([]string{
		"destination", "subscription", "message-id", "content-length", "receipt", "ack", "transaction", "path", "timestamp",
		"authorization", "proxy-authorization", "cookie", "login", "passcode", "apikey", "x-api-key", "access_token",
	}, name)
}

func (s *session) send(f *frame) error {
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
		Key: key, Data: f.body, Attributes: map[string]string{},
		Sender: topics.Sender{Protocol: Protocol, User: s.principal.User, Account: s.principal.Owner, Address: s.conn.Client.String()},
	}
	for _, h := range slices.Backward(f.headers) { // the first of a name counts
		if isAttribute(h.name) {
			message.Attributes[h.name] = h.value
		}
	}
	engine, ctx := s.server.o.Engine, s.conn.Context()
	topic, err := engine.Ensure(ctx, name)
	if err == nil {
		_, err = engine.Publish(ctx, topic, message)
	}
	return err
}

// subscriptionID falls back on the destination, as STOMP 1.0 does.
func subscriptionID(f *frame) string { return cmp.Or(f.get("id"), f.get("destination")) }

func (s *session) subscribe(f *frame, confirmed <-chan struct{}) error {
	id, destination := subscriptionID(f), f.get("destination")
	name, filter, err := parseSource(destination)
	switch {
	case err != nil:
		return err
	case cmp.Or(f.get("ack"), "auto") != "auto":
		return malformed("ack must be auto: nothing is delivered again; for that, pull from an ARGO subscription")
	case len(id) > maxIDBytes || s.conn.Subscribed(id):
		return malformed("a subscription needs an id of its own, of at most %d bytes", maxIDBytes)
	}
	return s.conn.Subscribe(id, live.Subscription{
		Name: name, Filter: filter, Confirmed: confirmed,
		Allowed: func() error { return s.server.allow(s.principal, authority.Get, name) },
		Deliver: func(_ context.Context, m topics.Message, _ bool) error {
			out := frame{"MESSAGE", []header{
				{"subscription", id}, {"destination", destination}, {"message-id", string(name) + "-" + strconv.FormatUint(m.Offset, 10)},
				{"path", name.Path(m.Key)}, {"timestamp", strconv.FormatInt(m.Time.UnixMilli(), 10)},
			}, m.Data}
			for _, attribute := range slices.Sorted(maps.Keys(m.Attributes)) {
				if isAttribute(attribute) {
					out.headers = append(out.headers, header{attribute, m.Attributes[attribute]})
				}
			}
			return s.write(out)
		},
	})
}
