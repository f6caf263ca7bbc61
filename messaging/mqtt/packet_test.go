package mqtt

import (
	"bufio"
	"bytes"
	"testing"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"feedgate/messaging/topics"
)

// FuzzPackets reads any bytes. What is accepted must encode to the same body, so that no part of it was passed over.
func FuzzPackets(f *testing.F) {
	for _, seed := range []string{
		"\x10\x10\x00\x04MQTT\x04\x42\x00\x3c\x00\x01a\x00\x01p", "\x10\x15\x00\x06MQIsdp\x03\x06\x00\x00\x00\x01a\x00\x01w\x00\x01m",
		"\x33\x0c\x00\x07/tt/a/b\x00\x01x", "\x82\x0c\x00\x01\x00\x07/tt/a/#\x01", "\xa2\x08\x00\x01\x00\x01a\x00\x01+", "\x40\x02\x00\x01", "\xc0\x00",
	} {
		f.Add([]byte(seed))
	}
	const limit = 200
	f.Fuzz(func(t *testing.T, input []byte) {
		packet, err := readPacket(bufio.NewReader(bytes.NewReader(input)), level311, limit)
		if err != nil {
			return
		}
		var again bytes.Buffer
		if err := packet.Write(&again); err != nil {
			t.Fatalf("%q cannot be written: %v", input, err)
		}
		sent, want, _ := readRaw(bufio.NewReader(bytes.NewReader(input)), limit)
		if written, got, err := readRaw(bufio.NewReader(&again), limit); err != nil || written[0] != sent[0] || !bytes.Equal(got, want) {
			t.Fatalf("%q came back as %q, %v", sent, written, err)
		}
		if p, ok := packet.(*packets.PublishPacket); ok {
			if name, key, err := topics.ParsePath(p.TopicName); err == nil && name.Path(key) != p.TopicName {
				t.Fatalf("%q would be delivered as %q", p.TopicName, name.Path(key))
			}
		}
	})
}
