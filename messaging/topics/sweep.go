package topics

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"feedgate/internal/pause"
)

const (
	sweepEvery = 5 * time.Second
	// orphanGrace is far longer than a new log can wait for its record.
	orphanGrace = 5 * time.Minute
)

func (e *Engine) sweepRegularly(ctx context.Context) {
	for pause.For(ctx, sweepEvery, nil) {
		e.forgetDeleted()
		e.forgetLosses()
		if s := e.session.Load(); s != nil && e.Ready() == nil {
			if err := e.sweep(ctx, s); err != nil {
				e.o.Logger.Debug("could not look over the topics", "err", err)
			}
		}
	}
}

// sweep gathers the statistics. On one node it also applies changed limits, and drops the streams of deleted topics.
func (e *Engine) sweep(ctx context.Context, s *session) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	streams := map[string]*jetstream.StreamInfo{}
	list := s.js.ListStreams(ctx, jetstream.WithStreamListSubject("feedgate.>"))
	for info := range list.Info() {
		streams[info.Config.Name] = info
	}
	if err := list.Err(); err != nil {
		return err
	}
	e.streams.Store(&streams)
	if !e.sweeps.Load() {
		return nil
	}
	if err := e.CatchUp(ctx); err != nil {
		return err
	}
	all, err := e.Topics()
	if err != nil {
		return err
	}
	wanted := map[string]stream{cursors().name(): cursors()}
	for _, t := range all {
		wanted[logOf(t).name()], wanted[retainedOf(t).name()] = logOf(t), retainedOf(t)
	}
	for name, info := range streams {
		if st, found := wanted[name]; found {
			err = errors.Join(err, e.applyLimits(ctx, s, st, info.Config))
		} else if isOrphan(info, s.cluster) {
			err = errors.Join(err, s.js.DeleteStream(ctx, name))
		}
	}
	return err
}

func isOrphan(info *jetstream.StreamInfo, clusterID string) bool {
	name := info.Config.Name
	return (strings.HasPrefix(name, streamPrefix+kindLog) || strings.HasPrefix(name, streamPrefix+kindRetained)) &&
		info.Config.Metadata[clusterKey] == clusterID && time.Since(info.Created) > orphanGrace
}

func (e *Engine) applyLimits(ctx context.Context, s *session, st stream, has jetstream.StreamConfig) error {
	want := e.streamConfig(s, st)
	if st.kind == kindRetained && want.MaxBytes == int64(e.o.MaxRetainedSize) {
		want.MaxBytes = max(want.MaxBytes, has.MaxBytes) // going back to the first release's limit could drop values
	}
	if has.MaxAge == want.MaxAge && has.MaxBytes == want.MaxBytes {
		return nil
	}
	has.MaxAge, has.MaxBytes = want.MaxAge, want.MaxBytes
	_, err := s.js.UpdateStream(ctx, has)
	return err
}
