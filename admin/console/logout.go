package console

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"
)

type ssoLogout struct {
	IDToken     string `json:"idToken"`
	RedirectURI string `json:"redirectUri"`
}

type logoutPage struct {
	URL string `json:"url,omitempty"` // absent if the provider has none
}

// logout returns the provider's logout page, with the way back under the name that the provider reads. Parameters that
// the logoutUrl setting already has are kept.
func (s *ssoSignIn) logout(_ *http.Request, given ssoLogout) (logoutPage, error) {
	login, err := s.provider.Login()
	endpoint := cmp.Or(login.LogoutURL, login.EndSessionEndpoint)
	if endpoint == "" {
		return logoutPage{}, err
	}
	page, err := url.Parse(endpoint)
	if err != nil {
		return logoutPage{}, err
	}
	query := page.Query()
	add := func(name, value string) {
		if !query.Has(name) && value != "" {
			query.Set(name, value)
		}
	}
	add("client_id", login.ClientID)
	switch name := strings.ToLower(login.Name); {
	case name == "auth0" && login.LogoutURL != "":
		add("returnTo", given.RedirectURI)
	case name == "cognito":
		add("logout_uri", given.RedirectURI)
	default:
		add("id_token_hint", given.IDToken)
		add("post_logout_redirect_uri", given.RedirectURI)
	}
	page.RawQuery = query.Encode()
	return logoutPage{page.String()}, nil
}
