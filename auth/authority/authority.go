// Package authority decides what a principal may do, whichever scheme proved it.
//
// A credential that has authorities needs the one for the action. With receive.authorizer set to authority, a
// permission file must grant the action as well.
package authority

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"

	"feedgate/auth"
	"feedgate/internal/meta"
	"feedgate/store/identity"
)

// The actions.
const (
	Get     = identity.ActionGet
	Put     = identity.ActionPut
	Refresh = identity.ActionRefresh
)

// codeRefused is Stroom's code for a refusal by policy.
const codeRefused = 113

// Options are what an Authorizer needs.
type Options struct {
	// Enforce is true if the permission files apply.
	Enforce bool
	View    func() *identity.View
	// OutsidePrefix starts the names of SSO users. No other scheme's user gets what is granted to such a name.
	OutsidePrefix string
}

// Authorizer answers from this node's memory. It is safe for concurrent use.
type Authorizer struct{ options Options }

// New returns an Authorizer.
func New(o Options) *Authorizer { return &Authorizer{o} }

// Allow returns nil if p may do action to an entity, which is a feed or a topic, and otherwise a 403 *auth.Refusal.
// system is "" for the default system.
func (a *Authorizer) Allow(p *auth.Principal, action, system, entity string) error {
	_, err := a.Explain(p, action, system, entity)
	return err
}

// Explain is Allow, and also says what allows the action.
func (a *Authorizer) Explain(p *auth.Principal, action, system, entity string) (grantedBy string, err error) {
	if err := checkAuthority(p, action); err != nil {
		return "", err
	}
	if !a.options.Enforce {
		return "receive.authorizer is none", nil
	}
	access := identity.Access{Action: action, System: cmp.Or(system, identity.Any), Entity: entity}
	if source := a.options.View().Grant(a.subject(p), access); source != "" {
		return source, nil
	}
	where := "the default system"
	if access.System != identity.Any {
		where = fmt.Sprintf("the system %+.100q", system)
	}
	return "", forbidden("no permission lets the user %q %s %+.255q in %s; an operator can grant it in authority.json",
		cmp.Or(p.User, identity.Nobody), action, entity, where)
}

// subject is p's name in permissions. An owner or a certificate that has taken a reserved name gets only what
// everyone gets.
func (a *Authorizer) subject(p *auth.Principal) string {
	prefix := a.options.OutsidePrefix
	switch {
	case p.Scheme == "" && p.User == "":
		return identity.Nobody
	case p.User == identity.Nobody, prefix != "" && p.Scheme != auth.SchemeToken && strings.HasPrefix(p.User, prefix),
		strings.HasPrefix(p.User, auth.StroomUserPrefix) && (p.Terms == nil || p.Terms.Subject == ""):
		return identity.Any
	}
	return p.User
}

// MaySend refuses a principal that Item would refuse whatever the item. It suits receive.Options.MaySend.
func (a *Authorizer) MaySend(p *auth.Principal) error {
	if err := checkAuthority(p, Put); err != nil || !a.options.Enforce || a.options.View().GrantsAny(a.subject(p), Put) {
		return err
	}
	return forbidden("no permission lets the user %q put anything; an operator can grant it in authority.json", cmp.Or(p.User, identity.Nobody))
}

func checkAuthority(p *auth.Principal, action string) error {
	needed := auth.AuthorityWrite
	if action == Get {
		needed = auth.AuthorityRead
	}
	if p.Terms != nil && p.Terms.Limited && !p.Has(needed) {
		return forbidden("the user %q lacks the authority %s", p.User, needed)
	}
	return nil
}

// Item decides whether p may send an item with this meta. It suits receive.Options.Authorize.
func (a *Authorizer) Item(p *auth.Principal, item meta.Map) error {
	if !a.options.Enforce {
		return a.Allow(p, Put, "", "")
	}
	system, feed := item.Get("System"), item.Get("Feed")
	if err := a.Allow(p, Put, system, feed); err != nil {
		return err
	}
	// A destination may read "yes" or "1" as true, so only a plain false is not a refresh.
	if refresh := item.Get("Refresh"); refresh != "" && !strings.EqualFold(refresh, "false") {
		return a.Allow(p, Refresh, system, feed)
	}
	return nil
}

func forbidden(format string, args ...any) error {
	return &auth.Refusal{HTTPStatus: http.StatusForbidden, StroomCode: codeRefused, Reason: fmt.Sprintf(format, args...)}
}
