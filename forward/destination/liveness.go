package destination

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const livenessWait = 30 * time.Second

// Liveness is a check that must have passed for a destination to be sent anything.
type Liveness struct {
	Check func(ctx context.Context) error
	Every time.Duration
}

// liveness returns nil if there is no check.
func (d *httpDestination) liveness(c HTTPConfig) *Liveness {
	if on := cmp.Or(c.LivenessEnabled, new(c.LivenessURL != "")); !*on {
		return nil
	}
	address := cmp.Or(c.LivenessURL, statusBeside(c.URL))
	return &Liveness{Every: cmp.Or(c.LivenessInterval.Std(), time.Minute), Check: func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, livenessWait)
		defer cancel()
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
		if err != nil {
			return err
		}
		secret, err := d.credential.Add(ctx, request.Header)
		if err != nil {
			return err
		}
		response, err := d.transport.RoundTrip(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if d.credential.Note(secret, response.StatusCode); response.StatusCode != http.StatusOK {
			return fmt.Errorf("%s answers %d", withoutQuery(address), response.StatusCode)
		}
		return nil
	}}
}

// statusBeside returns the status page of the server that has a datafeed URL.
func statusBeside(forwardURL string) string {
	u, _ := url.Parse(forwardURL) // it is valid
	base, _, found := strings.Cut(u.Path, "/datafeed")
	if !found {
		base = ""
	} else if strings.HasSuffix(base, "/stroom") {
		base += "/noauth"
	}
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: base + "/status"}).String()
}

func withoutQuery(address string) string {
	address, _, _ = strings.Cut(address, "?")
	address, _, _ = strings.Cut(address, "#")
	return address
}

// checkMounted is cheap, so it is made before each delivery. It never makes a directory.
func (c FileConfig) checkMounted() (err error) {
	if c.LivenessPath == "" {
		return nil
	}
	path := c.LivenessPath
	if !filepath.IsAbs(path) {
		path = filepath.Join(c.Path, path)
	}
	if strings.EqualFold(c.LivenessMode, "WRITE") {
		var file *os.File
		if file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o640); err == nil {
			err = cmp.Or(file.Close(), os.Chtimes(path, time.Time{}, time.Now()))
		}
	} else {
		_, err = os.Stat(path)
	}
	if err != nil {
		return fmt.Errorf("livenessCheckPath: %w", err)
	}
	return nil
}
