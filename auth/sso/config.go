package sso

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"feedgate/internal/units"
)

// Config is security.oauth2.provider.
type Config struct {
	ProviderType       string         `yaml:"providerType" help:"BUILT_IN_OAUTH keeps the built-in server on beside any SSO provider. SSO turns it off."`
	Name               string         `yaml:"name" help:"The provider's name, for login pages."`
	ClientID           string         `yaml:"clientId" help:"The client that the provider knows this cluster's login page as."`
	Audience           string         `yaml:"audience" help:"If set, a token's aud must hold it."`
	ValidateIssuer     bool           `yaml:"validateIssuer" help:"Require a token's iss to be issuer-uri. The signature is checked either way."`
	ValidateClientID   bool           `yaml:"validateClientId" help:"Require a token's azp, client_id or cid to be clientId."`
	UsernameClaim      string         `yaml:"usernameClaim" help:"The claim that names the user. Empty means sub, or userInfo.usernameKey. Choose one that users cannot edit."`
	UsernamePrefix     string         `yaml:"usernamePrefix" help:"Put before an SSO user's name, to keep it apart from local names."`
	UserInfo           UserInfo       `yaml:"userInfo" help:"Asking the provider for the user's name."`
	Groups             []Group        `yaml:"groups" help:"The authorities of the provider's groups."`
	GroupsClaim        string         `yaml:"groupsClaim" help:"The claim, or dotted path, that lists the user's groups."`
	PermissionsClaim   string         `yaml:"permissionsClaim" help:"A claim, or dotted path, whose items are authorities."`
	DefaultAuthorities []string       `yaml:"defaultAuthorities" help:"Authorities of every user of the provider."`
	ConfigURL          string         `yaml:"configUrl" help:"The discovery document, if it is not under issuer-uri."`
	JWKSURL            string         `yaml:"jwksUrl" help:"The provider's keys, if they are not where the discovery document says."`
	LogoutURL          string         `yaml:"logoutUrl" help:"Where a login page sends the browser to log out."`
	KeyRefresh         units.Duration `yaml:"keyRefresh" help:"How often the provider's keys are fetched. A key that it withdraws works until then."`
	SenderWait         units.Duration `yaml:"senderWait" default:"no wait" help:"How long a sender may wait for a new key or for userInfo. After that it gets 503, and its next try has the answer."`
	OAuthServer        string         `yaml:"oauthServer" help:"Only passed on by /api/v0/authInfo."`
	GetTokenEndpoint   string         `yaml:"getTokenEndpoint" help:"Only passed on by /api/v0/authInfo."`
	CheckTokenEndpoint string         `yaml:"checkTokenEndpoint" help:"Accepted for TimeBase's sake. /oauth/check and /oauth/check_token are always served."`
}

// UserInfo is security.oauth2.provider.userInfo.
type UserInfo struct {
	Enable      bool     `yaml:"enable" help:"Ask the provider for the name of a user whose token lacks usernameClaim."`
	UserInfoURL string   `yaml:"userInfoUrl" help:"The endpoint, if it is not the one in the discovery document."`
	UsernameKey []string `yaml:"usernameKey" help:"The path to the name in the provider's reply. Choose one that users cannot edit."`
}

// Group gives authorities to the users in one of the provider's groups.
type Group struct {
	Name        string   `yaml:"name" help:"The group, as the token spells it."`
	Authorities []string `yaml:"authorities" help:"Such as TB_ALLOW_READ and TB_ALLOW_WRITE."`
}

// The values of providerType.
const (
	TypeBuiltIn = "BUILT_IN_OAUTH"
	TypeSSO     = "SSO"
)

// DefaultConfig checks the issuer, and names users by sub.
func DefaultConfig() Config {
	return Config{
		ProviderType: TypeBuiltIn, ValidateIssuer: true, UsernamePrefix: "sso:", GroupsClaim: "groups",
		UserInfo: UserInfo{UsernameKey: []string{"sub"}}, KeyRefresh: units.Duration(5 * time.Minute),
	}
}

// Exclusive reports whether SSO takes the place of the built-in server.
func (c Config) Exclusive() bool { return strings.EqualFold(c.ProviderType, TypeSSO) }

// editableNames are the claims that providers commonly let users choose for themselves, in lower case and without
// separators.
const editableNames = " name nickname nick preferredusername displayname fullname givenname familyname middlename " +
	"firstname lastname email mail emailaddress phonenumber profile website "

// nameWarnings names the settings by which a user could take another's name.
func (c Config) nameWarnings() (warnings []string) {
	check := func(setting string, path ...string) {
		last := strings.ToLower(strings.NewReplacer("_", "", "-", "").Replace(path[len(path)-1]))
		if strings.Contains(editableNames, " "+last+" ") || slices.Contains(path, "user_metadata") {
			warnings = append(warnings, fmt.Sprintf("security.oauth2.provider.%s is %s, which users can often edit, "+
				"and so take another's authorities; use sub unless the provider fixes it", setting, strings.Join(path, ".")))
		}
	}
	if check("usernameClaim", c.UsernameClaim); c.UserInfo.Enable {
		check("userInfo.usernameKey", c.UserInfo.UsernameKey...)
	}
	return warnings
}

// IssuerSetting is where the provider's address is set.
const IssuerSetting = "spring.security.oauth2.resourceserver.jwt.issuer-uri"

// Validate names each setting that is wrong. issuer is "" if there is no provider.
func (c Config) Validate(issuer string) error {
	const section = "security.oauth2.provider."
	var faults []error
	need := func(ok bool, format string, args ...any) {
		if !ok {
			faults = append(faults, fmt.Errorf(format, args...))
		}
	}
	need(c.Exclusive() || strings.EqualFold(c.ProviderType, TypeBuiltIn), section+"providerType must be BUILT_IN_OAUTH or SSO")
	need(!c.Exclusive() || issuer != "", section+"providerType is SSO, which needs "+IssuerSetting)
	need(!c.ValidateClientID || c.ClientID != "", section+"validateClientId needs clientId")
	need(c.KeyRefresh.Std() >= time.Second, section+"keyRefresh must be at least 1s")
	need(c.SenderWait.Std() <= fetchTimeout, section+"senderWait must be at most %s", fetchTimeout)
	need(!c.UserInfo.Enable || len(c.UserInfo.UsernameKey) > 0, section+"userInfo.usernameKey must not be empty")
	for _, setting := range [][2]string{
		{IssuerSetting, issuer}, {section + "configUrl", c.ConfigURL}, {section + "jwksUrl", c.JWKSURL},
		{section + "logoutUrl", c.LogoutURL}, {section + "userInfo.userInfoUrl", c.UserInfo.UserInfoURL},
	} {
		need(setting[1] == "" || isWebURL(setting[1]), "%s must be an https:// or http:// URL, without a password", setting[0])
	}
	for i, group := range c.Groups {
		need(group.Name != "", section+"groups[%d].name must not be empty", i+1)
	}
	return errors.Join(faults...)
}

func isWebURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && (u.Scheme == "https" || u.Scheme == "http") && u.Host != "" && u.User == nil
}

// inTheClear reports whether a URL crosses a network without TLS.
func inTheClear(text string) bool {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" {
		return false
	}
	address, _ := netip.ParseAddr(u.Hostname())
	return u.Hostname() != "localhost" && !address.IsLoopback()
}
