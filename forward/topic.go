package forward

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"strings"
	"time"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"

	"feedgate/internal/meta"
	"feedgate/store/spool"
	"feedgate/store/topics"
)

// topicBatchBytes ends a batch of messages, after the one that passes it.
const topicBatchBytes = 4 << 20

// TopicConfig is a destination that publishes the items of one feed.
type TopicConfig struct {
	Name  string `yaml:"name" help:"Names the destination in status, logs and metrics."`
	Feed  string `yaml:"feed" help:"The feed whose items are published, one message each."`
	Topic string `yaml:"topic" help:"The topic, as TOPIC or PROJECT.TOPIC. It is created if need be."`
}

func (c TopicConfig) validate() error {
	if strings.TrimSpace(c.Feed) == "" {
		return errors.New("feed must name a feed")
	}
	if _, err := topics.ParseName(c.Topic); err != nil {
		return fmt.Errorf("topic: %w", err)
	}
	return nil
}

// topic is never unreachable: while messaging fails, its one feed is held, and the others leave the spool as usual.
type topic struct {
	TopicConfig
	engine *topics.Engine
}

func newTopic(c TopicConfig, engine *topics.Engine) target {
	return target{destination: topic{c, engine}, name: c.Name, address: "topic " + c.Topic + " " + c.Feed, workers: 2, maxDelay: 5 * time.Second}
}

// deliver publishes the items that fit in a message even if others do not, and then has the aggregate set aside.
func (d topic) deliver(ctx context.Context, a *aggregate) error {
	if !strings.EqualFold(a.feed, d.Feed) {
		return nil
	}
	if d.engine == nil {
		return errors.New("only a running node can publish to a topic")
	}
	t, err := d.engine.Ensure(ctx, topics.Name(d.Topic))
	if err != nil {
		return err
	}
	var batch []topics.Message
	size, tooLarge := 0, 0
	flush := func() (err error) {
		if len(batch) > 0 {
			_, err = d.engine.Publish(ctx, t, batch...)
		}
		batch, size = batch[:0], 0
		return err
	}
	for record, err := range a.records {
		var m topics.Message
		if err == nil {
			m, err = d.message(ctx, record)
		}
		switch {
		case errors.Is(err, topics.ErrTooLarge):
			tooLarge++
		case err != nil:
			return err
		case m.Attributes[topics.OriginKey] != t.ID: // or else it came from this topic
			batch, size = append(batch, m), size+int(record.Size)
		}
		if len(batch) == topics.MaxBatch || size >= topicBatchBytes {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	if err := flush(); err != nil || tooLarge == 0 {
		return err
	}
	return &refusal{permanent: true, message: fmt.Sprintf(
		"%d items are too large for a message (messaging.maxMessageSize); the others were published", tooLarge)}
}

func (d topic) message(ctx context.Context, r *spool.Record) (m topics.Message, err error) {
	if r.Data.Size > int64(d.engine.MaxMessageSize()) {
		return m, topics.ErrTooLarge
	}
	entries, err := meta.Parse(r.Meta)
	if err != nil {
		return m, err
	}
	m = topics.Message{Spooled: true, Attributes: maps.Collect(entries.All()), Sender: topics.Sender{
		Protocol: "DATAFEED", User: entries.Get("UploadUserId"), Address: entries.Get("RemoteAddress"),
	}}
	if m.Data, err = decoded(&r.Data); err != nil {
		return m, err
	}
	return m, d.engine.Check(ctx, m)
}

// decoded reads the stored bytes to their end, which is where their checksum is compared.
func decoded(c *spool.Content) (data []byte, err error) {
	raw := c.Raw()
	plain := raw
	switch c.Encoding {
	case spool.Stored:
	case spool.Deflate:
		plain = flate.NewReader(raw)
	case spool.Gzip:
		plain, err = gzip.NewReader(raw)
	}
	if err == nil {
		data, err = io.ReadAll(io.LimitReader(plain, c.Size))
	}
	_, damage := io.Copy(io.Discard, raw)
	return data, errors.Join(damage, err)
}
