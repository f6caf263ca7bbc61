package stomp

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"feedgate/auth"
	"feedgate/auth/jsonreply"
	"feedgate/messaging/live"
)

const (
	// minHeartBeat is the shortest interval that the server offers, in both directions.
	minHeartBeat = time.Second
	// missedBeats is how many of a client's intervals may pass in silence.
	missedBeats = 3
)

type session struct {
	server    *Server
	conn      *live.Conn
	principal *auth.Principal
	agreed    atomic.Pointer[version] // nil until CONNECTED
}

// fault is the error of a frame, which may have asked for a receipt.
type fault struct {
	error
	receipt string
}

func (f fault) Unwrap() error { return f.error }

var errVersion = malformed("this server speaks STOMP 1.0, 1.1 and 1.2")

// version is 1.0 at first, because CONNECT and CONNECTED have no escapes.
func (s *session) version() version { return *cmp.Or(s.agreed.Load(), new(v10)) }

func (s *session) Farewell(cause error) []byte {
	if errors.Is(cause, live.ErrGone) {
		return nil
	}
	refusal := live.Refusal(cause)
	f := frame{"ERROR", []header{
		{"message", refusal.Reason}, {"status", strconv.Itoa(refusal.HTTPStatus)}, {"content-type", "text/plain"},
	}, []byte(refusal.Reason)}
	if failed, ok := errors.AsType[fault](cause); ok && failed.receipt != "" {
		f.headers = append(f.headers, header{"receipt-id", failed.receipt})
	}
	if errors.Is(cause, errVersion) {
		f.headers = append(f.headers, header{"version", "1.0,1.1,1.2"})
	}
	return f.encode(s.version())
}

func (s *session) Serve() error {
	handle, maxBody := s.connect, 0
	for {
		f, err := readFrame(s.conn.Reader, s.version(), maxBody)
		if err == nil && f.command == "" {
			s.conn.Handled()
			continue
		}
		if err == nil {
			err = handle(&f)
		}
		if err != nil {
			return fault{err, f.get("receipt")}
		}
		handle, maxBody = s.queue, s.server.o.Engine.MaxMessageSize()
	}
}

func (s *session) write(f frame) { s.conn.Send(f.encode(s.version())) }

func (s *session) connect(f *frame) (err error) {
	if f.command != "CONNECT" && f.command != "STOMP" {
		return jsonreply.Refuse(http.StatusUnauthorized, "the first frame must be CONNECT")
	}
	get := func(name string) string { return strings.TrimSpace(f.get(name)) } // TimeBase's manual shows a space after the colon
	v, err := chooseVersion(get("accept-version"))
	if err != nil {
		return err
	}
	sends, wants, err := parseHeartBeat(get("heart-beat"))
	if err == nil && s.principal == nil {
		s.principal, err = s.server.o.Credentials.Connect(s.conn.Context(), s.conn.Client, get)
	}
	if err = cmp.Or(err, s.server.admissible(s.principal)); err != nil {
		return err
	}
	if v == v10 {
		sends, wants = 0, 0
	}
	s.conn.Admit(s.principal.User, "user "+s.principal.User, missedBeats*sends, s.stillValid)
	if err := s.conn.Valid(); err != nil {
		return err
	}
	beats := strconv.FormatInt(wants.Milliseconds(), 10) + "," + strconv.FormatInt(sends.Milliseconds(), 10)
	s.write(frame{command: "CONNECTED", headers: []header{
		{"version", string(v)}, {"heart-beat", beats}, {"server", "feedgate"}, {"user-name", s.principal.User},
	}})
	if s.agreed.Store(&v); wants > 0 {
		s.conn.Every(wants*9/10, func() { s.conn.Send([]byte{'\n'}) }) // early, so that a little delay does not make one late
	}
	return nil
}

func (s *session) stillValid() error {
	if !s.principal.Valid(time.Now()) {
		return jsonreply.Refuse(http.StatusUnauthorized, "the credential has expired, or has been revoked or narrowed; connect again")
	}
	return nil
}

func chooseVersion(accepted string) (version, error) {
	offers := strings.Split(strings.ReplaceAll(cmp.Or(accepted, string(v10)), " ", ""), ",")
	for _, v := range []version{v12, v11, v10} {
		if slices.Contains(offers, string(v)) {
			return v, nil
		}
	}
	return "", errVersion
}

// parseHeartBeat returns the agreed intervals at which the client sends and wants heart-beats. 0 is never.
func parseHeartBeat(text string) (sends, wants time.Duration, err error) {
	first, second, _ := strings.Cut(cmp.Or(text, "0,0"), ",")
	var agreed [2]time.Duration
	for i, number := range []string{first, second} {
		milliseconds, err := strconv.ParseUint(strings.TrimSpace(number), 10, 32)
		if err != nil {
			return 0, 0, malformed("heart-beat must be two numbers of milliseconds, such as 10000,10000")
		} else if milliseconds > 0 {
			agreed[i] = max(minHeartBeat, time.Duration(milliseconds)*time.Millisecond)
		}
	}
	return agreed[0], agreed[1], nil
}

func (s *session) queue(f *frame) error {
	err := s.conn.Queue(func(ctx context.Context) error {
		if err := s.handle(ctx, f); err != nil {
			return fault{err, f.get("receipt")}
		}
		return nil
	})
	if err == nil && f.command == "DISCONNECT" {
		return live.ErrGone
	}
	return err
}

func (s *session) handle(ctx context.Context, f *frame) (err error) {
	confirmed := make(chan struct{})
	defer close(confirmed)
	switch f.command {
	case "SEND":
		err = s.send(ctx, f)
	case "SUBSCRIBE":
		err = s.subscribe(f, confirmed)
	case "UNSUBSCRIBE":
		err = s.unsubscribe(f)
	case "DISCONNECT":
	default:
		err = malformed("after CONNECT the commands are SEND, SUBSCRIBE, UNSUBSCRIBE and DISCONNECT; there are no transactions or ACKs")
	}
	if receipt := f.get("receipt"); err == nil && receipt != "" {
		s.write(frame{command: "RECEIPT", headers: []header{{"receipt-id", receipt}}})
	}
	return err
}
