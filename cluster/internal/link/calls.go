package link

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const maxCallSize = 32 << 20

// ErrUnknownCall means that the node has no answer to a call of that name, and did nothing.
var ErrUnknownCall = errors.New("it does not know this call")

// Caller makes and answers JSON calls on one channel.
type Caller struct {
	mux    *http.ServeMux
	client *http.Client
}

// NewCaller serves the channel until the link closes.
func (l *Link) NewCaller(channel Channel) *Caller {
	transport := &http.Transport{
		DialContext: func(ctx context.Context, _, host string) (net.Conn, error) {
			return l.Dial(ctx, strings.TrimSuffix(host, ":80"), channel)
		},
		MaxConnsPerHost:     64,
		MaxIdleConnsPerHost: 64,
		IdleConnTimeout:     30 * time.Second,
	}
	c := &Caller{mux: http.NewServeMux(), client: &http.Client{Transport: transport}}
	server := &http.Server{
		Handler:           c.mux,
		ReadHeaderTimeout: time.Minute,
		IdleTimeout:       time.Minute,
		BaseContext:       func(net.Listener) context.Context { return l.closed },
		ErrorLog:          log.New(io.Discard, "", 0),
	}
	listener := l.Listen(channel)
	l.workers.Go(func() { _ = server.Serve(listener) }) // ends with the link, as its connections do
	return c
}

// Handle answers the named call. An error reaches the caller as its text.
func Handle[Request, Reply any](c *Caller, name string, answer func(context.Context, Request) (Reply, error)) {
	c.mux.HandleFunc("POST /"+name, func(w http.ResponseWriter, r *http.Request) {
		var request Request
		var reply Reply
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxCallSize))
		if err == nil {
			err = json.Unmarshal(body, &request)
		}
		if err == nil {
			reply, err = answer(r.Context(), request)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		_ = json.NewEncoder(w).Encode(reply) // the caller sees a reply that was cut off
	})
}

// Call makes the named call on a node, once. After an error, the node may or may not have acted.
func Call[Reply any](ctx context.Context, c *Caller, nodeID, name string, request any) (reply Reply, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+nodeID+"/"+name, bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	response, err := c.client.Do(post)
	if wrapped := new(url.Error); errors.As(err, &wrapped) {
		err = wrapped.Err
	}
	if err != nil {
		return reply, err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(io.LimitReader(response.Body, maxCallSize)); err != nil {
		return reply, err
	}
	if response.StatusCode == http.StatusNotFound {
		return reply, ErrUnknownCall
	}
	if response.StatusCode != http.StatusOK {
		return reply, errors.New(strings.TrimSpace(string(body)))
	}
	if err := json.Unmarshal(body, &reply); err != nil {
		return reply, fmt.Errorf("reply to %s: %w", name, err)
	}
	return reply, nil
}
