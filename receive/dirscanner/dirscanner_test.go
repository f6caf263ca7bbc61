package dirscanner

import (
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"feedgate/auth"
	"feedgate/internal/meta"
	"feedgate/test/testutil"
)

func TestAZipIsRemovedOnlyOnceItIsStoredOrKeptElsewhere(t *testing.T) {
	dir := t.TempDir()
	write := func(name, text string, age time.Duration) {
		path, at := filepath.Join(dir, name), time.Now().Add(-age)
		testutil.Must(t, os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600), os.Chtimes(path, at, at))
	}
	stored := map[string]string{}
	logger, _ := testutil.NewLogger(t)
	s := &Scanner{Config: Config{Dirs: []string{dir}, FailureDir: t.TempDir()}, Logger: logger}
	s.Store = func(_ *auth.Principal, claims meta.Map, zip io.Reader) (string, error) {
		data, err := io.ReadAll(zip)
		switch string(data) {
		case "busy":
			return "", &auth.Refusal{HTTPStatus: 503, Reason: "busy"}
		case "refused":
			return "", &auth.Refusal{HTTPStatus: 406, Reason: "no such feed"}
		case "cut off":
			return "", corrupt("cut off")
		case "late":
			write("late.meta", "Feed:L", time.Hour)
		case "growing":
			write("growing.zip", "grown", time.Hour)
		}
		stored[string(data)] = claims.Get("Feed")
		return "id", err
	}
	remains := map[string]bool{}
	for name, c := range map[string]struct {
		text    string
		age     time.Duration
		remains bool
	}{
		"a/b/good.ZIP": {"good", time.Hour, false}, "a/b/good.meta": {"Feed:F", time.Hour, false}, "busy.zip": {"busy", time.Hour, true},
		"refused.zip": {"refused", time.Hour, false}, "refused.meta": {"Feed:F", time.Hour, false}, "old.zip": {"cut off", time.Hour, false},
		"writing.zip": {"cut off", 2 * time.Second, true}, "empty.zip": {"", 2 * time.Second, true}, "growing.zip": {"growing", time.Hour, true},
		".hidden/x.zip": {"hidden", time.Hour, true}, "x.zip.part": {"part", time.Hour, true}, "late.zip": {"late", time.Hour, true},
	} {
		write(name, c.text, c.age)
		remains[name] = c.remains
	}
	testutil.Must(t, os.Symlink("x.zip.part", filepath.Join(dir, "link.zip")))
	s.scan(t.Context())
	for name, want := range remains {
		if _, err := os.Stat(filepath.Join(dir, name)); (err == nil) != want {
			t.Errorf("%s: %v", name, err)
		}
	}
	kept, _ := filepath.Glob(filepath.Join(s.Config.FailureDir, "*", "*"))
	if len(stored) != 3 || stored["good"] != "F" || len(kept) != 5 || s.Problem() == "" {
		t.Errorf("stored %v, kept %v, and reports %q", stored, kept, s.Problem())
	}
}
