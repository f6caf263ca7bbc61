package destination

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"feedgate/internal/outbound"
	"feedgate/internal/units"
	"feedgate/internal/yamlconf"
)

// HTTPConfig is a destination that takes aggregates by POST. A time that is zero takes its default.
type HTTPConfig struct {
	Name            string          `yaml:"name" help:"Names the destination in status, logs and metrics."`
	Enabled         Switch          `yaml:"enabled" help:"false is the same as leaving the destination out."`
	URL             string          `yaml:"forwardUrl" help:"Where to POST, such as https://stroom.example/stroom/datafeeddirect. With downstreamHost set, a path is enough, and nothing means /datafeed."`
	APIKey          string          `yaml:"apiKey" secret:"true" help:"Sent as a bearer token."`
	AddToken        bool            `yaml:"addOpenIdAccessToken" help:"Without apiKey, send a token from security.authentication.openId."`
	Client          outbound.Config `yaml:",inline"`
	ExtraHeaders    []string        `yaml:"forwardHeadersAdditionalAllowSet" help:"Meta entries to send as headers, besides the standard ones."`
	ConnectTimeout  units.Duration  `yaml:"connectTimeout" default:"10s" help:"Longest wait for a connection, and again for its TLS handshake."`
	IdleTimeout     units.Duration  `yaml:"idleTimeout" default:"1m" help:"Longest that an upload may make no progress."`
	ResponseTimeout units.Duration  `yaml:"responseTimeout" default:"5m" help:"Longest wait for the reply once an aggregate is sent."`
	MaxRetryDelay   units.Duration  `yaml:"maxRetryDelay" default:"1m" help:"Longest wait between tries, unless Retry-After asks for more."`

	LivenessEnabled  *bool          `yaml:"livenessCheckEnabled" help:"Send nothing while livenessCheckUrl answers other than 200. By default it is on if that URL is set."`
	LivenessURL      string         `yaml:"livenessCheckUrl" help:"By default, the status page beside forwardUrl."`
	LivenessInterval units.Duration `yaml:"livenessCheckInterval" default:"1m" help:"How often that URL is asked."`
}

// Switch is a setting that is on unless it is turned off.
type Switch struct{ Off bool }

// UnmarshalText reads true or false.
func (s *Switch) UnmarshalText(text []byte) error {
	on, err := yamlconf.ParseBool(string(text))
	s.Off = !on
	return err
}

func (s Switch) String() string { return strconv.FormatBool(!s.Off) }

// FileConfig is a destination that takes aggregates as files.
type FileConfig struct {
	Name            string `yaml:"name" help:"Names the destination in status, logs and metrics."`
	Enabled         Switch `yaml:"enabled" help:"false is the same as leaving the destination out."`
	Path            string `yaml:"path" path:"dir" help:"The directory, which several nodes may share."`
	SubPathTemplate string `yaml:"subPathTemplate" template:"feed type node year month day hour minute second" help:"Subdirectory for each file, from ${feed}, ${type}, ${node}, ${year}, ${month}, ${day}, ${hour}, ${minute} and ${second}."`
	LivenessPath    string `yaml:"livenessCheckPath" help:"Write nothing unless this exists, as proof that the directory is mounted. A relative path starts at path."`
	LivenessMode    string `yaml:"livenessCheckMode" default:"READ" help:"READ, or WRITE for a file that must be made or touched."`
}

// Validate never repeats the URL or the key, which may be secret.
func (c HTTPConfig) Validate() error {
	u, err := url.Parse(c.URL)
	switch {
	case err == nil && u.User != nil:
		return errors.New("forwardUrl must not hold a user or password: use apiKey or tlsCert")
	case !outbound.IsWebURL(c.URL):
		return errors.New("forwardUrl must be an http or https URL, such as https://stroom.example/stroom/datafeeddirect")
	case !httpguts.ValidHeaderFieldValue(strings.TrimSpace(c.APIKey)):
		return errors.New("apiKey must be one line of text")
	case u.Scheme == "http" && c.Client.UsesTLS():
		return errors.New("forwardUrl must begin with https when tlsCert, tlsCa or tlsServerName is set")
	case c.LivenessURL != "" && !outbound.IsWebURL(c.LivenessURL):
		return errors.New("livenessCheckUrl must be an http or https URL, without a password")
	}
	return cmp.Or(c.Client.Validate(), CheckHeaders("forwardHeadersAdditionalAllowSet", c.ExtraHeaders))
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
	if mode := strings.ToUpper(c.LivenessMode); mode != "" && mode != "READ" && mode != "WRITE" {
		return errors.New("livenessCheckMode must be READ or WRITE")
	}
	return checkTemplate(c.SubPathTemplate)
}
