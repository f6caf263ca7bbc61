package mqtt_test

import (
	"bytes"
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"feedgate/internal/units"
	"feedgate/messaging/topics"
	"feedgate/test/dshtest"
	"feedgate/test/testutil"
)

func TestPubackMeansStoredWithTheProvenSender(t *testing.T) {
	b := start(t)
	socket := dshtest.Connect(t, "ws"+strings.TrimPrefix(string(b.API), "http")+"/mqtt", b.Token(t, "acme", "screen"), nil)
	socket.Subscribe("/tt/meters/site/+/kwh")
	pump, largest := b.paho("pump"), strings.Repeat("\xff", 128<<10)
	pump.Publish("/tt/meters/site/4/volts", "230", false)
	stored := b.Stored("meters")
	if want := (topics.Sender{Protocol: "MQTT", User: "pump", Account: "acme", Address: "127.0.0.1"}); len(stored) != 1 || stored[0].Sender != want {
		t.Fatalf("the log holds %+v", stored)
	}
	pump.Publish("/tt/meters/site/a.b *>/kwh", "12.5", false)
	socket.Publish("/tt/meters/site/5/kwh", largest, false)
	socket.Expect("/tt/meters/site/a.b *>/kwh", "12.5", false)
	socket.Expect("/tt/meters/site/5/kwh", largest, false)
}

func TestRetainedValueIsSentOnSubscribeUntilAnEmptyOneErasesIt(t *testing.T) {
	b := start(t)
	pump, early, late := b.paho("pump"), b.paho("early"), b.paho("late")
	pump.Publish("/tt/meters/site/4", "old", true)
	pump.Publish("/tt/meters/site/4", "new", true)
	early.Subscribe("/tt/meters/site/#")
	early.Expect("/tt/meters/site/4", "new", true)
	early.Subscribe("/tt/meters/site/#")
	early.Expect("/tt/meters/site/4", "new", true)
	pump.Publish("/tt/meters/site/4", "", true)
	early.Expect("/tt/meters/site/4", "", false)
	late.Subscribe("/tt/meters/site/#")
	pump.Publish("/tt/meters/site", "after the retained values", false)
	late.Expect("/tt/meters/site", "after the retained values", false)
	early.Expect("/tt/meters/site", "after the retained values", false)
	pump.Publish("/tt/meters/site/5", "live", true)
	late.Expect("/tt/meters/site/5", "live", false)
	early.Expect("/tt/meters/site/5", "live", false)
}

func TestSubscriptionsAreBoundedAndCanEnd(t *testing.T) {
	b := start(t, func(c *dshtest.Config) { c.Live.MaxSubscriptions = 2 })
	w := b.open(b.Token(t, "acme", "p"))
	answer := ask[*packets.SubackPacket](w, subscribe(2, "/tt/meters/site/a", "/tt/meters/site/b", "/tt/meters/site/c"))
	if !bytes.Equal(answer.ReturnCodes, []byte{1, 1, 0x80}) {
		t.Fatalf("granted %v", answer.ReturnCodes)
	}
	leave := packets.NewControlPacket(packets.Unsubscribe).(*packets.UnsubscribePacket)
	leave.MessageID, leave.Topics = 9, []string{"/tt/meters/site/a", "/tt/meters/site/b", "never"}
	ask[*packets.UnsubackPacket](w, leave)
	ask[*packets.SubackPacket](w, subscribe(0, "/tt/meters/site/c"))
	for _, site := range []string{"a", "b", "c"} {
		_ = publish("/tt/meters/site/"+site, site, 0).Write(w)
	}
	if got := ask[*packets.PublishPacket](w, nil); string(got.Payload) != "c" || got.Qos != 0 {
		t.Fatalf("got %v", got)
	}
	w.ping()
}

func TestForbiddenOrMalformedPacketClosesUnanswered(t *testing.T) {
	b := start(t)
	b.Grant("other", "both meters other/+")
	token := b.Token(t, "other", "p")
	for _, packet := range []packets.ControlPacket{
		publish("/tt/meters/site/4", "x", 1), publish("/tt/meters/site/4", "x", 0), publish("/tt/pumps/other/4", "x", 1),
		publish("/tt/meters/other/+", "x", 1), publish("tt/meters/other/4", "x", 1), publish("/tt/meters/other/4", "x", 2),
		publish("/tt/meters/other/4", strings.Repeat("x", 128<<10+1), 1), publish("/tt/meters/other/4", strings.Repeat("x", 1<<20), 1),
		subscribe(0, "/tt/meters/site/4"), subscribe(0, "/tt/meters/other/+"), subscribe(0, "/tt/meters/other/#"), subscribe(0, "#"),
		subscribe(0, "/tt/+/other/4"), subscribe(0, "/tt/meters/other/4", "/tt/meters/#"), subscribe(3, "/tt/meters/other/4"), subscribe(0),
		connect(token), packets.NewControlPacket(packets.Pubrel),
	} {
		w := b.open(token)
		_ = packet.Write(w)
		w.expectClosed()
	}
	b.AwaitOpen(0)
	if made, _ := b.Engine.Topics(); len(made) > 0 {
		t.Errorf("refused packets made %v", made)
	}
	if log := b.Log.String(); strings.Contains(log, token[len(token)-20:]) || !strings.Contains(log, "does not let this client publish") {
		t.Error("the log has the token, or lacks the cause")
	}
}

