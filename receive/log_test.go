package receive_test

import (
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"feedgate/internal/units"
	"feedgate/receive"
	"feedgate/test/testutil"
)

func sampleOutcome() receive.Outcome {
	return receive.Outcome{
		Time: time.UnixMilli(1771956627192), Duration: 1500 * time.Microsecond, ReceiptID: "1771956627192_0000_P_n1", Sender: "1000",
		Scheme: "DATA_FEED_KEY", Client: netip.MustParseAddr("192.0.2.1"), Feed: "F", Items: 1, Bytes: 1024, Status: 200,
	}
}

func openLog(t testing.TB, c receive.LogConfig) (log *receive.Log, path string, messages *testutil.Log) {
	dir := t.TempDir()
	logger, messages := testutil.NewLogger(t)
	log, err := receive.OpenLog(c, dir, logger)
	must(t, err)
	return log, filepath.Join(dir, "logs", "receive.log"), messages
}

func linesOf(path string) []string {
	text, _ := os.ReadFile(path)
	return strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
}

func TestLogHasOneJSONLinePerRequest(t *testing.T) {
	log, path, _ := openLog(t, receive.DefaultLogConfig())
	stop := testutil.Go(t, log.Run)
	log.Record(sampleOutcome())
	log.Record(receive.Outcome{Sender: "a\"\n{", Reason: "why\\\u2028"})
	stop()
	lines := linesOf(path)
	const want = `{"time":"2026-02-24T18:10:27.192Z","receiptId":"1771956627192_0000_P_n1","client":"192.0.2.1","sender":"1000",` +
		`"scheme":"DATA_FEED_KEY","feed":"F","items":1,"bytes":1024,"micros":1500,"status":200,"code":0}`
	if len(lines) != 2 || lines[0] != want {
		t.Fatalf("the log is %q", lines)
	}
	var second struct{ Sender, Reason string }
	if err := json.Unmarshal([]byte(lines[1]), &second); err != nil || second.Sender != "a\"\n{" || second.Reason != "why\\\u2028" {
		t.Fatalf("%s reads as %+v, %v", lines[1], second, err)
	}
}

func TestLogCountsWhatItDrops(t *testing.T) {
	log, path, messages := openLog(t, receive.DefaultLogConfig())
	const recorded = 40_000
	for range recorded {
		log.Record(sampleOutcome())
	}
	testutil.Go(t, log.Run)()
	if written := len(linesOf(path)); log.Dropped() == 0 || written+int(log.Dropped()) != recorded || !strings.Contains(messages.String(), "dropped") {
		t.Fatalf("%d written and %d dropped of %d", written, log.Dropped(), recorded)
	}
}

func TestLogRotatesAndFollowsARemovedFile(t *testing.T) {
	log, path, _ := openLog(t, receive.LogConfig{Enabled: true, MaxSize: units.KiB, MaxFiles: 2})
	testutil.Go(t, log.Run)
	must(t, os.Remove(path))
	for _, feed := range []string{"A", "B", "C", "D"} {
		log.Record(receive.Outcome{Feed: feed, Reason: strings.Repeat(".", 600)})
		testutil.Until(t, "the line is written", func() bool { return strings.Contains(strings.Join(linesOf(path), ""), `"feed":"`+feed) })
	}
	files, _ := filepath.Glob(path + "*")
	if oldest := linesOf(path + ".2"); len(files) != 3 || len(oldest) != 1 || !strings.Contains(oldest[0], `"feed":"B"`) {
		t.Fatalf("the files are %q, the oldest with %q", files, oldest)
	}
}
