package broker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
)

// stepTime bounds each step of a copy. The last, which unpacks the stream, is the longest.
const stepTime = 5 * time.Minute

// CopyFrom copies every stream of a quiet server, with its sequence numbers and times, and returns once all the
// replicas hold them. It may be repeated after a failure.
func (b *Broker) CopyFrom(ctx context.Context, from *Broker, replicas int) error {
	source, err := jetstream.New(from.Conn)
	if err != nil {
		return err
	}
	var streams []*jetstream.StreamInfo
	list := source.ListStreams(ctx)
	for info := range list.Info() {
		streams = append(streams, info)
	}
	if err := list.Err(); err != nil {
		return err
	}
	for _, info := range streams {
		if err := b.copyStream(ctx, from, info.Config.Name, info.State.LastSeq, replicas); err != nil {
			return fmt.Errorf("copy %s: %w", info.Config.Name, err)
		}
	}
	return nil
}

func (b *Broker) copyStream(ctx context.Context, from *Broker, name string, last uint64, replicas int) error {
	js, err := jetstream.New(b.Conn)
	if err != nil {
		return err
	}
	isWhole := func() bool {
		copied, err := js.Stream(ctx, name)
		if err != nil {
			return false
		}
		info := copied.CachedInfo()
		lags := func(p *jetstream.PeerInfo) bool { return !p.Current || p.Lag > 0 }
		return info.State.LastSeq >= last && info.Cluster != nil && info.Cluster.Leader != "" &&
			len(info.Cluster.Replicas) == replicas-1 && !slices.ContainsFunc(info.Cluster.Replicas, lags) &&
			b.heldBy(ctx, replicas, name, last)
	}
	if isWhole() {
		return nil
	}
	if err := js.DeleteStream(ctx, name); err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
		return err
	}
	if err := b.restore(ctx, from, name, replicas); err != nil {
		return err
	}
	for giveUp := time.Now().Add(stepTime); !isWhole(); time.Sleep(100 * time.Millisecond) {
		if ctx.Err() != nil || time.Now().After(giveUp) {
			return errors.New("its replicas did not catch up")
		}
	}
	return nil
}

// heldBy asks the servers what their own stores hold. After a restore the followers fetch the messages outside Raft,
// so their leader calls them current while they may have none.
func (b *Broker) heldBy(ctx context.Context, servers int, name string, last uint64) bool {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	system, err := b.connect("system")
	if err != nil {
		return false
	}
	defer system.Close()
	replies, err := system.SubscribeSync(system.NewInbox())
	if err != nil || system.PublishRequest("$SYS.REQ.SERVER.PING.JSZ", replies.Subject, []byte(`{"accounts": true, "streams": true}`)) != nil {
		return false
	}
	isWhole := func(s server.StreamDetail) bool { return s.Name == name && s.State.LastSeq >= last }
	for servers > 0 {
		var reply server.ServerAPIJszResponse
		message, err := replies.NextMsgWithContext(ctx)
		if err != nil || json.Unmarshal(message.Data, &reply) != nil {
			return false
		}
		if reply.Data != nil && slices.ContainsFunc(reply.Data.AccountDetails, func(a *server.AccountDetail) bool {
			return slices.ContainsFunc(a.Streams, isWhole)
		}) {
			servers--
		}
	}
	return true
}

// restore pipes a snapshot of one server's stream into the other.
func (b *Broker) restore(ctx context.Context, from *Broker, name string, replicas int) error {
	chunks, err := from.Conn.SubscribeSync(from.Conn.NewInbox())
	if err != nil {
		return err
	}
	defer func() { _ = chunks.Unsubscribe() }()
	starting, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	var snapshot server.JSApiStreamSnapshotResponse
	want := server.JSApiStreamSnapshotRequest{DeliverSubject: chunks.Subject, NoConsumers: true}
	if err := request(starting, from.Conn, fmt.Sprintf(server.JSApiStreamSnapshotT, name), want, &snapshot); err != nil {
		return err
	}
	snapshot.Config.Replicas = replicas
	var target server.JSApiStreamRestoreResponse
	offer := server.JSApiStreamRestoreRequest{Config: *snapshot.Config, State: *snapshot.State}
	if err := request(starting, b.Conn, fmt.Sprintf(server.JSApiStreamRestoreT, name), offer, &target); err != nil {
		return err
	}
	pass := func() (done bool, err error) {
		ctx, cancel := context.WithTimeout(ctx, stepTime)
		defer cancel()
		chunk, err := chunks.NextMsgWithContext(ctx)
		if err != nil {
			return false, err
		}
		if status := chunk.Header.Get("Status"); status != "" && status != "204" {
			return false, fmt.Errorf("the snapshot failed: %s %s", status, chunk.Header.Get("Description"))
		}
		if err = request(ctx, b.Conn, target.DeliverSubject, chunk.Data, &struct{}{}); err == nil && chunk.Reply != "" {
			err = chunk.Respond(nil)
		}
		return len(chunk.Data) == 0, err
	}
	for {
		if done, err := pass(); done || err != nil {
			return err
		}
	}
}
