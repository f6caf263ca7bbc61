package metrics

import (
	"encoding/json"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"feedgate/admin/activity"
	"feedgate/admin/inventory"
	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/forward/copies"
	"feedgate/receive"
	"feedgate/store/spool"
)

// scrape returns the text of a node that has every optional metric.
func scrape() string {
	now, recorder := time.Unix(2000, 0), activity.NewRecorder()
	for _, took := range []time.Duration{time.Millisecond, 20 * time.Millisecond, time.Hour} {
		recorder.Observe(&receive.Outcome{Status: 200, Duration: took})
	}
	reply := httptest.NewRecorder()
	Handler(func() Reading {
		return Reading{
			Time: now, Requests: recorder.Totals(), Cluster: cluster.Status{FreshAt: now}, Identities: inventory.Census{NextExpiry: now},
			Spool: spool.Stats{UsedBytes: 10, LimitBytes: 100, FreeBytes: 50}, SpoolFloor: 20, Topics: &Topics{},
			Copies: copies.Status{
				Holder: "n2", Silent: []copies.Silent{{Node: "n3", BacklogItems: 7, TakeoverDue: now}}, Losses: []copies.Loss{{Items: 2}, {Items: 3}},
			},
			Destinations: []forward.Status{{Name: "a", Oldest: now.Add(-time.Minute)}, {Name: "b"}},
		}
	}).ServeHTTP(reply, httptest.NewRequest("GET", "/metrics", nil))
	return reply.Body.String()
}

func read(t *testing.T, path string) string {
	text, err := os.ReadFile("../../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestValuesAndConventions(t *testing.T) {
	text := scrape()
	for _, line := range []string{
		`receive_duration_seconds_bucket{le="0.01"} 1`, `receive_duration_seconds_bucket{le="300"} 2`, `receive_duration_seconds_count 3`,
		`backlog_oldest_age_seconds{destination="a"} 60`, `backlog_oldest_age_seconds{destination="b"} 0`,
		`copy_holder{holder="n2"} 1`, `silent_backlog_items{member="n3"} 7`, `lost_items 5`,
		`spool_room_bytes 30`, `slow_hashes_total 0`, `next_expiry_timestamp_seconds 2000`,
	} {
		if !strings.Contains(text, "\nfeedgate_"+line+"\n") {
			t.Errorf("no line feedgate_%s", line)
		}
	}
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("lint: %v, %v", problems, err)
	}
}

func TestRulesDashboardAndManualNameOnlyMetricsThatExist(t *testing.T) {
	text := scrape()
	for _, path := range []string{"deploy/monitoring/alerts.yml", "deploy/monitoring/dashboard.json", "docs/monitoring.md"} {
		names := regexp.MustCompile(`\b(feedgate|process|go)_\w*[a-z]\b`).FindAllString(read(t, path), -1)
		if len(names) == 0 {
			t.Errorf("%s names no metric", path)
		}
		for _, name := range names {
			if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `[ {]`).MatchString(text) {
				t.Errorf("%s names %s, which does not exist", path, name)
			}
		}
	}
	if !json.Valid([]byte(read(t, "deploy/monitoring/dashboard.json"))) {
		t.Error("the dashboard is not JSON")
	}
}

func TestEachMetricIsInTheManualAndEachAlertInItAndTested(t *testing.T) {
	manual, tests := read(t, "docs/monitoring.md"), read(t, "deploy/monitoring/alerts_test.yml")
	for _, metric := range regexp.MustCompile(`# TYPE (feedgate_\w+)`).FindAllStringSubmatch(scrape(), -1) {
		if !strings.Contains(manual, "`"+metric[1]+"`") {
			t.Errorf("docs/monitoring.md lacks %s", metric[1])
		}
	}
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(read(t, "deploy/monitoring/alerts.yml"), -1) {
		if !strings.Contains(manual, alert[1]) || !strings.Contains(tests, alert[1]) {
			t.Errorf("docs/monitoring.md or alerts_test.yml lacks %s", alert[1])
		}
	}
}
