package mqtt

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/eclipse/paho.mqtt.golang/packets"
)

// The protocol levels of MQTT 3.1 and 3.1.1.
const level31, level311 = 3, 4

var (
	errVersion   = connectRefusal{errors.New("the client does not speak MQTT 3.1.1"), packets.ErrRefusedBadProtocolVersion}
	errNoID      = connectRefusal{errors.New("a client that asks for a stored session needs a client id"), packets.ErrRefusedIDRejected}
	errMalformed = errors.New("the packet is malformed")
)

// readPacket returns a packet that a client may send, or else the rule that it breaks. Its errors quote nothing, because
// a packet may hold a password. The numbers in this file are those of the rules in MQTT 3.1.1.
func readPacket(in *bufio.Reader, level byte, limit int) (packets.ControlPacket, error) {
	raw, body, err := readRaw(in, limit)
	if err != nil {
		return nil, err
	}
	kind := raw[0] >> 4
	if !hasValidFlags(kind, raw[0]&0x0f, level) {
		return nil, fmt.Errorf("a client may not send packet type %d with the flags %04b", kind, raw[0]&0x0f)
	}
	if kind == packets.Connect && asksForOtherVersion(body) {
		return nil, errVersion // 3.1.2-2; the codec cannot read version 5, whose clients fall back only if they are told
	}
	packet, err := packets.ReadPacket(bytes.NewReader(raw))
	if err == nil {
		err = check(packet, len(body))
	} else {
		err = errMalformed // which includes text that is not UTF-8 or has a NUL: 1.5.3-1, 1.5.3-2
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", packets.PacketNames[kind], err)
	}
	return packet, nil
}

// readRaw returns a whole packet and its body. Memory grows with what arrives, not with what is declared.
func readRaw(in *bufio.Reader, limit int) (raw, body []byte, err error) {
	const maxHeader = 5
	for len(raw) < 2 || raw[len(raw)-1] >= 0x80 {
		b, err := in.ReadByte()
		if err != nil {
			return nil, nil, err
		}
		if raw = append(raw, b); len(raw) == maxHeader && b >= 0x80 {
			return nil, nil, errMalformed
		}
	}
	length, _ := binary.Uvarint(raw[1:])
	if length > uint64(limit) {
		return nil, nil, fmt.Errorf("a packet may have %d bytes (messaging.dshMaxPayloadSize)", limit)
	}
	header := len(raw)
	raw, err = io.ReadAll(io.MultiReader(bytes.NewReader(raw), io.LimitReader(in, int64(length))))
	if err == nil && len(raw) < header+int(length) {
		err = io.ErrUnexpectedEOF
	}
	return raw, raw[header:], err
}

// hasValidFlags is rule 2.2.2-2. It also refuses the packets of servers and of QoS 2.
func hasValidFlags(kind, flags, level byte) bool {
	const dup, qos, qos1 = 0b1000, 0b0110, 0b0010
	switch kind {
	case packets.Publish:
		return flags&qos == qos1 || flags&(dup|qos) == 0 // 3.3.1-2, 3.3.1-4
	case packets.Subscribe, packets.Unsubscribe:
		return flags == qos1 || level == level31 && flags == dup|qos1
	case packets.Connect, packets.Puback, packets.Pingreq, packets.Disconnect:
		return flags == 0
	}
	return false
}

func asksForOtherVersion(connect []byte) bool {
	for name, level := range map[string]byte{"\x00\x04MQTT": level311, "\x00\x06MQIsdp": level31} {
		if rest, named := bytes.CutPrefix(connect, []byte(name)); named {
			return len(rest) > 0 && rest[0] != level
		}
	}
	return false
}

var errPacketID = errors.New("the packet id is 0") // 2.3.1-1

func check(packet packets.ControlPacket, size int) error {
	switch p := packet.(type) {
	case *packets.ConnectPacket:
		return checkConnect(p)
	case *packets.PublishPacket:
		if p.Qos > 0 && p.MessageID == 0 {
			return errPacketID
		}
	case *packets.PubackPacket:
		if p.MessageID == 0 {
			return errPacketID
		}
	case *packets.SubscribePacket:
		for _, qos := range p.Qoss {
			if qos > 2 {
				return errors.New("it asks for a QoS above 2") // 3.8.3-4
			}
		}
		return checkFilters(p.MessageID, p.Topics, size-len(p.Qoss))
	case *packets.UnsubscribePacket:
		return checkFilters(p.MessageID, p.Topics, size)
	}
	return nil
}

// checkConnect lets a password come without a user name, against 3.1.2-22, because DSH's clients send none.
func checkConnect(p *packets.ConnectPacket) error {
	switch {
	case p.ProtocolName != "MQTT" && p.ProtocolName != "MQIsdp":
		return errors.New("the protocol is not MQTT") // 3.1.2-1
	case p.ReservedBit != 0:
		return errors.New("its reserved flag is set") // 3.1.2-3
	case p.WillQos > 2, !p.WillFlag && (p.WillQos != 0 || p.WillRetain):
		return errors.New("its will's flags are not valid") // 3.1.2-11, 3.1.2-13 to 15
	case p.WillFlag && (p.WillTopic == "" || strings.ContainsAny(p.WillTopic, "+#")):
		return errors.New("its will's topic is empty or has a wildcard") // 4.7.1-1, 4.7.3-1
	case p.ClientIdentifier == "" && !p.CleanSession:
		return errNoID // 3.1.3-8
	}
	return nil
}

// checkFilters also makes sure that the id and the filters fill size bytes, so that the codec has passed over none.
func checkFilters(id uint16, filters []string, size int) error {
	for _, filter := range filters {
		size -= 2 + len(filter)
		if !isFilter(filter) {
			return errors.New("a filter is empty or misplaces a wildcard") // 4.7.1-2, 4.7.1-3, 4.7.3-1
		}
	}
	switch {
	case id == 0:
		return errPacketID
	case len(filters) == 0:
		return errors.New("it has no filter") // 3.8.3-3, 3.10.3-2
	case size != 2:
		return errMalformed
	}
	return nil
}

func isFilter(text string) bool {
	ended := false
	for level := range strings.SplitSeq(text, "/") {
		if ended || len(level) > 1 && strings.ContainsAny(level, "+#") {
			return false
		}
		ended = level == "#"
	}
	return text != ""
}
