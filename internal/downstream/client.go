package downstream

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"

	"feedgate/internal/outbound"
)

// Client is safe for concurrent use.
type Client struct {
	Config     Config
	transport  *outbound.Transport
	credential outbound.Credential
	logger     *slog.Logger

	mu       sync.Mutex
	problems map[Purpose]string
}

// Purpose names a kind of call, in status and the log.
type Purpose string

// The purposes.
const (
	FeedStatus Purpose = "feed status"
	Rules      Purpose = "receipt rules"
	APIKeys    Purpose = "API keys"
)

// NewClient returns nil if c is off. tokens may be nil. It contacts nobody.
func NewClient(c Config, tokens *outbound.Tokens, logger *slog.Logger) (*Client, error) {
	if !c.On() {
		return nil, nil
	}
	transport, err := outbound.NewTransport(c.Client, c.Timeout.Std(), logger)
	if err != nil {
		return nil, fmt.Errorf("downstreamHost.%w", err)
	}
	return &Client{
		Config: c, transport: transport, credential: outbound.Credential{Key: c.APIKey, Tokens: tokens}, logger: logger, problems: map[Purpose]string{},
	}, nil
}

// Status is the error for an answer other than 200. Any other error means that no answer came.
type Status int

func (s Status) Error() string {
	text := fmt.Sprintf("it answers %d %s", int(s), http.StatusText(int(s)))
	if s == http.StatusUnauthorized || s == http.StatusForbidden {
		text += "; check downstreamHost.apiKey, and the permissions of its owner"
	}
	return text
}

// ErrUnreadable means that an answer of 200 is not what the call gives.
var ErrUnreadable = errors.New("its answer cannot be used")

// Answered reports whether a call that ended with err had a reply, and so cost its caller no long wait.
func Answered(err error) bool {
	return err == nil || errors.As(err, new(Status)) || errors.Is(err, ErrUnreadable)
}

// Call POSTs request as JSON, or GETs if that is nil, and returns the body of a 200 of at most limit bytes.
func (c *Client) Call(ctx context.Context, url string, request any, limit int64) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, c.Config.Timeout.Std())
	defer cancel()
	method, body := http.MethodGet, []byte(nil)
	if request != nil {
		var err error
		if body, err = json.Marshal(request); err != nil {
			return nil, err
		}
		method = http.MethodPost
	}
	r, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	r.Header = http.Header{"Accept": {"application/json"}, "Content-Type": {"application/json"}, "User-Agent": {"feedgate"}}
	r.Header["Idempotency-Key"] = nil // is not sent, and has net/http try again if an idle connection has just been closed
	secret, err := c.credential.Add(ctx, r.Header)
	if err != nil {
		return nil, err
	}
	response, err := c.transport.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, limit+1))
	switch c.credential.Note(secret, response.StatusCode); {
	case response.StatusCode != http.StatusOK:
		return nil, Status(response.StatusCode)
	case int64(len(answer)) > limit:
		return nil, fmt.Errorf("%w: it is longer than %d bytes", ErrUnreadable, limit)
	}
	return answer, err
}

// Note takes the outcome of a call, and logs when calls begin or cease to fail.
func (c *Client) Note(p Purpose, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, failing := c.problems[p]
	switch {
	case errors.Is(err, context.Canceled):
	case err != nil:
		if c.problems[p] = fmt.Sprintf("downstreamHost cannot be asked about %s, so earlier answers and the fallback apply: %v", p, err); !failing {
			c.logger.Warn("downstreamHost cannot be asked", "about", p, "err", err)
		}
	case failing:
		delete(c.problems, p)
		c.logger.Info("downstreamHost answers again", "about", p)
	}
}

// Problems lists the kinds of call whose latest failed. c may be nil.
func (c *Client) Problems() (problems []string) {
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Sorted(maps.Values(c.problems))
}
