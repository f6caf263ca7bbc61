// Package feedtopic is the destination that publishes the items of a feed to a topic. Package topicfeed goes the other way.
package feedtopic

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

	"feedgate/forward/aggregate"
	"feedgate/forward/destination"
	"feedgate/internal/meta"
	"feedgate/messaging/topics"
	"feedgate/store/spool"
)

// topicBatchBytes ends a batch of messages, after the one that passes it.
const topicBatchBytes = 4 << 20

// Config is a destination that publishes the items of one feed.
type Config struct {
	Name    string             `yaml:"name" help:"Names the destination in status, logs and metrics."`
	Enabled destination.Switch `yaml:"enabled" help:"false is the same as leaving the destination out."`
	Feed    string             `yaml:"feed" help:"The feed whose items are published, one message each."`
	Topic   string             `yaml:"topic" help:"The topic, as TOPIC or PROJECT.TOPIC. It is created if need be."`
}

// Validate returns an error that begins with the name of the setting.
func (c Config) Validate() error {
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
	Config
	engine *topics.Engine
}

// New returns the destination for valid settings.
func New(c Config, engine *topics.Engine) destination.Target {
	return destination.Target{
		Destination: topic{c, engine}, Name: c.Name, Address: "topic " + c.Topic + " " + c.Feed, Shown: "topic " + c.Topic, Feed: c.Feed,
		Workers: 2, MaxDelay: 5 * time.Second,
	}
}

// Deliver publishes the items that fit in a message even if others do not, and then has the aggregate set aside.
func (d topic) Deliver(ctx context.Context, a *aggregate.Aggregate) (receipt string, err error) {
	return "", d.publish(ctx, a)
}

func (d topic) publish(ctx context.Context, a *aggregate.Aggregate) error {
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
	for record, err := range a.Records {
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
	return &destination.Refusal{Blame: destination.AllItems, Message: fmt.Sprintf(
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
