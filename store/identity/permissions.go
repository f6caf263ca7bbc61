package identity

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"feedgate/internal/release"
	"feedgate/store/identity/jsondoc"
)

// KindPermissions is the File.Kind of authority.json and its like.
const KindPermissions = "permissions"

// The actions that a permission may grant.
const (
	ActionGet     = "get"
	ActionPut     = "put"
	ActionRefresh = "refresh"
)

const (
	grantsBySubject index = "a file's permissions by user or group"
	groupsByMember  index = "group by member"
)

type permission struct {
	actions            []string
	system             string
	subjects, entities map[string]bool
	source             string
}

// grants are one file's permissions, indexed both ways so that neither many users nor many feeds make a look-up long.
type grants struct {
	bySubject, byEntity map[string][]*permission
	groups              map[string]bool
}

func permissionsKind() kind {
	return kind{
		name:    KindPermissions,
		sign:    `"permissions"`,
		matches: func(s source) bool { return s.json.Has("permissions") },
		parse:   parsePermissions,
	}
}

func parsePermissions(s source, b *builder) error {
	var groups, permissions jsondoc.Value
	if err := s.json.Bind(jsondoc.Fields{"groups": &groups, "permissions": &permissions}, b.warnUnknown(0)); err != nil {
		return err
	}
	if permissions.Missing() {
		return fmt.Errorf("line %d: the list of permissions is null; write [] for none", permissions.Line())
	}
	g := &grants{map[string][]*permission{}, map[string][]*permission{}, map[string]bool{}}
	if err := g.parseGroups(groups, b); err != nil {
		return err
	}
	position := 0
	for item := range permissions.Items() {
		position++
		p, entry, err := parsePermission(item, position, b)
		if err != nil {
			b.reject(position, item.Line(), err)
			continue
		}
		p.source = b.source(position)
		g.add(p, b)
		b.list(entry)
	}
	return nil
}

func (g *grants) add(p *permission, b *builder) {
	for subject := range p.subjects {
		if g.bySubject[subject] == nil {
			b.put(grantsBySubject, subject, g)
		}
		g.bySubject[subject] = append(g.bySubject[subject], p)
	}
	for entity := range p.entities {
		g.byEntity[entity] = append(g.byEntity[entity], p)
	}
}

func (g *grants) parseGroups(groups jsondoc.Value, b *builder) error {
	if !groups.Missing() && !groups.IsObject() {
		return fmt.Errorf(`line %d: groups must be an object such as {"readers": ["bill"]}`, groups.Line())
	}
	for group := range groups.Members() {
		g.groups[group] = true
	}
	for group, list := range groups.Members() {
		b.warnOfComma(0, list)
		members, err := names(list, "a group")
		if err == nil && CheckUser(group) != nil {
			err = fmt.Errorf("a group cannot be named %s", jsondoc.Quote(group))
		}
		if err != nil {
			b.skip(0, list.Line(), "the group "+jsondoc.Quote(group)+" has no members: "+err.Error())
			continue
		}
		b.file.Groups = append(b.file.Groups, fmt.Sprintf("%q: %q", group, members))
		for _, member := range members {
			if g.groups[member] || member == Any {
				b.warn(0, list.Line(), "the member "+jsondoc.Quote(member)+" is ignored: a group holds users, not groups or *")
			} else {
				b.put(groupsByMember, member, group)
			}
		}
	}
	return nil
}

