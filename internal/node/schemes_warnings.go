package node

import (
	"context"
	"fmt"
	"slices"
	"time"

	"feedgate/receive/auth"
	"feedgate/receive/auth/sso"
	"feedgate/store/identity"
)

const (
	maxSchemeWarnings = 100
	watchSchemesEvery = time.Second
)

// schemeWarnings lists what is amiss between the files, the settings and the SSO provider.
func (n *node) schemeWarnings() []string {
	return append(n.fileWarnings(n.schemes.view()), n.providerWarnings()...)
}

func (n *node) fileWarnings(view *identity.View) (warnings []string) {
	c := n.config.Receive
	unused := map[string]string{} // by kind of file, what would put it to use
	if !c.Authorization.Enforced() {
		unused[identity.KindPermissions] = "set receive.authorizer to authority"
	}
	for kind, scheme := range map[string]string{identity.KindPasswords: auth.SchemeBasic, identity.KindPublicKey: auth.SchemeJWT} {
		if !c.Auth.Enabled(scheme) {
			unused[kind] = "add " + scheme + " to receive.enabledAuthenticationTypes"
		}
	}
	permissions := false
	for file := range view.Files() {
		permissions = permissions || file.Kind == identity.KindPermissions
		if remedy := unused[file.Kind]; remedy != "" {
			warnings = append(warnings, file.Name+" has no effect; "+remedy)
		}
	}
	if c.Authorization.Enforced() && !permissions {
		warnings = append(warnings, "receive.authorizer is authority and there is no permission file, so everything is denied; add authority.json")
	}
	for _, clash := range view.Clashes() {
		warnings = append(warnings, clash.String())
	}
	if warnings = append(warnings, view.OrphanKeys()...); len(warnings) > maxSchemeWarnings {
		return append(warnings[:maxSchemeWarnings], fmt.Sprintf("there are %d more warnings about credentials", len(warnings)-maxSchemeWarnings))
	}
	return warnings
}

func (n *node) providerWarnings() []string {
	switch {
	case n.schemes.sso != nil:
		return n.schemes.sso.Warnings()
	case n.config.Schemes.Issuer() != "":
		return []string{sso.IssuerSetting + " has no effect; add TOKEN to receive.enabledAuthenticationTypes"}
	}
	return nil
}

// watchSchemes logs each warning when it first appears, and forgets revoked passwords.
func (n *node) watchSchemes(ctx context.Context) error {
	var seen *identity.View
	var files, logged []string
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(watchSchemesEvery):
		}
		if view := n.schemes.view(); view != seen && n.cluster.Ready() == nil {
			n.schemes.passwords.Sweep()
			seen, files = view, n.fileWarnings(view)
		}
		warnings := slices.Concat(files, n.providerWarnings())
		for _, warning := range warnings {
			if !slices.Contains(logged, warning) {
				n.logger.Warn("authentication needs attention", "problem", warning)
			}
		}
		logged = warnings
	}
}
