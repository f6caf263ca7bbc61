// Package upstream answers the proxies that have this cluster as their downstreamHost: feed status, rules and API keys.
//
// Each answer comes through this node's own memory of Stroom's. A caller needs one of Stroom's API keys whose owner has
// the permission, or else any credential of a sender in receive.trustedForwarders.
package upstream

import (
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"feedgate/auth"
	"feedgate/auth/stroomkey"
	"feedgate/internal/budget"
	"feedgate/internal/httpserver"
	"feedgate/internal/meta"
	"feedgate/receive/feedstatus"
	"feedgate/receive/policy"
	"feedgate/receive/receiptcheck"
	"feedgate/store/identity/dn"
)

const (
	largestRequest = 256 << 10
	// growth is how many times its size a request takes once it is parsed, at worst.
	growth      = 16
	longestName = 1024
)

// Server has the node's own parts.
type Server struct {
	Checker      func() *receiptcheck.Checker
	Keys         *stroomkey.Verifier // nil without a downstreamHost
	Authenticate func(r *http.Request, owner string) (*auth.Principal, *auth.Request, error)
	Client       func(*http.Request) netip.Addr
	IsForwarder  func(user string) bool
	Ready        func() error // why credentials cannot be judged yet
	Memory       *budget.Share
}

type endpoint func(r *http.Request, caller string) (answer []byte, err error)

// Routes returns the handlers by path.
func (s *Server) Routes() map[string]http.Handler {
	return map[string]http.Handler{
		feedstatus.PathV1: s.handler(http.MethodPost, "CHECK_RECEIPT_STATUS", s.feedStatus),
		feedstatus.PathV2: s.handler(http.MethodPost, "CHECK_RECEIPT_STATUS", s.feedStatus),
		policy.Path:       s.handler(http.MethodGet, "FETCH_HASHED_RECEIPT_POLICY_RULES", s.rules),
		stroomkey.Path:    s.handler(http.MethodPost, "VERIFY_API_KEY", s.verifyKey),
	}
}

func refusal(status int, reason string) error {
	return &auth.Refusal{HTTPStatus: status, Reason: reason}
}

func (s *Server) handler(method, permission string, serve endpoint) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var answer []byte
		caller, err := s.admit(r, permission)
		if err == nil && r.Method != method {
			w.Header().Set("Allow", method)
			err = refusal(http.StatusMethodNotAllowed, "use "+method)
		} else if err == nil {
			if err = httpserver.Proven(r, caller); err == nil {
				answer, err = serve(r, caller)
			}
		}
		reply(w, answer, err)
	})
}

