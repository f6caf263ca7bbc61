package stomp

import (
	"errors"
	"net/http"
	"strings"

	"feedgate/auth"
	"feedgate/auth/authority"
	"feedgate/auth/jsonreply"
	"feedgate/auth/timebase"
	"feedgate/messaging/live"
	"feedgate/messaging/topics"
)

const streamsPath = "/api/v0/streams"

// stream is a topic as TimeBase lists it.
type stream struct {
	Key  topics.Name `json:"key"`
	Name topics.Name `json:"name"`
}

func (s *Server) serveStreams(w http.ResponseWriter, r *http.Request) {
	list, err := s.streams(w, r)
	if err != nil {
		timebase.WriteError(w, live.Refusal(err))
		return
	}
	jsonreply.Write(w, http.StatusOK, list)
}

func (s *Server) streams(w http.ResponseWriter, r *http.Request) ([]stream, error) {
	if err := jsonreply.Admit(w, r, http.MethodGet); err != nil {
		return nil, err
	}
	if strings.TrimSuffix(r.URL.Path, "/") != streamsPath {
		return nil, jsonreply.Refuse(http.StatusNotFound, "there is nothing under %s", streamsPath)
	}
	if err := s.o.Engine.Ready(); errors.Is(err, topics.ErrOff) {
		return nil, err
	}
	p, err := s.o.Credentials.Authenticate(r)
	if err == nil {
		err = s.admissible(p)
	}
	if err == nil {
		err = mayList(p)
	}
	if err != nil {
		return nil, err
	}
	all, err := s.o.Engine.Topics()
	list := []stream{}
	for _, topic := range all {
		if s.allow(p, authority.Get, topic.Name) == nil {
			list = append(list, stream{topic.Name, topic.Name})
		}
	}
	return list, err
}

func mayList(p *auth.Principal) error {
	if limited(p) && !p.Has(auth.AuthorityRead) {
		return jsonreply.Refuse(http.StatusForbidden, "the user %q lacks the authority %s", p.User, auth.AuthorityRead)
	}
	return nil
}
