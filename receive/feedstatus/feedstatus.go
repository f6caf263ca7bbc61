// Package feedstatus asks downstreamHost whether a feed is received, dropped or rejected, and remembers the answers.
//
// An old Receive is used while a new answer is fetched. An old Drop or Reject cannot be taken back, so a request waits for
// the new one, as it does for a first answer. Any old answer is used for as long as no new one can be had.
package feedstatus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"feedgate/internal/downstream"
	"feedgate/internal/meta"
)

// Where each version is served.
const (
	PathV1 = "/api/feedStatus/v1/getFeedStatus"
	PathV2 = "/api/feedStatus/v2/getFeedStatus"
)

const (
	freshFor     = time.Minute
	failureLasts = 2 * time.Second
	// mostMeta bounds the meta that goes with a question, so that no sender can make one fail by its size.
	mostMeta = 64 << 10
)

// The values of Answer.Status, and the code of a feed that Stroom lacks.
const (
	Receive    = "Receive"
	Drop       = "Drop"
	Reject     = "Reject"
	NotDefined = "FEED_IS_NOT_DEFINED"
)

// Config is the feedStatus section.
type Config struct {
	URL   string `yaml:"url" default:"/api/feedStatus/v2/getFeedStatus" help:"A URL, or a path on downstreamHost. One with /v1/ in it is asked in that version."`
	Cache struct {
		Size int `yaml:"maximumSize" help:"How many answers are kept, each for one feed and user."`
	} `yaml:"feedStatusCache" help:"The memory of answers."`
}

// DefaultConfig keeps ten times as many answers as Stroom-Proxy, as they are also what holds through an outage.
func DefaultConfig() (c Config) {
	c.Cache.Size = 10_000
	return c
}

// Question is a request of either version.
type Question struct {
	Feed     string            `json:"feedName"`
	SenderDN string            `json:"senderDn,omitempty"` // version 1
	User     *User             `json:"userDesc,omitempty"`
	Meta     map[string]string `json:"attributeMap,omitempty"`
}

// User is a sender.
type User struct {
	SubjectID   string `json:"subjectId"`
	DisplayName string `json:"displayName,omitempty"`
}

// Answer is Stroom's.
type Answer struct {
	Status  string `json:"status"`
	Message string `json:"message,omitempty"`
	Code    string `json:"stroomStatusCode,omitempty"`
}

// The reasons for having no answer.
var (
	ErrOutage = errors.New("downstreamHost cannot be asked about this feed")
	// ErrUnasked means that calls about other feeds are failing, so this one was not waited for.
	ErrUnasked = errors.New("downstreamHost is not answering")
	ErrBusy    = errors.New("too many new feeds are being asked about")
)

type key struct{ feed, user string }

type entry struct {
	answer Answer // zero if there has been none
	dueAt  time.Time
}

// Cache is safe for concurrent use.
type Cache struct {
	client  *downstream.Client
	url     string
	now     func() time.Time
	entries *otter.Cache[key, entry]
	calls   *downstream.Calls[key]
	silence silence
}

// New returns a Cache that the caller must Close.
func New(c Config, client *downstream.Client, now func() time.Time) *Cache {
	return &Cache{
		client: client, url: client.Config.Resolve(c.URL, PathV2), now: now, calls: downstream.NewCalls[key](),
		silence: silence{lasts: 2 * client.Config.Timeout.Std()},
		entries: otter.Must(&otter.Options[key, entry]{MaximumSize: c.Cache.Size}),
	}
}

// Close ends the calls that are under way.
func (c *Cache) Close() { c.calls.Close() }

