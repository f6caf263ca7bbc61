package node

import (
	"net/http"

	"feedgate/admin/console"
)

// console returns the web console, with the ways to sign in that are on.
func (n *node) console() http.Handler {
	o := console.Options{AnyIssuer: !n.config.Schemes.Security.OAuth2.Provider.ValidateIssuer, Client: n.gate.Client, Logger: n.logger}
	if n.schemes.oauth != nil {
		o.Passwords = n.schemes.oauth
	}
	if n.schemes.sso != nil {
		o.SSO = n.schemes.sso
	}
	return console.New(o)
}
