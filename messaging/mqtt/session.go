package mqtt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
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
	device *dsh.Device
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
	var farewell bytes.Buffer
	if refusal, ok := errors.AsType[connectRefusal](cause); ok {
		_ = connack(refusal.code).Write(&farewell) // a buffer takes anything
	}
	return farewell.Bytes()
}

func connack(code byte) packets.ControlPacket {
	return &packets.ConnackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Connack}, ReturnCode: code}
}

func (s *session) Serve() error {
	if err := s.connect(); err != nil {
		return err
	}
	defer s.server.clients.enter(s.conn.Context(), clientName{s.device.Tenant, s.device.ID}, s.conn.End)()
	if err := connack(packets.Accepted).Write(s.conn); err != nil {
		return err
	}
	limit := uint32(s.server.o.Devices.MaxPayload() + maxControlSize)
	for {
		packet, err := packets.ReadPacketWithLimit(s.conn, limit)
		if err == nil {
			err = s.conn.Valid()
		}
		if err == nil {
			err = s.handle(packet)
		}
		if err != nil {
			return err
		}
	}
}

// connect ignores the client id, the user name, a will and the wish for a stored session, as DSH does.
func (s *session) connect() error {
	request, err := s.readConnect()
	if err != nil {
		return err
	}
	ctx := s.conn.Context()
	if err := s.server.o.Connections.AwaitReady(ctx); err != nil {
		return connectRefusal{err, packets.ErrRefusedServerUnavailable}
	}
	s.device, err = s.server.o.Devices.Admit(ctx, string(bytes.TrimSpace(request.Password)), Protocol, s.conn.Client)
	if dsh.IsUnauthorized(err) {
		return connectRefusal{err, packets.ErrRefusedNotAuthorised}
	} else if err != nil {
		return connectRefusal{err, packets.ErrRefusedServerUnavailable}
	}
	s.conn.Admit(s.device.Tenant+"/"+s.device.ID, time.Duration(request.Keepalive)*1500*time.Millisecond, s.device.Valid)
	return nil
}

func (s *session) readConnect() (*packets.ConnectPacket, error) {
	if first, err := s.conn.Peek(1); err != nil {
		return nil, err
	} else if first[0] != packets.Connect<<4 {
		return nil, errors.New("the first packet is not CONNECT; does the client expect TLS where there is none?")
	}
	var raw bytes.Buffer
	packet, err := packets.ReadPacketWithLimit(io.TeeReader(s.conn, &raw), maxControlSize)
	request, _ := packet.(*packets.ConnectPacket)
	// The codec cannot read version 5, whose clients fall back only if they are told.
	const nameEnds = 12
	if bytes.Contains(raw.Bytes()[:min(raw.Len(), nameEnds)], []byte("\x00\x04MQTT\x05")) || err == nil && !isSupported(request) {
		return nil, connectRefusal{errors.New("the client does not speak MQTT 3.1.1"), packets.ErrRefusedBadProtocolVersion}
	}
	if err == nil && request.ReservedBit != 0 {
		err = errors.New("CONNECT has its reserved flag set")
	}
	return request, err
}

func isSupported(c *packets.ConnectPacket) bool {
	return c.ProtocolName == "MQTT" && c.ProtocolVersion == 4 || c.ProtocolName == "MQIsdp" && c.ProtocolVersion == 3
}

func (s *session) handle(packet packets.ControlPacket) error {
	switch p := packet.(type) {
	case *packets.PublishPacket:
		return s.publish(p)
	case *packets.PubackPacket:
		s.window.release(p.MessageID)
		return nil
	case *packets.SubscribePacket:
		return s.subscribe(p)
	case *packets.UnsubscribePacket:
		for _, filter := range p.Topics {
			s.conn.Unsubscribe(filter)
		}
		return (&packets.UnsubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Unsuback}, MessageID: p.MessageID}).Write(s.conn)
	case *packets.PingreqPacket:
		return packets.NewControlPacket(packets.Pingresp).Write(s.conn)
	case *packets.DisconnectPacket:
		return live.ErrGone
	}
	return fmt.Errorf("a connected client may not send a %T", packet) // a packet's own text may hold a password
}

func (s *session) publish(p *packets.PublishPacket) error {
	if p.Qos > 1 || p.Qos == 1 && p.MessageID == 0 {
		return errors.New("a publish must have QoS 0, or QoS 1 and a packet id")
	}
	name, key, err := topics.ParsePath(p.TopicName)
	if err != nil {
		return err
	}
	ctx, erases := s.conn.Context(), p.Retain && len(p.Payload) == 0
	if erases {
		if err := s.device.Forget(ctx, name, key); err != nil {
			return err
		}
	}
	if err := s.device.Publish(ctx, name, key, p.Payload, p.Retain && !erases); err != nil || p.Qos == 0 {
		return err
	}
	return (&packets.PubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Puback}, MessageID: p.MessageID}).Write(s.conn)
}

func (s *session) subscribe(p *packets.SubscribePacket) error {
	if len(p.Topics) == 0 || p.Qos != 1 || p.MessageID == 0 {
		return errors.New("SUBSCRIBE is malformed")
	}
	answer := &packets.SubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Suback}, MessageID: p.MessageID}
	confirmed := make(chan struct{})
	for i, text := range p.Topics {
		if p.Qoss[i] > 2 {
			return errors.New("SUBSCRIBE asks for a QoS above 2")
		}
		granted := min(p.Qoss[i], 1)
		if err := s.follow(text, granted, confirmed); errors.Is(err, topics.ErrTooMany) {
			granted = subscribeFault
		} else if err != nil {
			return err
		}
		answer.ReturnCodes = append(answer.ReturnCodes, granted)
	}
	defer close(confirmed)
	return answer.Write(s.conn)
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
			p := &packets.PublishPacket{
				FixedHeader: packets.FixedHeader{MessageType: packets.Publish, Qos: qos, Retain: retained},
				TopicName:   name.Path(m.Key), Payload: m.Data,
			}
			if qos > 0 {
				if p.MessageID, err = s.window.take(ctx); err != nil {
					return err
				}
			}
			return p.Write(s.conn)
		},
	})
}
