package admin

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/admin/usage"
	"feedgate/fsm"
)

const (
	// quietPrefix begins the records that hold, by feed, the last receipt before a silence that an operator expects.
	quietPrefix = "quiet/"
	// quietMaxAge is how old the findings behind status and the metrics may be. Gathering them asks every node.
	quietMaxAge = time.Minute
	namedFeeds  = 10
)

// quietFeeds finds the feeds that have gone quiet in the whole cluster.
type quietFeeds struct {
	server    *server
	gathering sync.Mutex
	latest    atomic.Pointer[quietFindings]
}

type quietFindings struct {
	at    time.Time
	feeds []usage.Quiet
}

func (q *quietFeeds) fresh(maxAge time.Duration) bool {
	found := q.latest.Load()
	return q.server.QuietAfter == 0 || found != nil && time.Since(found.at) < min(maxAge, q.server.QuietAfter)
}

func (q *quietFeeds) gather(ctx context.Context) {
	s := q.server
	answers, _ := askEach(context.WithoutCancel(ctx), s, answerWait, s.calls.pulses, none{})
	q.latest.Store(&quietFindings{time.Now(), usage.FindQuiet(replies(answers), s.QuietAfter, time.Now())})
}

// current asks the nodes unless it has done so within maxAge.
func (q *quietFeeds) current(ctx context.Context, maxAge time.Duration) []usage.Quiet {
	q.gathering.Lock()
	defer q.gathering.Unlock()
	if !q.fresh(maxAge) {
		q.gather(ctx)
	}
	return q.known()
}

// withoutWaiting returns the latest findings, and has them renewed for the next caller if they are old.
func (q *quietFeeds) withoutWaiting() []usage.Quiet {
	if !q.fresh(quietMaxAge) && q.gathering.TryLock() {
		go func() {
			defer q.gathering.Unlock()
			q.gather(context.Background())
		}()
	}
	return q.known()
}

// known leaves out the silences that an operator has acknowledged.
func (q *quietFeeds) known() []usage.Quiet {
	found, state := q.latest.Load(), q.server.Store.State()
	if found == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(found.feeds), func(feed usage.Quiet) bool {
		var upTo time.Time
		record := state.Record(quietPrefix + feed.Feed)
		return record != nil && upTo.UnmarshalText(record.Data) == nil && !feed.LastReceipt.After(upTo)
	})
}

func quietWarnings(feeds []usage.Quiet) (warnings []string) {
	for _, feed := range feeds[:min(len(feeds), namedFeeds)] {
		warnings = append(warnings, fmt.Sprintf("feed %s has gone quiet: its last data came at %s", feed.Feed, feed.LastReceipt.Format(time.RFC3339)))
	}
	if more := len(feeds) - namedFeeds; more > 0 {
		warnings = append(warnings, fmt.Sprintf("%d more feeds have gone quiet; see `feedgate usage --quiet`", more))
	}
	return warnings
}

// acknowledgeQuiet ends the report of a feed's silence. If the feed sends again, its next silence is reported.
func (s *server) acknowledgeQuiet(r *http.Request) (any, error) {
	ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
	defer cancel()
	if err := s.Store.CatchUp(ctx); err != nil {
		return nil, err
	}
	name, feeds := strings.ToUpper(r.PathValue("name")), s.quiet.current(ctx, 0)
	i := slices.IndexFunc(feeds, func(feed usage.Quiet) bool { return feed.Feed == name })
	if i < 0 {
		return nil, fail(http.StatusNotFound, "no feed %q is reported as quiet; see `feedgate usage --quiet`", name)
	}
	prev := fsm.VersionOf(s.Store.State().Record(quietPrefix + name))
	return feeds[i], s.Store.PutRecord(ctx, quietPrefix+name, []byte(feeds[i].LastReceipt.Format(time.RFC3339)), prev)
}
