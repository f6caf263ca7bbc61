package mqtt_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"feedgate/cluster"
	"feedgate/internal/budget"
	"feedgate/test/dshtest"
	"feedgate/test/testutil"
	"feedgate/test/topicstest"
)

const site = "/tt/meters/site"

func rate(perSecond float64) func(*dshtest.Config) {
	return func(c *dshtest.Config) { c.DSH.PublishRate = perSecond }
}

// stalled lets one publish through, and no other within any test.
func stalled() func(*dshtest.Config) { return rate(0.001) }

// burst sends the numbers from first up to end at QoS 0, and then more packets, all in one write.
func (w *wire) burst(first, end int, more ...packets.ControlPacket) {
	var all bytes.Buffer
	for i := first; i < end; i++ {
		_ = publish(site, strconv.Itoa(i), 0).Write(&all)
	}
	for _, packet := range more {
		_ = packet.Write(&all)
	}
	_, _ = w.Write(all.Bytes()) // what is stored shows a failure
}

func TestWhatWasSentIsStoredHoweverTheConnectionEnds(t *testing.T) {
	for name, last := range map[string][]packets.ControlPacket{
		"DISCONNECT": {packets.NewControlPacket(packets.Disconnect)}, "no word": nil, "a bad packet": {packets.NewControlPacket(packets.Pubrel)},
	} {
		t.Run(name, func(t *testing.T) {
			b := start(t, rate(30))
			w := b.open(b.Token(t, "acme", "p"))
			ask[*packets.SubackPacket](w, subscribe(0, site)) // so that the node writes to a closed socket
			w.burst(0, 40, last...)
			_ = w.Close()
			b.AwaitOpen(0)
			b.WantNumbers("meters", 40)
		})
	}
}

func TestAClientThatReconnectsLosesNothingAndKeepsItsOrder(t *testing.T) {
	t.Parallel()
	var brokers []*broker
	for _, n := range topicstest.Start(t, 3) {
		brokers = append(brokers, serve(t, dshtest.On(t, n, rate(15))))
	}
	brokers[0].Grant("acme", "both meters site/#")
	token := brokers[0].Token(t, "acme", "p")
	for _, b := range brokers {
		b.Stored("meters") // which also brings the node up to date
		testutil.Until(t, "the node sees the others", func() bool {
			return !slices.ContainsFunc(b.Cluster.Members(), func(m cluster.Member) bool { return !m.Alive })
		})
	}
	var open []*wire
	for i, b := range []*broker{brokers[0], brokers[0], brokers[1]} {
		open = append(open, b.open(token))
		open[i].burst(20*i, 20*i+20)
		open[i].ping() // they have been read
	}
	ask[*packets.PubackPacket](brokers[2].open(token), publish(site, "60", 1))
	brokers[2].WantNumbers("meters", 61)
	for _, w := range open {
		w.expectClosed()
	}
}

func TestPingsPassWaitingPublishesWhichAStoppingNodeStores(t *testing.T) {
	b := start(t, stalled())
	w := b.open(b.Token(t, "acme", "p"))
	w.burst(0, 30)
	w.ping()
	b.StopConnections()
	w.expectClosed()
	b.WantNumbers("meters", 30)
}

func TestADrainedNodeStoresWhatWaitedInTheSocket(t *testing.T) {
	b := start(t, stalled())
	w, request := b.dial(), connect(b.Token(t, "acme", "p"))
	request.Keepalive = 4
	w.expectConnack(request, packets.Accepted)
	const sent = 15 // 12 fill what is read ahead
	w.burst(0, 0, slices.Repeat([]packets.ControlPacket{publish(site, strings.Repeat("x", 100_000), 0)}, sent)...)
	ask[*packets.PingrespPacket](w, nil) // reading has had to wait
	b.Unready.Store(new(errors.New("this node is being drained")))
	_, _ = io.Copy(io.Discard, w)
	b.StopConnections()
	if stored := len(b.Stored("meters")); stored != sent {
		t.Errorf("%d of %d are stored", stored, sent)
	}
}

func TestAClientTooFarAheadForItsPingsToBeReadIsKeptAlive(t *testing.T) {
	b := start(t, stalled())
	w, request := b.dial(), connect(b.Token(t, "acme", "p"))
	request.Keepalive = 4
	w.burst(0, 0, slices.Concat([]packets.ControlPacket{request}, slices.Repeat([]packets.ControlPacket{publish(site, "x", 0)}, 1100))...)
	w.expectConnack(nil, packets.Accepted)
	ask[*packets.PingrespPacket](w, nil)
	b.Put("acme.json", nil) // which spares the test storing them
}

