package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"feedgate/auth/oauth"
	"feedgate/auth/sso"
	"feedgate/auth/timebase"
	"feedgate/internal/outbound"
	"feedgate/internal/units"
	"feedgate/store/identity"
)

// Schemes holds the sections of the other ways to authenticate, under the names that TimeBase gives them.
type Schemes struct {
	Security Security `yaml:"security" help:"TimeBase's users, API keys, OAuth2 server and SSO, and Stroom-Proxy's OpenID client."`
	Spring   struct {
		Security struct {
			OAuth2 struct {
				ResourceServer struct {
					JWT struct {
						IssuerURI string `yaml:"issuer-uri" help:"The address of an OpenID Connect provider. Setting it turns SSO on."`
					} `yaml:"jwt" help:"Its tokens."`
				} `yaml:"resourceserver" help:"The side that accepts tokens."`
			} `yaml:"oauth2" help:"OAuth2."`
		} `yaml:"security" help:"Security."`
	} `yaml:"spring" help:"Where TimeBase keeps the SSO provider's address."`
}

// Issuer returns the SSO provider's address, or "".
func (s Schemes) Issuer() string { return s.Spring.Security.OAuth2.ResourceServer.JWT.IssuerURI }

// Security is TimeBase's security section.
type Security struct {
	OAuth2 struct {
		Server   oauth.Config `yaml:",inline"`
		Users    []User       `yaml:"users" help:"Users, in addition to those in the identities directory."`
		Provider sso.Config   `yaml:"provider" help:"The SSO provider."`
	} `yaml:"oauth2" help:"The built-in OAuth2 server, and SSO."`
	APIKeys struct {
		Sessions timebase.SessionConfig `yaml:"sessions" help:"The session flow."`
	} `yaml:"api-keys" help:"How API keys are used."`
	APIKeysProvider struct {
		APIKeys []APIKey `yaml:"api-keys" help:"API keys, in addition to those in the identities directory."`
	} `yaml:"api-keys-provider" help:"API keys in the settings."`
	Authorization struct {
		Source     string `yaml:"source" help:"CONFIG or FILE. Both the settings and the identities directory are read regardless."`
		FileSource struct {
			Path string `yaml:"path" help:"Must be empty: the file belongs in the identities directory."`
		} `yaml:"file-source" help:"Where TimeBase reads its file."`
	} `yaml:"authorization" help:"Accepted for TimeBase's sake."`
	Authentication Authentication `yaml:"authentication" help:"Stroom-Proxy's part of this section."`
}

// User is an entry of tbwg.users.json, in the settings.
type User struct {
	Username    string   `yaml:"username" help:"The user's name."`
	Password    string   `yaml:"password" secret:"true" help:"A hash from feedgate password. Empty for a user of SSO or of API keys only."`
	Authorities []string `yaml:"authorities" help:"Such as TB_ALLOW_READ and TB_ALLOW_WRITE."`
}

// APIKey is an entry of tbwg.users.json, in the settings.
type APIKey struct {
	Name        string   `yaml:"name" help:"What a client sends as X-Deltix-ApiKey or api_key_id."`
	Key         string   `yaml:"key" secret:"true" help:"The secret that signs requests, or the RSA public key that opens sessions."`
	User        string   `yaml:"user" help:"The user that the key acts as."`
	Authorities []string `yaml:"authorities" help:"If given, these replace the user's."`
}

// SettingsFile names the users and keys of the settings, in logs. No file in the directory can have this name.
const SettingsFile = "the settings"

// Users returns the users and keys of the settings as if they were a file, or nil if there are none.
func (s Security) Users() (*identity.File, error) {
	users, keys := s.OAuth2.Users, s.APIKeysProvider.APIKeys
	if len(users)+len(keys) == 0 {
		return nil, nil
	}
	var file *identity.File
	data, err := json.Marshal(map[string]any{"users": users, "apiKeys": keys}) // names match in any case
	if err == nil {
		file, err = identity.Parse(SettingsFile, data, identity.Options{})
	}
	for i := 0; err == nil && i < len(file.Problems); i++ {
		if file.Problems[i].Skipped {
			err = fmt.Errorf("entry %d: %s", file.Problems[i].Position, file.Problems[i].Cause)
		}
	}
	if err != nil {
		cause := strings.NewReplacer(" (line 1)", "", "line 1: ", "").Replace(err.Error())
		return nil, fmt.Errorf("security.oauth2.users and security.api-keys-provider.api-keys, counted in that order: %s", cause)
	}
	return file, nil
}

