package node

import (
	"feedgate/receive/auth/authority"
	"feedgate/store/identity"
)

type schemes struct {
	authorizer *authority.Authorizer
}

// openSchemes adds the other ways to authenticate, their routes, and the authorizer.
func (n *node) openSchemes() error {
	n.schemes.authorizer = authority.New(authority.Options{Enforce: n.config.Receive.Authorization.Enforced(), View: n.store.View})
	n.authorize = n.schemes.authorizer.Item
	return nil
}

// schemeWarnings lists what is amiss between the files and the settings.
func (n *node) schemeWarnings() (warnings []string) {
	view := n.store.View()
	for _, clash := range view.Clashes() {
		warnings = append(warnings, clash.String())
	}
	for file := range view.Files() {
		if file.Kind == identity.KindPermissions && !n.config.Receive.Authorization.Enforced() {
			warnings = append(warnings, file.Name+" has no effect; set receive.authorizer to authority")
		}
	}
	return warnings
}
