package mqtt_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/eclipse/paho.mqtt.golang/packets"

	"feedgate/test/testcluster"
)

// raw is a packet of fewer than 128 bytes.
func raw(first byte, body string) []byte { return append([]byte{first, byte(len(body))}, body...) }

func text(s string) string { return string([]byte{0, byte(len(s))}) + s }

func TestEachBrokenRuleClosesTheConnection(t *testing.T) {
	b := start(t)
	token, topic := b.Token(t, "acme", "p"), text(site)
	for rule, packet := range map[string][]byte{
		"1.5.3-1 not UTF-8": raw(0x30, text(site+"/\xff")), "1.5.3-1 a surrogate": raw(0xa2, "\x00\x01"+text("\xed\xa0\x80")),
		"1.5.3-2 NUL": raw(0x82, "\x00\x01"+text(site+"/\x00")+"\x00"), "2.2.1 type 0": raw(0x00, ""), "2.2.1 type 15": raw(0xf0, ""),
		"2.2.2-2 PINGREQ": raw(0xc1, ""), "2.2.2-2 PUBACK": raw(0x42, "\x00\x01"), "2.2.3 length": []byte("\x30\x80\x80\x80\x80\x00"),
		"2.3.1-1 PUBLISH": raw(0x32, topic+"\x00\x00"), "2.3.1-1 PUBACK": raw(0x40, "\x00\x00"),
		"2.3.1-1 SUBSCRIBE": raw(0x82, "\x00\x00"+topic+"\x00"), "2.3.1-1 UNSUBSCRIBE": raw(0xa2, "\x00\x00"+topic),
		"3.1.0-2 CONNECT of version 5": raw(0x10, text("MQTT")+"\x05"), "3.3.1-2 DUP at QoS 0": raw(0x38, topic),
		"3.3.1-4 QoS 3": raw(0x36, topic+"\x00\x01"), "3.3.2-2 wildcard": raw(0x30, text(site+"/#")), "4.7.3-1 no topic": raw(0x30, text("")),
		"3.8.1-1 RETAIN": raw(0x83, "\x00\x01"+topic+"\x00"), "3.8.1-1 DUP": raw(0x8a, "\x00\x01"+topic+"\x00"),
		"3.8.3-4 reserved bits": raw(0x82, "\x00\x01"+topic+"\x40"), "3.8.3 no QoS": raw(0x82, "\x00\x01"+topic),
		"3.10.1-1 flags": raw(0xa0, "\x00\x01"+topic), "3.10.3-2 no filter": raw(0xa2, "\x00\x01"),
		"3.10.3 cut short": raw(0xa2, "\x00\x01"+topic+"\x00\x09a"), "4.7.3-1 empty filter": raw(0xa2, "\x00\x01"+topic+text("")),
		"4.7.1-2 # inside": raw(0xa2, "\x00\x01"+text("a/#/b")), "4.7.1-3 + in a level": raw(0xa2, "\x00\x01"+text("a+")),
		"3.12 PINGREQ with a body": raw(0xc0, "x"), "3.4 short PUBACK": raw(0x40, "\x01"), "a server's packet": raw(0xd0, ""),
	} {
		t.Run(rule, func(t *testing.T) {
			w := b.open(token)
			w.t = t
			_, _ = w.Write(append(packet, raw(0x32, topic+"\x00\x01")...)) // an open connection would answer this
			w.expectClosed()
		})
	}
	if made, _ := b.Engine.Topics(); len(made) > 0 {
		t.Errorf("what followed a broken rule made %v", made)
	}
}

func TestATextMessageClosesAWebSocket(t *testing.T) { // 6.0.0-1
	b, ctx := start(t), testcluster.Context(t)
	ws, _, err := websocket.Dial(ctx, "ws"+strings.TrimPrefix(string(b.API), "http")+"/mqtt", nil) //nolint:bodyclose // Dial closes it
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = ws.CloseNow() }()
	var opening bytes.Buffer
	_ = connect(b.Token(t, "acme", "p")).Write(&opening)
	_ = ws.Write(ctx, websocket.MessageBinary, append(opening.Bytes(), raw(0x30, text(site)+"0")...))
	if _, _, err := ws.Read(ctx); err != nil {
		t.Fatal(err)
	}
	_ = ws.Write(ctx, websocket.MessageText, raw(0x32, text(site)+"\x00\x011"))
	if _, answer, err := ws.Read(ctx); err == nil || ctx.Err() != nil {
		t.Fatalf("got %q, %v; want the connection closed", answer, err)
	}
	b.AwaitOpen(0)
	if b.WantNumbers("meters", 1); !strings.Contains(b.Log.String(), "must be binary") {
		t.Error("the log does not give the cause")
	}
}

func TestEachBrokenRuleRefusesAConnect(t *testing.T) {
	b := start(t)
	token := b.Token(t, "acme", "p")
	const unanswered = 0xff
	type request = packets.ConnectPacket
	for rule, c := range map[string]struct {
		edit func(*request)
		code byte
	}{
		"3.1.2-1 name":         {func(p *request) { p.ProtocolName = "HTTP" }, unanswered},
		"3.1.2-2 level":        {func(p *request) { p.ProtocolVersion = 6 }, packets.ErrRefusedBadProtocolVersion},
		"3.1.2-13 will QoS":    {func(p *request) { p.WillQos = 1 }, unanswered},
		"3.1.2-14 will QoS 3":  {func(p *request) { p.WillFlag, p.WillTopic, p.WillQos = true, "a", 3 }, unanswered},
		"3.1.2-15 will retain": {func(p *request) { p.WillRetain = true }, unanswered},
		"4.7.1-1 will topic":   {func(p *request) { p.WillFlag, p.WillTopic = true, "a/#" }, unanswered},
		"3.1.3-8 no id":        {func(p *request) { p.ClientIdentifier = "" }, packets.ErrRefusedIDRejected},
		"3.1.3-6 allowed":      {func(p *request) { p.ClientIdentifier, p.CleanSession = "", true }, packets.Accepted},
		"a will is allowed":    {func(p *request) { p.WillFlag, p.WillTopic, p.WillQos = true, "a", 2 }, packets.Accepted},
	} {
		t.Run(rule, func(t *testing.T) {
			w, p := b.dial(), connect(token)
			w.t = t
			if c.edit(p); c.code == unanswered {
				_ = p.Write(w)
			} else {
				w.expectConnack(p, c.code)
			}
			if c.code != packets.Accepted {
				w.expectClosed()
			}
		})
	}
	reserved := b.dial() // 3.1.2-3
	_, _ = reserved.Write(raw(0x10, text("MQTT")+"\x04\x03\x00\x00"+text("id")))
	reserved.expectClosed()
}
