package mqtt

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"feedgate/messaging/dsh"
	"feedgate/messaging/live"
	"feedgate/messaging/topics"
)

const (
	// maxControlSize bounds a CONNECT, which has room for the largest token, and what a PUBLISH has besides its payload.
	maxControlSize = 64 << 10
	subscribeFault = 0x80
)

type session struct {
	server *Server
	conn   *live.Conn
	level  byte
	device *dsh.Device
	turn   *turn
	window *window
}

func (s *Server) newSession(conn *live.Conn) live.Session {
	return &session{server: s, conn: conn, window: newWindow()}
}

// connectRefusal is a CONNECT that is answered with a code other than 0.
type connectRefusal struct {
	error
	code byte
}

func (s *session) Farewell(cause error) []byte {
	if refusal, ok := errors.AsType[connectRefusal](cause); ok {
		return connack(refusal.code)
	}
	return nil
}

func connack(code byte) []byte { return []byte{packets.Connack << 4, 2, 0, code} }
func pingresp() []byte         { return []byte{packets.Pingresp << 4, 0} }

// send fails only for a packet that cannot be encoded.
func (s *session) send(p packets.ControlPacket) error {
	var encoded bytes.Buffer
	err := p.Write(&encoded)
	if err == nil {
		s.conn.Send(encoded.Bytes())
	}
	return err
}

func (s *session) Serve() error {
	err := s.connect()
	for limit := s.server.o.Devices.MaxPayload() + maxControlSize; err == nil; {
		var packet packets.ControlPacket
		if packet, err = readPacket(s.conn.Reader, s.level, limit); err == nil {
			err = s.handle(packet)
		} else if _, again := errors.AsType[connectRefusal](err); again {
			err = errSecondConnect
		}
	}
	return err
}

var errSecondConnect = errors.New("a connected client may not send CONNECT")

// connect ignores the client id, the user name, a will and the wish for a stored session, as DSH does.
func (s *session) connect() error {
	if first, err := s.conn.Peek(1); err != nil {
		return err
	} else if first[0] != packets.Connect<<4 {
		return errors.New("the first packet is not CONNECT; does the client expect TLS where there is none?")
	}
	packet, err := readPacket(s.conn.Reader, level311, maxControlSize)
	if err != nil {
		return err
	}
	ctx, request := s.conn.Context(), packet.(*packets.ConnectPacket)
	if err := s.server.o.Connections.AwaitReady(ctx); err != nil {
		return connectRefusal{err, packets.ErrRefusedServerUnavailable}
	}
	s.device, err = s.server.o.Devices.Admit(ctx, string(bytes.TrimSpace(request.Password)), Protocol, s.conn.Client)
	if dsh.IsUnauthorized(err) {
		return connectRefusal{err, packets.ErrRefusedNotAuthorised}
	} else if err != nil {
		return connectRefusal{err, packets.ErrRefusedServerUnavailable}
	}
	keepAlive := time.Duration(request.Keepalive) * time.Second
	s.level, s.device.Hurry = request.ProtocolVersion, s.conn.Hurry()
	s.conn.Admit(s.device.Tenant+"/"+s.device.ID, s.device.Account(), keepAlive*3/2, s.device.Valid)

	s.turn = s.server.clients.enter(ctx, clientName{s.device.Tenant, s.device.ID}, s.conn.End)
	s.conn.AfterActions(s.turn.leave)
	if err := s.turn.awaitRoom(ctx); err != nil {
		return connectRefusal{err, packets.ErrRefusedServerUnavailable}
	}
	if s.conn.Send(connack(packets.Accepted)); keepAlive > 0 {
		s.conn.Every(keepAlive/2, s.answerUnreadPing)
	}
	return nil
}

// answerUnreadPing keeps a client from giving up when it is so far ahead that its pings cannot be read in time.
func (s *session) answerUnreadPing() {
	if s.conn.HeldBack() {
		s.conn.Send(pingresp())
	}
}

// handle answers pings and takes acknowledgements at once. The rest keeps its order behind the publishes.
func (s *session) handle(packet packets.ControlPacket) error {
	switch p := packet.(type) {
	case *packets.PublishPacket:
		return s.conn.Queue(func(ctx context.Context) error { return s.publish(ctx, p) })
	case *packets.SubscribePacket:
		return s.conn.Queue(func(context.Context) error { return s.subscribe(p) })
	case *packets.UnsubscribePacket:
		return s.conn.Queue(func(context.Context) error { return s.unsubscribe(p) })
	case *packets.PubackPacket:
		s.window.release(p.MessageID)
	case *packets.PingreqPacket:
		s.conn.Send(pingresp())
	case *packets.DisconnectPacket:
		return live.ErrGone
	default:
		return errSecondConnect
	}
	s.conn.Handled()
	return nil
}

func (s *session) publish(ctx context.Context, p *packets.PublishPacket) error {
	name, key, err := topics.ParsePath(p.TopicName)
	if err != nil {
		return err
	}
	if s.turn.awaitEarlier(ctx, s.conn.Hurry()); p.Retain && len(p.Payload) == 0 {
		err = s.device.Clear(ctx, name, key)
	} else {
		err = s.device.Publish(ctx, name, key, p.Payload, p.Retain)
	}
	if err != nil || p.Qos == 0 {
		return err
	}
	return s.send(&packets.PubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Puback}, MessageID: p.MessageID})
}

func (s *session) subscribe(p *packets.SubscribePacket) error {
	answer := &packets.SubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Suback}, MessageID: p.MessageID}
	confirmed := make(chan struct{})
	for i, text := range p.Topics {
		granted := min(p.Qoss[i], 1)
		if err := s.follow(text, granted, confirmed); errors.Is(err, topics.ErrTooMany) {
			granted = subscribeFault
		} else if err != nil {
			return err
		}
		answer.ReturnCodes = append(answer.ReturnCodes, granted)
	}
	defer close(confirmed)
	return s.send(answer)
}

func (s *session) unsubscribe(p *packets.UnsubscribePacket) error {
	for _, filter := range p.Topics {
		s.conn.Unsubscribe(filter)
	}
	return s.send(&packets.UnsubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Unsuback}, MessageID: p.MessageID})
}

func (s *session) follow(text string, qos byte, confirmed <-chan struct{}) error {
	name, filter, err := topics.ParseFilter(text)
	if err != nil {
		return err
	}
	allowed := func() error { return s.device.MaySubscribe(name, filter) }
	return s.conn.Subscribe(text, live.Subscription{
		Name: name, Filter: filter, Retained: true, Confirmed: confirmed, Allowed: allowed,
		Deliver: func(ctx context.Context, m topics.Message, retained bool) (err error) {
			if retained && len(m.Data) == 0 { // HTTP can keep an empty value, but in MQTT that means none
				return nil
			}
			p := &packets.PublishPacket{
				FixedHeader: packets.FixedHeader{MessageType: packets.Publish, Qos: qos, Retain: retained},
				TopicName:   name.Path(m.Key), Payload: m.Data,
			}
			if qos > 0 {
				if p.MessageID, err = s.window.take(ctx); err != nil {
					return err
				}
			}
			return s.send(p)
		},
	})
}
