package topics

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"feedgate/internal/release"
)

const (
	streamPrefix = "FEEDGATE_"
	// clusterKey marks the streams that this cluster may sweep up: an external NATS may serve others.
	clusterKey = "feedgate.cluster"

	codeStoreFailed       = 10077
	codeWrongLastSequence = 10164 // as a replicated stream says it while another write is under way
	codeBatchIncomplete   = 10176
)

// stream is one JetStream stream: a topic's log, its retained values, or the cursors of all topics.
type stream struct {
	kind  string
	topic Topic
}

const kindLog, kindRetained, kindCursors = "LOG", "RETAINED", "CURSORS"

func logOf(t Topic) stream      { return stream{kindLog, t} }
func retainedOf(t Topic) stream { return stream{kindRetained, t} }
func cursors() stream           { return stream{kindCursors, Topic{ID: "V1"}} }

func (st stream) name() string    { return streamPrefix + st.kind + "_" + st.topic.ID }
func (st stream) subject() string { return "feedgate." + st.kind + "." + st.topic.ID }

// liveSubject carries each message of a log again, once it is stored.
func (st stream) liveSubject() string { return "feedgate.LIVE." + st.topic.ID }

func (e *Engine) streamConfig(s *session, st stream) jetstream.StreamConfig {
	c := jetstream.StreamConfig{
		Name: st.name(), Description: string(st.topic.Name), Storage: jetstream.FileStorage, Replicas: s.replicas,
		Metadata: map[string]string{clusterKey: s.cluster}, MaxBytes: -1,
	}
	if st.kind == kindLog {
		c.Subjects, c.MaxAge, c.MaxBytes = []string{st.subject()}, e.o.MaxAge.Std(), int64(e.o.MaxTopicSize)
		c.AllowDirect, c.AllowAtomicPublish, c.Duplicates = true, true, time.Second
		c.RePublish = &jetstream.RePublish{Source: st.subject(), Destination: st.liveSubject()}
		return c
	}
	c.Subjects, c.MaxMsgsPerSubject, c.Discard = []string{st.subject() + ".>"}, 1, jetstream.DiscardNew
	if st.kind == kindRetained && e.hasFirstRelease() {
		// That release fills whatever room the stream has, and then sets this limit again, which drops the oldest values.
		c.MaxBytes = int64(e.o.MaxRetainedSize)
	} else if st.kind == kindRetained {
		// A replicated stream counts a value and its replacement together, so the limit itself is applied by makeRoom.
		c.MaxBytes = int64(2*e.o.MaxRetainedSize + 4*(e.o.MaxMessageSize+maxEnvelope))
	}
	return c
}

func (e *Engine) hasFirstRelease() bool { return e.o.Cluster.Require(release.Second) != nil }

func (e *Engine) createStream(ctx context.Context, s *session, st stream) error {
	_, err := s.js.CreateStream(ctx, e.streamConfig(s, st))
	if errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
		return nil
	}
	return err
}

// revive is for a stream that does not answer. It may be electing a leader, be deleted, or not be made yet: retained
// values and cursors get theirs on first use, and a restored cluster has topics without logs. It never returns nil.
func (e *Engine) revive(ctx context.Context, s *session, st stream) error {
	if st.kind != kindCursors {
		if e.CatchUp(ctx) != nil {
			return errAgain
		}
		if now, _, err := readRecord[Topic](e, topicPrefix+string(st.topic.Name)); err != nil || now.ID != st.topic.ID {
			return ErrNotFound
		}
	}
	if _, err := s.js.Stream(ctx, st.name()); errors.Is(err, jetstream.ErrStreamNotFound) {
		if err := e.createStream(ctx, s, st); err != nil {
			return fmt.Errorf("%w: %w", errAgain, err)
		}
		if st.kind == kindLog {
			e.o.Logger.Warn("a topic had no log, and starts again empty", "topic", st.topic.Name)
		}
	}
	return errAgain
}

// dropStreams frees a topic's space at once if it can. Otherwise sweep does.
func (e *Engine) dropStreams(ctx context.Context, t Topic) {
	ctx, cancel := context.WithTimeout(ctx, attemptTime)
	defer cancel()
	if s := e.session.Load(); s != nil {
		_ = s.js.DeleteStream(ctx, logOf(t).name())
		_ = s.js.DeleteStream(ctx, retainedOf(t).name())
	}
}

