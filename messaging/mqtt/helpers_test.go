package mqtt_test

import (
	"context"
	"errors"
	"net"
	"os"
	"testing"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"feedgate/messaging/mqtt"
	"feedgate/test/dshtest"
	"feedgate/test/testutil"
)

type broker struct {
	*dshtest.Node
	t       *testing.T
	address string
}

// start returns a broker whose tenant acme may use meters under site/.
func start(t *testing.T, edits ...func(*dshtest.Config)) *broker {
	t.Parallel()
	b := serve(t, dshtest.Start(t, edits...))
	b.Grant("acme", "both meters site/#")
	return b
}

func serve(t *testing.T, n *dshtest.Node) *broker {
	b := &broker{Node: n, t: t}
	server := mqtt.New(mqtt.Options{Devices: b.Service, Connections: b.Connections, Cluster: b.Cluster, Client: dshtest.Peer})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	b.Routes["/mqtt"], b.address = server, listener.Addr().String()
	testutil.Go(t, func(ctx context.Context) error { return server.Listen(ctx, listener, nil) })
	return b
}

func (b *broker) paho(id string) *dshtest.Client {
	b.t.Helper()
	return dshtest.Connect(b.t, "tcp://"+b.address, b.Token(b.t, "acme", id), nil)
}

// wire is a client that sends exactly what it is told to.
type wire struct {
	net.Conn
	t *testing.T
}

func (b *broker) dial() *wire {
	b.t.Helper()
	conn, err := net.Dial("tcp", b.address)
	if err != nil {
		b.t.Fatal(err)
	}
	b.t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(testutil.Patience))
	return &wire{conn, b.t}
}

// connect has no user name and no clean-session flag, neither of which DSH minds.
func connect(token string) *packets.ConnectPacket {
	p := packets.NewControlPacket(packets.Connect).(*packets.ConnectPacket)
	p.ProtocolName, p.ProtocolVersion, p.PasswordFlag, p.Password = "MQTT", 4, true, []byte(token)
	p.ClientIdentifier = "ignored"
	return p
}

func publish(topic, payload string, qos byte) *packets.PublishPacket {
	return &packets.PublishPacket{
		FixedHeader: packets.FixedHeader{MessageType: packets.Publish, Qos: qos}, TopicName: topic, MessageID: 7, Payload: []byte(payload),
	}
}

func subscribe(qos byte, filters ...string) *packets.SubscribePacket {
	p := packets.NewControlPacket(packets.Subscribe).(*packets.SubscribePacket)
	for _, filter := range filters {
		p.MessageID, p.Topics, p.Qoss = 8, append(p.Topics, filter), append(p.Qoss, qos)
	}
	return p
}

func (b *broker) open(token string) *wire {
	b.t.Helper()
	w := b.dial()
	w.expectConnack(connect(token), packets.Accepted)
	return w
}

func (w *wire) expectConnack(request packets.ControlPacket, code byte) {
	w.t.Helper()
	if got := ask[*packets.ConnackPacket](w, request); got.ReturnCode != code || got.SessionPresent {
		w.t.Fatalf("got %v, want code %d", got, code)
	}
}

// ask sends a packet, unless it is nil, and requires the next one to be a T.
func ask[T packets.ControlPacket](w *wire, request packets.ControlPacket) T {
	w.t.Helper()
	if request != nil {
		_ = request.Write(w) // the read fails too
	}
	packet, err := packets.ReadPacket(w)
	answer, ok := packet.(T)
	if !ok {
		w.t.Fatalf("got %.200v, %v; want a %T", packet, err, answer)
	}
	return answer
}

func (w *wire) ping() {
	w.t.Helper()
	ask[*packets.PingrespPacket](w, packets.NewControlPacket(packets.Pingreq))
}

// expectClosed requires the connection to end with nothing more said.
func (w *wire) expectClosed() {
	w.t.Helper()
	if packet, err := packets.ReadPacket(w); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		w.t.Fatalf("got %.200v, %v; want the connection closed", packet, err)
	}
}
