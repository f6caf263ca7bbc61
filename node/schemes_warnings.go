package node

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"feedgate/auth"
	"feedgate/auth/sso"
	"feedgate/store/identity"
)

const (
	maxSchemeWarnings = 100
	watchSchemesEvery = time.Second
)

// warnings lists what is amiss between the files, the settings and the SSO provider.
func (a *authentication) warnings() []string {
	return append(a.fileWarnings(a.view()), a.providerWarnings()...)
}

func (a *authentication) fileWarnings(view *identity.View) (warnings []string) {
	c := a.config.Receive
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

func (a *authentication) providerWarnings() []string {
	switch {
	case a.sso != nil:
		return a.sso.Warnings()
	case a.config.Schemes.Issuer() != "":
		return []string{sso.IssuerSetting + " has no effect; add TOKEN to receive.enabledAuthenticationTypes"}
	}
	return nil
}

// watch logs each warning when it first appears, and forgets revoked passwords.
func (a *authentication) watch(ctx context.Context, logger *slog.Logger) error {
	var seen *identity.View
	var files, logged []string
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(watchSchemesEvery):
		}
		if view := a.view(); view != seen && a.ready() == nil {
			a.passwords.Sweep()
			seen, files = view, a.fileWarnings(view)
		}
		warnings := slices.Concat(files, a.providerWarnings())
		for _, warning := range warnings {
			if !slices.Contains(logged, warning) {
				logger.Warn("authentication needs attention", "problem", warning)
			}
		}
		logged = warnings
	}
}