func TestRevocationDropsWaitingPublishesAndSaysSo(t *testing.T) {
	b := start(t, stalled())
	w := b.open(b.Token(t, "acme", "p"))
	ask[*packets.PubackPacket](w, publish(site, "0", 1))
	w.burst(1, 10)
	w.ping()
	b.Put("acme.json", nil)
	w.expectClosed()
	b.StopConnections()
	if b.WantNumbers("meters", 1); !strings.Contains(b.Log.String(), "packets=9") {
		t.Error("the log does not count what was dropped")
	}
}

func TestAClientCannotPileUpClosedConnections(t *testing.T) {
	b := start(t, stalled())
	token := b.Token(t, "acme", "p")
	for i := range 16 {
		w := b.open(token)
		w.burst(2*i, 2*i+2)
		w.ping()
	}
	b.dial().expectConnack(connect(token), packets.ErrRefusedServerUnavailable)
	b.open(b.Token(t, "acme", "another")).ping()
	b.StopConnections()
	b.WantNumbers("meters", 32)
}

func TestOnlyBytesThatHaveArrivedAreCharged(t *testing.T) {
	memory := budget.New(32 << 20)
	b := start(t, func(c *dshtest.Config) { c.Memory = memory })
	var packet bytes.Buffer
	_ = publish(site, strings.Repeat("x", 128<<10), 1).Write(&packet)
	w := b.open(b.Token(t, "acme", "p"))
	_, _ = w.Write(packet.Next(70_000))
	testutil.Until(t, "the part is charged", func() bool { return memory.Proven.Stats().Used == 70_000-32<<10 })
	_, _ = w.Write(packet.Bytes())
	ask[*packets.PubackPacket](w, nil)
	testutil.Until(t, "all is given back", func() bool { return memory.Proven.Stats().Used == 0 })

	stranger := b.dial()
	_, _ = stranger.Write(append([]byte("\x10\xff\xff\x03"), make([]byte, 60_000)...))
	testutil.Until(t, "a stranger is charged apart", func() bool { return memory.Unproven.Stats().Used > 0 })
	_ = stranger.Conn.(*net.TCPConn).CloseWrite()
	testutil.Until(t, "that is given back", func() bool { return memory.Unproven.Stats().Used == 0 })
}

func TestAClearTakesOneTurnAndAnEmptyValueIsNeverSent(t *testing.T) {
	b := start(t, stalled())
	for id, value := range map[string]string{"empty": "", "cleared": "x", "kept": "y"} {
		dshtest.Want(t, b.Call(t, "POST", "/data/v0/single"+site+"/"+id, b.Token(t, "acme", id), value), 200)
	}
	w, clear := b.open(b.Token(t, "acme", "p")), publish(site+"/cleared", "", 1)
	clear.Retain = true
	ask[*packets.PubackPacket](w, clear)
	ask[*packets.SubackPacket](w, subscribe(0, site+"/#"))
	b.paho("last").Publish(site, "live", false)
	for _, want := range []string{"y", "live"} {
		if got := ask[*packets.PublishPacket](w, nil); string(got.Payload) != want {
			t.Fatalf("got %v, want %s", got, want)
		}
	}
}

func TestAWebSocketPingThatCannotBeAnsweredLosesNothing(t *testing.T) {
	b := start(t)
	conn, err := net.Dial("tcp", strings.TrimPrefix(string(b.API), "http://"))
	if err != nil {
		t.Fatal(err)
	}
	frame := func(opcode byte, p packets.ControlPacket) []byte { // masked with zeros
		var body bytes.Buffer
		if p != nil {
			_ = p.Write(&body)
		}
		length := []byte{0x80 | byte(body.Len())}
		if body.Len() > 125 {
			length = binary.BigEndian.AppendUint16([]byte{0x80 | 126}, uint16(body.Len()))
		}
		return slices.Concat([]byte{0x80 | opcode}, length, make([]byte, 4), body.Bytes())
	}
	const data, ping = 2, 9
	_, _ = io.WriteString(conn, "GET /mqtt HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"+
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n")
	if _, err := http.ReadResponse(bufio.NewReader(conn), nil); err != nil {
		t.Fatal(err)
	}
	all := frame(data, connect(b.Token(t, "acme", "p")))
	for i := range 40 {
		all = slices.Concat(all, frame(ping, nil), frame(data, publish(site, strconv.Itoa(i), 0)))
	}
	_, _ = conn.Write(all)
	_ = conn.Close()
	b.AwaitOpen(0)
	b.WantNumbers("meters", 40)
}
