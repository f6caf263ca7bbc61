package stomp_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"feedgate/messaging/topics"
	"feedgate/test/stomptest"
)

func TestWhatWasSentIsStoredHoweverTheConnectionEnds(t *testing.T) {
	g := start(t, false)
	for name, last := range map[topics.Name]string{"disconnect": "DISCONNECT\n\n\x00", "silence": "", "fault": "SEND\nno header\n\n\x00"} {
		c, frames := g.connect("TEST_API_KEY"), ""
		c.Do("SUBSCRIBE\nid:1\ndestination:/topic/"+string(name), "") // so that the node writes to a closed socket
		for i := range 40 {
			frames += "SEND\nreceipt:r\ndestination:/topic/" + string(name) + "\n\n" + strconv.Itoa(i) + "\x00"
		}
		c.Write(frames + last)
		_ = c.Socket.CloseNow()
		g.AwaitOpen(0)
		g.WantNumbers(name, 40)
	}
}

func TestEveryAttributeComesBackAndNoneForgesTheFrame(t *testing.T) {
	g := start(t, false)
	c := g.connect("TEST_API_KEY")
	c.Do("SUBSCRIBE\nid:1\ndestination:/topic/a", "")
	c.Send("SEND\ndestination:/tt/a/k\npath:p\ntimestamp:t\nlogin:l\nmessage-id:m\nack:a\nDestination:D\nfeedgate-path:f\nattribute-ack:aa", "")
	c.Expect("MESSAGE", "path:p", "timestamp:t", "login:l", "attribute-message-id:m", "attribute-ack:a", "Destination:D",
		"attribute-feedgate-path:f", "attribute-attribute-ack:aa", "feedgate-path:/tt/a/k", "message-id:a-0")

	g.Publish("a", topics.Message{Data: []byte("body"), Attributes: map[string]string{
		"destination": "d", "content-length": "1", "receipt": "r", "transaction": "x", "cookie": "c", "attribute-plain": "p",
	}})
	if body := c.Expect("MESSAGE", "attribute-destination:d", "attribute-content-length:1", "receipt:r", "transaction:x", "cookie:c",
		"attribute-plain:p", "destination:/topic/a", "content-length:4", "path:/tt/a"); body != "body" {
		t.Errorf("the body is %q", body)
	}
}

func TestFromTimestampReplaysAndThenFollows(t *testing.T) {
	g := start(t, false)
	for _, word := range []string{"early", "wanted"} {
		g.Publish("a", topics.Message{Data: []byte(word)})
	}
	c, since := g.connect("reader"), g.Stored("a")[1].Time.Format(time.RFC3339Nano)
	c.Do("SUBSCRIBE\nid:never\ndestination:/topic/a\nfromTimestamp:2999-01-01T00:00:00.000Z", "")
	c.Do("SUBSCRIBE\nid:1\ndestination:/user/topic/monitor/a\nsymbols:[]\nfromTimestamp:"+strings.ReplaceAll(since, ":", `\c`), "")
	g.Publish("a", topics.Message{Data: []byte("live")})
	c.Expect("MESSAGE", "subscription:1", "message-id:a-1")
	c.Expect("MESSAGE", "subscription:1", "message-id:a-2")
	c.Do("SUBSCRIBE\nid:2\ndestination:/topic/later\nfromTimestamp:2020-01-01T00:00:00Z", "")
	g.Publish("later", topics.Message{})
	c.Expect("MESSAGE", "subscription:2", "message-id:later-0")
}

func TestWhatCannotBeHonouredGetsAnError(t *testing.T) {
	g := start(t, false)
	const monitor = "SUBSCRIBE\nid:1\ndestination:/user/topic/monitor/a\n"
	for _, head := range []string{
		monitor + `symbols:["AAPL"]`, monitor + `types:["Bar"]`, monitor + "selector:a > 1", monitor + "fromTimestamp:noon",
		"SUBSCRIBE\nid:1\ndestination:/topic/streams\nfromTimestamp:2020-01-01T00:00:00Z",
		"SUBSCRIBE\ndestination:/topic/a", "UNSUBSCRIBE\ndestination:/topic/a",
	} {
		c := g.connect("reader")
		c.Send(head+"\nreceipt:7", "")
		c.ExpectError("400", "receipt-id:7")
	}
	old := g.dial(nil)
	old.Send("CONNECT\n"+stomptest.KeyHeaders("reader", secret), "")
	old.Expect("CONNECTED", "version:1.0")
	old.Do("SUBSCRIBE\ndestination:/topic/a", "")
	old.Do("UNSUBSCRIBE\ndestination:/topic/a", "")
}

func TestTopicStreamsTellsOfTheTopicsThatTheCallerMayRead(t *testing.T) {
	g := start(t, true)
	g.permit("amy", "get", "before", "trades")
	g.Stored("before")
	c, writer := g.connect("reader"), g.connect("writer")
	writer.Send("SUBSCRIBE\nid:1\ndestination:/topic/streams", "")
	writer.ExpectError("403")
	c.Do("SUBSCRIBE\nid:1\ndestination:/topic/streams", "")
	expect := func(want string) {
		t.Helper()
		if got := c.Expect("MESSAGE", "subscription:1", "destination:/topic/streams"); got != want+`,"changed":[],"renamed":[]}` {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
	g.Stored("private")
	g.Stored("trades")
	expect(`{"id":0,"added":["trades"],"deleted":[]`)
	topic, err := g.Engine.Topic(t.Context(), "before")
	must(t, err)
	must(t, g.Engine.Delete(t.Context(), topic))
	expect(`{"id":1,"added":[],"deleted":["before"]`)
	c.Do("UNSUBSCRIBE\nid:1", "")
}