// Lookup returns the latest answer for an item's Feed and UploadUserId, and may wait until deadline. holder is whom the
// call is charged to. item is not kept.
func (c *Cache) Lookup(deadline time.Time, item meta.Map, holder string) (Answer, error) {
	k := key{item.Get("Feed"), item.Get("UploadUserId")}
	last, asked := c.entries.GetIfPresent(k)
	if now := c.now(); !now.Before(last.dueAt) {
		if silent, mayAsk := c.silence.admit(now); mayAsk {
			k, question := key{strings.Clone(k.feed), strings.Clone(k.user)}, c.questionOf(item)
			call := func(ctx context.Context) { c.refresh(ctx, k, question) }
			if last.answer.Status == Receive || silent {
				c.calls.Start(k, holder, call)
			} else if err := c.await(deadline, k, holder, call); err != nil {
				return Answer{}, err
			} else {
				last, asked = c.entries.GetIfPresent(k)
			}
		}
	}
	switch {
	case last.answer.Status != "":
		return last.answer, nil
	case asked:
		return Answer{}, ErrOutage
	}
	return Answer{}, ErrUnasked
}

// await blames Stroom only if it had most of the sender's wait to answer in. Later requests then do not wait for that call.
func (c *Cache) await(deadline time.Time, k key, holder string, call func(context.Context)) error {
	fair := time.Until(deadline) > c.client.Config.SenderWait.Std()/2
	started, ended := c.calls.Await(deadline, k, holder, call)
	if ended {
		return nil
	} else if !started || !fair {
		return ErrBusy
	}
	now := c.now()
	c.entries.Compute(k, func(e entry, _ bool) (entry, otter.ComputeOp) {
		if now.Before(e.dueAt) { // the call has just ended, or another request has given up on it
			return e, otter.CancelOp
		}
		c.silence.failed(now)
		return entry{e.answer, now.Add(c.client.Config.Timeout.Std())}, otter.WriteOp
	})
	return nil
}

// Preview is Lookup for a question of an operator's. It sends no meta, from which Stroom may create a feed, and so keeps
// no answer.
func (c *Cache) Preview(deadline time.Time, item meta.Map) (Answer, error) {
	last, _ := c.entries.GetIfPresent(key{item.Get("Feed"), item.Get("UploadUserId")})
	if !c.now().Before(last.dueAt) {
		ctx, cancel := context.WithDeadline(context.Background(), deadline)
		defer cancel()
		q := c.questionOf(item)
		q.Meta = nil
		if answer, err := c.ask(ctx, q); err == nil {
			return answer, nil
		}
	}
	if last.answer.Status == "" {
		return Answer{}, ErrOutage
	}
	return last.answer, nil
}

func (c *Cache) questionOf(item meta.Map) Question {
	q := Question{Feed: item.Get("Feed")}
	if strings.Contains(c.url, "/v1/") {
		q.SenderDN = item.Get("RemoteDN")
		return q
	}
	if id := item.Get("UploadUserId"); id != "" {
		q.User = &User{id, item.Get("UploadUsername")}
	}
	q.Meta = map[string]string{}
	room := mostMeta
	for name, value := range item.All() {
		if size := len(name) + len(value); size <= room {
			q.Meta[name], room = value, room-size
		}
	}
	return q
}

func (c *Cache) ask(ctx context.Context, q Question) (a Answer, err error) {
	body, err := c.client.Call(ctx, c.url, q, 64<<10)
	if err == nil && (json.Unmarshal(body, &a) != nil || !slices.Contains([]string{Receive, Drop, Reject}, a.Status)) {
		err = fmt.Errorf("%w: it has no status of Receive, Drop or Reject", downstream.ErrUnreadable)
	}
	a.Message = fmt.Sprintf("%.200s", a.Message)
	return a, err
}

func (c *Cache) refresh(ctx context.Context, k key, q Question) {
	began := time.Now()
	answer, err := c.ask(ctx, q)
	next := entry{answer, c.now().Add(freshFor)}
	if err != nil {
		next, _ = c.entries.GetIfPresent(k)
		next.dueAt = c.now().Add(failureLasts)
	}
	c.entries.Set(k, next)
	if !downstream.Answered(err) {
		c.silence.failed(c.now())
	} else if time.Since(began) <= c.client.Config.SenderWait.Std() {
		c.silence.end()
	}
	c.client.Note(downstream.FeedStatus, err)
}