// reply gives 204 for no answer, and 503 for an error that is no *auth.Refusal.
func reply(w http.ResponseWriter, answer []byte, err error) {
	status := http.StatusOK
	if err != nil {
		status = http.StatusServiceUnavailable
		if refused, ok := errors.AsType[*auth.Refusal](err); ok {
			status = refused.HTTPStatus
		}
		answer, _ = json.Marshal(map[string]any{"code": status, "message": err.Error()})
	} else if answer == nil {
		status = http.StatusNoContent
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(answer)
}

func (s *Server) admit(r *http.Request, permission string) (caller string, err error) {
	if err := s.Ready(); err != nil {
		return "", err
	}
	if key := (&auth.Request{HTTP: r}).Bearer(); s.Keys != nil && strings.HasPrefix(key, auth.StroomKeyPrefix) {
		return s.admitKey(key, permission, s.Client(r))
	}
	switch p, _, err := s.Authenticate(r, ""); {
	case err != nil:
		return "", err
	case p.User == "" || p.Body != nil:
		return "", refusal(http.StatusUnauthorized, "an API key is required; send it as Authorization: Bearer <key>")
	case !s.IsForwarder(p.User):
		return "", refusal(http.StatusForbidden, "this call needs one of Stroom's API keys, or a sender in receive.trustedForwarders")
	default:
		return p.User, nil
	}
}

func (s *Server) admitKey(key, permission string, client netip.Addr) (caller string, err error) {
	needs := stroomkey.Permissions{Names: []string{"ADMINISTRATOR", "STROOM_PROXY", permission}}
	if user, err := s.Keys.Verify(key, needs, client); err != nil {
		return "", err
	} else if user != nil {
		return auth.StroomUserPrefix + user.SubjectID, nil
	}
	if user, err := s.Keys.Verify(key, stroomkey.Permissions{}, client); err != nil {
		return "", err
	} else if user == nil {
		return "", refusal(http.StatusUnauthorized, "Stroom does not know this API key")
	}
	return "", refusal(http.StatusForbidden, "the key's owner needs one of the permissions "+strings.Join(needs.Names, ", "))
}

// read decodes a body, which Stroom-Proxy compresses, and calls use while its memory is counted.
func (s *Server) read(r *http.Request, caller string, into any, use func() ([]byte, error)) ([]byte, error) {
	cost := min(growth*largestRequest, s.Memory.Most()/2)
	if err := s.Memory.Take(r.Context(), caller, cost); err != nil {
		return nil, err
	}
	defer func() { s.Memory.Give(caller, cost) }()
	body, err := io.LimitReader(r.Body, largestRequest), error(nil)
	if strings.Contains(strings.ToLower(r.Header.Get("Content-Encoding")), "gzip") {
		body, err = gzip.NewReader(body)
	}
	decoder := json.NewDecoder(io.LimitReader(body, largestRequest))
	if err != nil || decoder.Decode(into) != nil { // the cause may quote a key
		return nil, refusal(http.StatusBadRequest, "the body is not the JSON that this call takes, or is over 256 KiB")
	}
	spare := max(0, cost-growth*decoder.InputOffset()) // use may wait for Stroom
	s.Memory.Give(caller, spare)
	cost -= spare
	return use()
}

func (s *Server) feedStatus(r *http.Request, caller string) ([]byte, error) {
	var q feedstatus.Question
	return s.read(r, caller, &q, func() ([]byte, error) {
		item := itemOf(q)
		if len(q.Feed)+len(item.Get("UploadUserId")) > longestName {
			return nil, refusal(http.StatusBadRequest, "the feed's name or the user's is too long")
		}
		answer, err := s.statusOf(item, caller)
		if err != nil {
			return nil, err
		}
		return json.Marshal(answer)
	})
}

func itemOf(q feedstatus.Question) (item meta.Map) {
	for _, key := range slices.Sorted(maps.Keys(q.Meta)) {
		if q.Meta[key] != "" {
			item.Set(key, q.Meta[key])
		}
	}
	user := feedstatus.User{}
	if q.User != nil {
		user = *q.User
	} else if name, err := dn.Parse(q.SenderDN); err == nil {
		user.SubjectID = name.CommonName()
		item.Set("RemoteDN", q.SenderDN)
	}
	for key, value := range map[string]string{"Feed": q.Feed, "UploadUserId": user.SubjectID, "UploadUsername": user.DisplayName} {
		if item.Delete(key); value != "" {
			item.Set(key, value)
		}
	}
	return item
}

// statusOf gives no fallback, which the caller would keep in place of its own last answer.
func (s *Server) statusOf(item meta.Map, caller string) (feedstatus.Answer, error) {
	switch c := s.Checker(); {
	case item.Get("Feed") == "":
		return feedstatus.Answer{Status: feedstatus.Reject, Message: "Feed must be specified", Code: "FEED_MUST_BE_SPECIFIED"}, nil
	case c.Feeds != nil:
		return c.Feeds.Lookup(time.Now().Add(c.Wait), item, caller)
	case c.Config.Mode == receiptcheck.RejectAll:
		return feedstatus.Answer{Status: feedstatus.Reject, Message: "Feed is not set to receive data", Code: "FEED_IS_NOT_SET_TO_RECEIVE_DATA"}, nil
	case c.Config.Mode == receiptcheck.DropAll:
		return feedstatus.Answer{Status: feedstatus.Drop}, nil
	}
	return feedstatus.Answer{Status: feedstatus.Receive}, nil
}

func (s *Server) rules(*http.Request, string) ([]byte, error) {
	if c := s.Checker(); c.Rules != nil {
		if rules := c.Rules.Rules(time.Now().Add(c.Wait)); rules != nil {
			return rules.Document, nil
		}
	}
	return nil, refusal(http.StatusInternalServerError, "this node has no receipt rules; it gets them from its own downstreamHost")
}

func (s *Server) verifyKey(r *http.Request, caller string) ([]byte, error) {
	var q stroomkey.Request
	return s.read(r, caller, &q, func() ([]byte, error) {
		if s.Keys == nil {
			return nil, nil
		}
		user, err := s.Keys.Verify(q.Key, q.Needs, s.Client(r))
		if user == nil {
			return nil, err
		}
		return json.Marshal(user)
	})
}
