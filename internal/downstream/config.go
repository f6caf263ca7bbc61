// Package downstream calls the Stroom, or the proxy before it, that decides about feeds and API keys.
package downstream

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"feedgate/internal/outbound"
	"feedgate/internal/units"
)

// Config is the downstreamHost section.
type Config struct {
	Enabled    bool            `yaml:"enabled" help:"false is the same as leaving hostname out."`
	Scheme     string          `yaml:"scheme" help:"https or http."`
	Hostname   string          `yaml:"hostname" help:"The Stroom, Stroom-Proxy or feedgate to ask. Setting it turns feed status checks on."`
	Port       uint16          `yaml:"port" default:"that of the scheme" help:"Its port."`
	PathPrefix string          `yaml:"pathPrefix" help:"Put before each path."`
	APIKey     string          `yaml:"apiKey" secret:"true" help:"Sent as a bearer token. Without it, a token from security.authentication.openId is, if that is set."`
	Client     outbound.Config `yaml:",inline"`
	Timeout    units.Duration  `yaml:"timeout" help:"The longest that a call may take."`
	SenderWait units.Duration  `yaml:"senderWait" help:"The longest that a sender waits for answers that this node lacks. The call goes on without it."`

	KeyURL          string         `yaml:"apiKeyVerificationUrl" default:"/api/apikey/v2/verifyApiKey" help:"Where Stroom's API keys are verified: a URL, or a path on this host."`
	MaxCachedAge    units.Duration `yaml:"maxCachedKeyAge" help:"How long a verified key is accepted before Stroom is asked again, and so how long a key that Stroom has revoked may still work."`
	MaxPersistedAge units.Duration `yaml:"maxPersistedKeyAge" help:"How long a verified key is accepted while Stroom cannot be asked."`
	RestAfterFault  units.Duration `yaml:"noFetchIntervalAfterFailure" help:"How long no key is asked about after a call that got no answer."`
}

// DefaultConfig has no host.
func DefaultConfig() Config {
	return Config{
		Enabled: true, Scheme: "https", Timeout: units.Duration(10 * time.Second), SenderWait: units.Duration(2 * time.Second),
		MaxCachedAge: units.Duration(10 * time.Minute), MaxPersistedAge: units.Duration(30 * 24 * time.Hour), RestAfterFault: units.Duration(30 * time.Second),
	}
}

// On reports whether there is a host to ask.
func (c Config) On() bool { return c.Enabled && c.Hostname != "" }

// Resolve returns the URL for a setting that is a URL, a path, or "" for the usual path. With no host it is the setting.
func (c Config) Resolve(setting, usual string) string {
	path := cmp.Or(setting, usual)
	if !c.On() || !strings.HasPrefix(path, "/") {
		return setting
	}
	host := strings.Trim(c.Hostname, "[]")
	if c.Port != 0 {
		host = net.JoinHostPort(host, strconv.Itoa(int(c.Port)))
	} else if strings.Count(host, ":") > 1 {
		host = "[" + host + "]"
	}
	return strings.ToLower(c.Scheme) + "://" + host + strings.TrimSuffix("/"+strings.Trim(c.PathPrefix, "/"), "/") + path
}

// CheckURL says what is wrong with a setting for Resolve.
func (c Config) CheckURL(name, setting string) error {
	if c.On() && !outbound.IsWebURL(c.Resolve(setting, "/")) {
		return fmt.Errorf("%s must be an http or https URL without a password, or a path that begins with /", name)
	}
	return nil
}

// Validate names the first setting that is wrong.
func (c Config) Validate() error {
	switch {
	case !c.Enabled:
		return nil
	case !c.On() && (c.APIKey != "" || c.Port != 0):
		return errors.New("downstreamHost.hostname must be set, or downstreamHost.enabled must be false")
	case !c.On():
		return nil
	case strings.ContainsAny(c.Hostname, "/@?# ") || !outbound.IsWebURL(c.Resolve("", "/")):
		return errors.New("downstreamHost must have the scheme http or https, and a hostname without a scheme, port or path")
	case !httpguts.ValidHeaderFieldValue(c.APIKey):
		return errors.New("downstreamHost.apiKey must be one line of text")
	case c.Timeout <= 0 || c.SenderWait <= 0 || c.SenderWait.Std() > 10*time.Second:
		return errors.New("downstreamHost.timeout and senderWait must be above zero, and senderWait at most 10s")
	}
	if err := c.Client.Validate(); err != nil {
		return fmt.Errorf("downstreamHost.%w", err)
	}
	return c.CheckURL("downstreamHost.apiKeyVerificationUrl", c.KeyURL)
}