func TestRefusedConnectGetsItsCode(t *testing.T) {
	b := start(t)
	token := b.Token(t, "acme", "p")
	for _, bad := range []string{"", "x", b.REST(t, "acme"), dshtest.Key("acme")} {
		w := b.dial()
		w.expectConnack(connect(bad), packets.ErrRefusedNotAuthorised)
		w.expectClosed()
	}
	five := b.dial()
	_, _ = five.Write([]byte("\x10\x10\x00\x04MQTT\x05\x02\x00\x3c\x03\x21\x00\x14\x00\x00"))
	five.expectConnack(nil, packets.ErrRefusedBadProtocolVersion)
	for _, first := range []string{"\xc0\x00", "\x10\xff\xff\xff\x7f", "\x10\x01\x00", "GET / HTTP/1.1\r\n"} {
		w := b.dial()
		_, _ = w.Write([]byte(first))
		w.expectClosed()
	}

	open := b.open(token)
	b.Unready.Store(new(errors.New("removed from the cluster")))
	b.dial().expectConnack(connect(token), packets.ErrRefusedServerUnavailable)
	dshtest.Want(t, b.Call(t, "GET", "/mqtt", "", ""), http.StatusServiceUnavailable)
	open.expectClosed()
}

func TestPublishThatCannotBeStoredIsNotAcknowledged(t *testing.T) {
	b := start(t)
	w := b.open(b.Token(t, "acme", "p"))
	ask[*packets.PubackPacket](w, publish("/tt/meters/site/4", "x", 1))
	b.Stop()
	_ = publish("/tt/meters/site/4", "x", 1).Write(w)
	w.expectClosed()
}

func TestNarrowingAndRevocationReachIdleConnections(t *testing.T) {
	b := start(t)
	wide, narrow, idle := b.open(b.Token(t, "acme", "wide")), b.open(b.Token(t, "acme", "narrow")), b.open(b.Token(t, "acme", "idle"))
	ask[*packets.SubackPacket](wide, subscribe(0, "/tt/meters/site/#"))
	ask[*packets.SubackPacket](narrow, subscribe(0, "/tt/meters/site/4"))

	b.Grant("acme", "both meters site/4")
	b.Publish("meters", topics.Message{Key: topics.Key{"site", "5"}}, topics.Message{Key: topics.Key{"site", "4"}})
	wide.expectClosed()
	ask[*packets.PublishPacket](narrow, nil)
	b.Grant("acme", "publish meters site/4")
	narrow.expectClosed()
	idle.ping()
	b.Put("acme.json", nil)
	idle.expectClosed()
}

func TestNewConnectionReplacesTheOldOfItsTenantAndID(t *testing.T) {
	b := start(t)
	b.Grant("other")
	old, stranger := b.open(b.Token(t, "acme", "p")), b.open(b.Token(t, "other", "p"))
	for range 3 {
		next := b.open(b.Token(t, "acme", "p"))
		old.expectClosed()
		old = next
	}
	old.ping()
	stranger.ping()
}

func TestSlowSubscriberIsDisconnectedAndHoldsUpNobody(t *testing.T) {
	b := start(t, func(c *dshtest.Config) { c.Live.SubscriberBuffer = units.MiB })
	slow, quick := b.open(b.Token(t, "acme", "slow")), b.paho("quick")
	ask[*packets.SubackPacket](slow, subscribe(0, "/tt/meters/site/#"))
	quick.Subscribe("/tt/meters/site")
	data := strings.Repeat("x", 1<<20)
	testutil.Until(t, "the subscriber that does not read is cut off", func() bool {
		b.Publish("meters", topics.Message{Key: topics.Key{"site"}, Data: []byte(data)})
		quick.Expect("/tt/meters/site", data, false)
		time.Sleep(50 * time.Millisecond) // keeps the log small while the check is due
		return b.Connections.Stats().Slow == 1
	})
	b.AwaitOpen(1)
}

func TestDeliveriesWaitForAcknowledgements(t *testing.T) {
	b := start(t)
	w := b.open(b.Token(t, "acme", "p"))
	ask[*packets.SubackPacket](w, subscribe(1, "/tt/meters/site"))
	for range 2 {
		b.Publish("meters", slices.Repeat([]topics.Message{{Key: topics.Key{"site"}}}, 513)...)
	}
	ids := map[uint16]bool{0: true}
	for range 1024 {
		ids[ask[*packets.PublishPacket](w, nil).MessageID] = true
	}
	if w.ping(); len(ids) != 1025 {
		t.Fatalf("%d distinct packet ids", len(ids)-1)
	}
	ask[*packets.PublishPacket](w, &packets.PubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Puback}, MessageID: 5})
	w.ping()
}

func TestSilentConnectionsEnd(t *testing.T) {
	b := start(t, func(c *dshtest.Config) { c.Live.ConnectTimeout = units.Duration(2 * time.Second) })
	patient, request := b.open(b.Token(t, "acme", "patient")), connect(b.Token(t, "acme", "p"))
	mute, lapsed := b.dial(), b.dial()
	request.Keepalive = 1
	lapsed.expectConnack(request, packets.Accepted)
	mute.expectClosed()
	lapsed.expectClosed()
	patient.ping()
}

func TestConnectionsAreBoundedAndDoNotHoldUpAStop(t *testing.T) {
	b := start(t, func(c *dshtest.Config) { c.Live.MaxMQTT, c.Live.ConnectTimeout = 2, units.Duration(time.Hour) })
	connected, mute := b.open(b.Token(t, "acme", "p")), b.dial()
	b.dial().expectClosed()
	if stats := b.Connections.Stats(); stats.Refused != 1 {
		t.Errorf("the counts are %+v", stats)
	}
	b.StopConnections()
	connected.expectClosed()
	mute.expectClosed()
	b.AwaitOpen(0)
}
