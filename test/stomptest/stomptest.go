// Package stomptest is a STOMP client for tests. It shares no code with the server.
package stomptest

import (
	"context"
	"crypto/hmac"
	"crypto/sha512"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"feedgate/test/testutil"
)

// Sign returns a TimeBase signature.
func Sign(secret, text string) string {
	mac := hmac.New(sha512.New384, []byte(secret))
	mac.Write([]byte(text))
	return base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

// KeyHeaders returns the lines with which a CONNECT presents an API key.
func KeyHeaders(name, secret string) string {
	return "X-Deltix-ApiKey:" + name + "\nX-Deltix-Payload:p\nX-Deltix-Signature:" + Sign(secret, "CONNECTX-Deltix-Payload=p&X-Deltix-ApiKey="+name)
}

// Client is one WebSocket.
type Client struct {
	Socket *websocket.Conn
	t      testing.TB
	ctx    context.Context
}

// Dial opens the socket of the node at a base URL. header may be nil.
func Dial(t testing.TB, base string, header http.Header) *Client {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*testutil.Patience)
	t.Cleanup(cancel)
	socket, _, err := websocket.Dial(ctx, base+"/stomp/v0", &websocket.DialOptions{HTTPHeader: header})
	if err != nil {
		t.Fatal(err)
	}
	socket.SetReadLimit(-1)
	t.Cleanup(func() { _ = socket.CloseNow() })
	return &Client{socket, t, ctx}
}

// Connect returns a client of STOMP 1.2 that has been let in with these header lines.
func Connect(t testing.TB, base, headers string) *Client {
	t.Helper()
	c := Dial(t, base, nil)
	c.Send("CONNECT\naccept-version:1.1,1.2\n"+headers, "")
	c.Expect("CONNECTED", "version:1.2")
	return c
}

// Write sends any text as one message. A failure shows at the next read.
func (c *Client) Write(text string) { _ = c.Socket.Write(c.ctx, websocket.MessageBinary, []byte(text)) }

// Send sends a frame. head is its command and header lines.
func (c *Client) Send(head, body string) { c.Write(head + "\n\n" + body + "\x00") }

// Do sends a frame and waits for its receipt.
func (c *Client) Do(head, body string) {
	c.t.Helper()
	c.Send(head+"\nreceipt:r", body)
	c.Expect("RECEIPT", "receipt-id:r")
}

// Read returns the next message, which may be a heart-beat.
func (c *Client) Read() string {
	c.t.Helper()
	_, text, err := c.Socket.Read(c.ctx)
	if err != nil {
		c.t.Fatal(err)
	}
	return string(text)
}

// Expect requires the next frame to have a command and these header lines, and returns its body.
func (c *Client) Expect(command string, headers ...string) string {
	c.t.Helper()
	text := c.Read()
	for text == "\n" {
		text = c.Read()
	}
	head, body, _ := strings.Cut(text, "\n\n")
	lines := strings.Split(head, "\n")
	if lines[0] != command || slices.ContainsFunc(headers, func(h string) bool { return !slices.Contains(lines, h) }) {
		c.t.Fatalf("got %.400q, want %s with %q", text, command, headers)
	}
	return strings.TrimSuffix(body, "\x00")
}

// ExpectError requires an ERROR with a status, and then the end of the connection.
func (c *Client) ExpectError(status string, headers ...string) {
	c.t.Helper()
	c.Expect("ERROR", append(headers, "status:"+status)...)
	c.ExpectClosed()
}

// ExpectClosed requires the connection to end with nothing more said.
func (c *Client) ExpectClosed() {
	c.t.Helper()
	if _, text, err := c.Socket.Read(c.ctx); err == nil || c.ctx.Err() != nil {
		c.t.Fatalf("got %.100q, %v; want the connection closed", text, err)
	}
}
