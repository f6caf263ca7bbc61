package localcluster

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
)

// Upload is a request to /datafeed whose headers a node has accepted, and whose body is still to be sent.
type Upload struct {
	conn    net.Conn
	replies *bufio.Reader
	body    string
	release func() bool
}

// Open returns once the node asks for the body, which is not empty. The caller must Finish. It all ends with ctx.
func (n *Node) Open(ctx context.Context, headers Headers, body string) (*Upload, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", n.Listen)
	if err != nil {
		return nil, err
	}
	u := &Upload{conn, bufio.NewReader(conn), body, context.AfterFunc(ctx, func() { _ = conn.Close() })}
	head := fmt.Appendf(nil, "POST /datafeed HTTP/1.1\r\nHost: x\r\nFeed: TEST\r\nExpect: 100-continue\r\nContent-Length: %d\r\n", len(body))
	for name, value := range headers {
		head = fmt.Appendf(head, "%s: %s\r\n", name, value)
	}
	_, _ = conn.Write(append(head, "\r\n"...)) // a failure shows in the reply
	if reply := u.reply(); reply.Status != http.StatusContinue {
		u.close()
		return nil, fmt.Errorf("%s answers %d %s", n.Name, reply.Status, reply.Body)
	}
	return u, nil
}

// Finish sends the body, and returns the answer.
func (u *Upload) Finish() Reply {
	defer u.close()
	_, _ = io.WriteString(u.conn, u.body) // the node may have answered already
	return u.reply()
}

func (u *Upload) reply() Reply {
	response, err := http.ReadResponse(u.replies, nil)
	if err != nil {
		return Reply{Body: err.Error()}
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, 1<<20)) // the status has come, whatever follows
	return Reply{response.StatusCode, response.Header, strings.TrimSpace(string(text))}
}

func (u *Upload) close() {
	u.release()
	_ = u.conn.Close()
}