// Authorization is the part of the receive section that the data hub adds.
type Authorization struct {
	Authorizer string  `yaml:"authorizer" help:"none, or authority to deny whatever authority.json does not grant."`
	ClockSkew  Seconds `yaml:"clockSkew" help:"How far the clock of a JWT's or SSO token's issuer may be off, in seconds or with a unit."`
}

// Enforced reports whether the permission files apply.
func (a Authorization) Enforced() bool { return strings.EqualFold(a.Authorizer, "authority") }

// Seconds is a duration that may be written as a bare number, as the data hub does.
type Seconds struct{ units.Duration }

// UnmarshalText reads 60 as 60s.
func (s *Seconds) UnmarshalText(text []byte) error {
	if _, err := strconv.Atoi(string(text)); err == nil {
		text = []byte(string(text) + "s")
	}
	return s.Duration.UnmarshalText(text)
}

func defaultSchemes() (s Schemes) {
	s.Security.OAuth2.Server, s.Security.OAuth2.Provider = oauth.DefaultConfig(), sso.DefaultConfig()
	s.Security.APIKeys.Sessions = timebase.DefaultSessionConfig()
	s.Security.Authentication.OpenID = outbound.DefaultOpenID()
	return s
}

func defaultAuthorization() Authorization {
	return Authorization{Authorizer: "none", ClockSkew: Seconds{units.Duration(time.Minute)}}
}

func (c Config) validateSchemes() error {
	s, a := c.Schemes.Security, c.Receive.Authorization
	_, err := s.Users()
	faults := []error{err, s.OAuth2.Server.Validate(), s.OAuth2.Provider.Validate(c.Schemes.Issuer()), s.APIKeys.Sessions.Validate()}
	need := func(ok bool, message string) {
		if !ok {
			faults = append(faults, errors.New(message))
		}
	}
	source := strings.ToUpper(s.Authorization.Source)
	need(a.Enforced() || strings.EqualFold(a.Authorizer, "none"), "receive.authorizer must be none or authority")
	need(0 <= a.ClockSkew.Std() && a.ClockSkew.Std() <= 24*time.Hour, "receive.clockSkew must be from 0 to 24h")
	need(source == "" || source == "CONFIG" || source == "FILE", "security.authorization.source must be CONFIG or FILE")
	need(s.Authorization.FileSource.Path == "",
		"security.authorization.file-source.path is not read; put that file in the identities directory, and remove the setting")
	need(c.Schemes.Issuer() != "" || c.Downstream.On() || !c.Receive.Auth.AsksForToken(),
		"receive.enabledAuthenticationTypes lists TOKEN, which needs downstreamHost or "+sso.IssuerSetting+"; set one or remove TOKEN")
	return errors.Join(faults...)
}

// digestSchemes adds the settings that should be the same on every node. The digest is shown to operators, so an API
// key's secret, which may be weak, stays out of it.
func (c Config) digestSchemes(w io.Writer) {
	s := c.Schemes
	s.Security.APIKeysProvider.APIKeys = nil
	if info := &s.Security.OAuth2.Provider.UserInfo; !info.Enable && slices.Equal(info.UsernameKey, []string{"sub"}) {
		info.UsernameKey = []string{"name"} // it has no effect, and this is the default that the first release sums up
	}
	type security struct{ OAuth2, APIKeys, APIKeysProvider, Authorization any } // as the first release prints it
	fmt.Fprintln(w, c.Receive.Authorization.Enforced(), c.Receive.Authorization.ClockSkew, struct{ Security, Spring any }{
		security{s.Security.OAuth2, s.Security.APIKeys, s.Security.APIKeysProvider, s.Security.Authorization}, s.Spring,
	})
	for _, key := range c.Schemes.Security.APIKeysProvider.APIKeys {
		fmt.Fprintln(w, key.Name, key.User, key.Authorities)
	}
}