// write sends a message to a stream, and returns its sequence number once it is stored.
func (e *Engine) write(ctx context.Context, s *session, st stream, m *nats.Msg) (uint64, error) {
	reply, err := s.conn.RequestMsgWithContext(ctx, m)
	if errors.Is(err, nats.ErrNoResponders) {
		return 0, e.revive(ctx, s, st)
	} else if err != nil {
		return 0, err
	}
	var ack struct {
		Error *jetstream.APIError `json:"error"`
		Seq   uint64              `json:"seq"`
	}
	switch err := json.Unmarshal(reply.Data, &ack); {
	case err != nil:
		return 0, err
	case ack.Error == nil && ack.Seq > 0:
		return ack.Seq, nil
	case ack.Error == nil:
		return 0, errors.New("JetStream's answer has no sequence number")
	case ack.Error.ErrorCode == codeBatchIncomplete:
		return 0, errAgain
	case ack.Error.ErrorCode == codeStoreFailed && st.kind == kindRetained:
		return 0, fmt.Errorf("%w: %s", errRetainedFull, ack.Error.Description)
	case ack.Error.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence, ack.Error.ErrorCode == codeWrongLastSequence:
		return 0, errMoved
	}
	return 0, ack.Error
}

var errMoved = errors.New("another caller wrote first")

// replace writes m if the last message of its subject is still at prev, which is 0 for none. Otherwise it is errMoved.
func (e *Engine) replace(ctx context.Context, st stream, m *nats.Msg, prev uint64) (seq uint64, err error) {
	m.Header.Set(jetstream.ExpectedLastSubjSeqHeader, strconv.FormatUint(prev, 10))
	err = e.try(ctx, unsent, func(ctx context.Context, s *session) (err error) {
		seq, err = e.write(ctx, s, st, m)
		return err
	})
	return seq, err
}

// info asks a stream's leader, and makes the stream if there is none.
func (e *Engine) info(ctx context.Context, st stream) (info jetstream.StreamInfo, err error) {
	err = e.try(ctx, repeatable, func(ctx context.Context, s *session) error {
		info = jetstream.StreamInfo{}
		err := s.ask(ctx, "INFO", st, struct{}{}, &info)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			return e.revive(ctx, s, st)
		} else if err == nil && info.Cluster != nil && info.Config.Replicas > 1 && info.Cluster.Leader == "" {
			return errAgain // a replica answered, and may be behind
		}
		return err
	})
	return info, err
}

// ask makes a request of a stream's leader, whose answers include all that has been acknowledged.
func (s *session) ask(ctx context.Context, verb string, st stream, request, reply any) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	answer, err := s.conn.RequestWithContext(ctx, "$JS.API.STREAM."+verb+"."+st.name(), body)
	if err != nil {
		return err
	}
	var failure struct {
		Error *jetstream.APIError `json:"error"`
	}
	if err := json.Unmarshal(answer.Data, &failure); err != nil {
		return err
	} else if failure.Error != nil {
		return failure.Error
	}
	return json.Unmarshal(answer.Data, reply)
}

// query picks the first message at or after a sequence number or a time, or the last on a subject.
type query struct {
	Seq   uint64     `json:"seq,omitempty"`
	Since *time.Time `json:"start_time,omitempty"`
	Next  string     `json:"next_by_subj,omitempty"`
	Last  string     `json:"last_by_subj,omitempty"`
}

type stored struct {
	Seq    uint64    `json:"seq"`
	Header []byte    `json:"hdrs"`
	Data   []byte    `json:"data"`
	Time   time.Time `json:"time"`
}

// get returns nil if there is no such message, or no such stream yet.
func (e *Engine) get(ctx context.Context, st stream, q query) (*stored, error) {
	var reply struct {
		Message *stored `json:"message"`
	}
	err := e.try(ctx, repeatable, func(ctx context.Context, s *session) error {
		return unlessAbsent(s.ask(ctx, "MSG.GET", st, q, &reply))
	})
	return reply.Message, err
}

// purge removes what a stream holds under a subject.
func (e *Engine) purge(ctx context.Context, st stream, subject string) error {
	return e.purgeBefore(ctx, st, subject, 0)
}

// purgeBefore spares the messages from seq on, unless that is 0.
func (e *Engine) purgeBefore(ctx context.Context, st stream, subject string, seq uint64) error {
	return e.try(ctx, repeatable, func(ctx context.Context, s *session) error {
		return unlessAbsent(s.ask(ctx, "PURGE", st, jetstream.StreamPurgeRequest{Subject: subject, Sequence: seq}, &struct{}{}))
	})
}

func unlessAbsent(err error) error {
	if errors.Is(err, jetstream.ErrStreamNotFound) || errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil
	}
	return err
}