// parsePermission refuses an unknown field, which may have been meant to narrow the grant.
func parsePermission(item jsondoc.Value, position int, b *builder) (p *permission, entry listed, err error) {
	var action, user, system, entity jsondoc.Value
	var unknown error
	err = item.Bind(jsondoc.Fields{"action": &action, "user": &user, "system": &system, "entity": &entity}, func(name string, _ jsondoc.Value) {
		unknown = fmt.Errorf("the field %s is unknown; a permission has action, user, system and entity", jsondoc.Quote(name))
	})
	actions, actionErr := b.words(action, "action")
	users, userErr := names(user, "user")
	entities, entityErr := b.words(entity, "entity")
	systemName, single := system.Text()
	for _, err := range []error{err, unknown, actionErr, userErr, entityErr} {
		if err != nil {
			return nil, entry, err
		}
	}
	switch {
	case action.Missing() || user.Missing() || entity.Missing():
		return nil, entry, errors.New(`it needs action, user and entity; write "*" for all, and "null" in quotes for a sender with no credential`)
	case !single:
		return nil, entry, errors.New("system must be one name; write a permission for each system")
	case systemName == "":
		systemName = Any
	}
	for i, a := range actions {
		if actions[i] = strings.ToLower(a); actions[i] != a {
			b.file.Needs = release.Second // the first release would skip the entry
		}
		if !slices.Contains([]string{ActionGet, ActionPut, ActionRefresh, Any}, actions[i]) {
			return nil, entry, fmt.Errorf("the action %s is unknown; use get, put, refresh or *", jsondoc.Quote(a))
		}
	}
	b.warnOfComma(position, user)
	entry = listed{Position: position, Line: item.Line(), Type: "PERMISSION", Owner: strings.Join(users, ", "), Terms: fmt.Sprintf("may %s %q", strings.Join(actions, ", "), entities)}
	if systemName != Any {
		entry.Terms += fmt.Sprintf(" in the system %q", systemName)
	}
	return &permission{actions: actions, system: systemName, subjects: setOf(users), entities: setOf(entities)}, entry, nil
}

func setOf(list []string) map[string]bool {
	set := make(map[string]bool, len(list))
	for _, name := range list {
		set[name] = true
	}
	return set
}

// Access is something that a user wants to do. System is Any for the default system.
type Access struct{ Action, System, Entity string }

// Grant returns the file and entry that let a user do something, or "". The user Nobody is not covered by Any.
//
// A name stands for a user unless the permission's own file has a group of that name. Were it any file, deleting the
// one with the group would hand the permission to a user who had none.
func (v *View) Grant(user string, a Access) string {
	return v.firstGrant(user, func(subject string, isUser bool) string { return v.grantTo(subject, isUser, a) })
}

// GrantsAny reports whether a user may do an action to anything at all.
func (v *View) GrantsAny(user, action string) bool {
	return v.firstGrant(user, func(subject string, isUser bool) string {
		for _, g := range lookup([]*grants(nil), v, grantsBySubject, subject) {
			for _, p := range g.bySubject[subject] {
				if (!isUser || !g.groups[subject]) && len(p.entities) > 0 && p.covers(action) {
					return p.source
				}
			}
		}
		return ""
	}) != ""
}

// firstGrant asks about each subject that stands for a user, until one has a grant.
func (v *View) firstGrant(user string, grantTo func(subject string, isUser bool) string) string {
	if source := grantTo(user, true); source != "" {
		return source
	}
	var buffer [8]string
	for _, group := range lookup(buffer[:0], v, groupsByMember, user) {
		if source := grantTo(group, false); source != "" {
			return source
		}
	}
	if user == Nobody {
		return ""
	}
	return grantTo(Any, false)
}

func (v *View) grantTo(subject string, isUser bool, a Access) string {
	var buffer [8]*grants
	for _, g := range lookup(buffer[:0], v, grantsBySubject, subject) {
		if isUser && g.groups[subject] {
			continue
		}
		candidates := [2][]*permission{g.byEntity[a.Entity], g.byEntity[Any]}
		if own := g.bySubject[subject]; len(own) < len(candidates[0])+len(candidates[1]) {
			candidates = [2][]*permission{own}
		}
		for _, list := range candidates {
			for _, p := range list {
				if p.allows(subject, a) {
					return p.source
				}
			}
		}
	}
	return ""
}

func (p *permission) allows(subject string, a Access) bool {
	return p.system == a.System && p.subjects[subject] && (p.entities[a.Entity] || p.entities[Any]) && p.covers(a.Action)
}

func (p *permission) covers(action string) bool {
	return slices.Contains(p.actions, action) || slices.Contains(p.actions, Any)
}
