package destination

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"feedgate/internal/units"
)

// HTTPConfig is a destination that takes aggregates by POST. A time that is zero takes its default.
type HTTPConfig struct {
	Name            string         `yaml:"name" help:"Names the destination in status, logs and metrics."`
	URL             string         `yaml:"forwardUrl" help:"Where to POST, such as https://stroom.example/stroom/datafeed."`
	APIKey          string         `yaml:"apiKey" secret:"true" help:"Sent as a bearer token."`
	TLSCert         string         `yaml:"tlsCert" help:"PEM file of a client certificate. It and the other two files are read again when they change."`
	TLSKey          string         `yaml:"tlsKey" help:"PEM file of the client certificate's key."`
	TLSCA           string         `yaml:"tlsCa" help:"PEM file of the authorities to trust in place of the system's."`
	ExtraHeaders    []string       `yaml:"forwardHeadersAdditionalAllowSet" help:"Meta entries to send as headers, besides the standard ones."`
	ConnectTimeout  units.Duration `yaml:"connectTimeout" help:"Longest wait for a connection, and again for its TLS handshake (default 10s)."`
	IdleTimeout     units.Duration `yaml:"idleTimeout" help:"Longest that an upload may make no progress (default 1m)."`
	ResponseTimeout units.Duration `yaml:"responseTimeout" help:"Longest wait for the reply once an aggregate is sent (default 5m)."`
	MaxRetryDelay   units.Duration `yaml:"maxRetryDelay" help:"Longest wait between tries, unless Retry-After asks for more (default 1m)."`
}

// FileConfig is a destination that takes aggregates as files.
type FileConfig struct {
	Name            string `yaml:"name" help:"Names the destination in status, logs and metrics."`
	Path            string `yaml:"path" help:"The directory, which several nodes may share."`
	SubPathTemplate string `yaml:"subPathTemplate" help:"Subdirectory for each file, from ${feed}, ${type}, ${node}, ${year}, ${month}, ${day}, ${hour}, ${minute} and ${second}."`
}

// Validate never repeats the URL or the key, which may be secret.
func (c HTTPConfig) Validate() error {
	u, err := url.Parse(c.URL)
	switch {
	case err != nil || u.Hostname() == "" || (u.Scheme != "http" && u.Scheme != "https"):
		return errors.New("forwardUrl must be an http or https URL, such as https://stroom.example/stroom/datafeed")
	case u.User != nil:
		return errors.New("forwardUrl must not hold a user or password: use apiKey or tlsCert")
	case !httpguts.ValidHeaderFieldValue(strings.TrimSpace(c.APIKey)):
		return errors.New("apiKey must be one line of text")
	case (c.TLSCert == "") != (c.TLSKey == ""):
		return errors.New("tlsCert and tlsKey must be set together")
	case u.Scheme == "http" && c.TLSCert+c.TLSCA != "":
		return errors.New("forwardUrl must begin with https when tlsCert or tlsCa is set")
	}
	return CheckHeaders("forwardHeadersAdditionalAllowSet", c.ExtraHeaders)
}

// CheckHeaders refuses the names, in a setting, of meta entries that cannot be sent as headers.
func CheckHeaders(setting string, names []string) error {
	for _, name := range names {
		reserved := slices.ContainsFunc(reservedHeaders, func(r string) bool { return strings.EqualFold(r, name) })
		if reserved || !httpguts.ValidHeaderFieldName(name) {
			return fmt.Errorf("%s: %q cannot be taken from a sender's meta: remove it", setting, name)
		}
	}
	return nil
}

// Validate returns an error that begins with the name of the setting.
func (c FileConfig) Validate() error {
	if c.Path == "" {
		return errors.New("path must name a directory")
	}
	return checkTemplate(c.SubPathTemplate)
}
