package argo

import (
	"fmt"
	"slices"
	"strings"

	"feedgate/store/identity"
)

// Warnings tells of roles that the role records admit and the ACLs then shut out, because nobody may edit an ACL.
// The records on ARGO's own page do that.
func (c Config) Warnings(view *identity.View) (warnings []string) {
	if !c.PerResourceAuth {
		return nil
	}
	roles, records := rolesAndRecords(view)
	for _, use := range [][2]string{{"topics:publish", "topics:modifyAcl"}, {"subscriptions:pull", "subscriptions:modifyAcl"}} {
		action, edit := use[0], use[1]
		// Without the users, any role that a record names may be held by one.
		if view.ArgoAllows(edit, roles) || !view.HasArgoUsers() && slices.Contains(records, edit) {
			continue
		}
		shutOut := slices.DeleteFunc(slices.Clone(roles), func(role string) bool { return isAdmin(role) || !view.ArgoAllows(action, []string{role}) })
		if len(shutOut) > 0 {
			warnings = append(warnings, fmt.Sprintf("ARGO users with the role %s get 403 for %s: messaging.perResourceAuth needs them on an ACL, "+
				"and nobody may edit one; add a role record for %s, or set messaging.perResourceAuth to false", strings.Join(shutOut, " or "), action, edit))
		}
	}
	return warnings
}

// rolesAndRecords returns ARGO's usual roles with those that users hold, and the actions that have a record.
func rolesAndRecords(view *identity.View) (roles, records []string) {
	roles = slices.Concat(adminRoles(), []string{"member", "publisher", "consumer"})
	for file := range view.Files() {
		if file.Kind != identity.KindArgo {
			continue
		}
		for _, entry := range file.Entries() {
			if entry.Type == "ARGO_ROLES" {
				records = append(records, entry.Owner)
			} else if user := view.ArgoUser(entry.Owner); user != nil {
				roles = append(roles, user.ServiceRoles...)
				for _, held := range user.Projects {
					roles = append(roles, held...)
				}
			}
		}
	}
	slices.Sort(roles)
	return slices.Compact(roles), records
}
