package identity

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"feedgate/store/identity/jsondoc"
)

// KindArgo is the File.Kind of ARGO's users and roles.
const KindArgo = "ARGO users and roles"

const (
	argoUsers    index = "ARGO user"
	argoTokens   index = "ARGO token"   // a token's digest to a user's name
	argoProjects index = "ARGO project" // once for each file that names it; "" for each that has a user
	argoRoles    index = "ARGO resource"
)

// shortArgoToken is the length below which a token could be guessed.
const shortArgoToken = 16

var argoProjectName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,128}$`)

// ArgoUser is a user of the ARGO Messaging API. Callers must not modify it.
type ArgoUser struct {
	Name, UUID   string
	Projects     map[string][]string // the roles held in each
	ServiceRoles []string            // held in every project
	Source       string
}

func argoKinds() []kind {
	return []kind{{name: KindArgo, sign: `"users" with "token" or "roles" with "resource"`, matches: holdsArgo, parse: parseArgo}}
}

// holdsArgo also claims a file whose last user or role has been removed.
func holdsArgo(s source) bool {
	var users, roles, projects jsondoc.Value
	_ = s.json.Bind(jsondoc.Fields{"users": &users, "roles": &roles, "projects": &projects}, func(string, jsondoc.Value) {}) // parsing reports a repeat
	empty := roles.IsList() || projects.IsList()
	for sign, list := range map[string]jsondoc.Value{"token": users, "resource": roles} {
		for item := range list.Items() {
			if empty = false; item.Has(sign) {
				return true
			}
		}
	}
	return empty
}

// argoFile is a file that is being read.
type argoFile struct {
	*builder
	projectNames map[string]string // by uuid
	projects     map[string]bool
	tokenHolders map[string]string
}

func parseArgo(s source, b *builder) error {
	var users, roles, projects jsondoc.Value
	if err := s.json.Bind(jsondoc.Fields{"users": &users, "roles": &roles, "projects": &projects}, b.warnUnknown(0)); err != nil {
		return err
	}
	f := argoFile{b, map[string]string{}, map[string]bool{}, map[string]string{}}
	position := 0
	read := func(list jsondoc.Value, add func(jsondoc.Value, int) (listed, error)) {
		for item := range list.Items() {
			position++
			if entry, err := add(item, position); err != nil {
				b.reject(position, item.Line(), err)
			} else {
				entry.Position, entry.Line = position, item.Line()
				b.list(entry)
			}
		}
	}
	read(projects, f.addProject)
	read(users, f.addUser)
	read(roles, f.addRoles)
	for project := range f.projects {
		b.put(argoProjects, project, true)
	}
	return nil
}

// bindArgo passes over the fields of ARGO's records that mean nothing here.
func (f argoFile) bindArgo(item jsondoc.Value, position int, fields jsondoc.Fields) error {
	const unused = "_id email first_name last_name organization description created_on modified_on created_by topics subscriptions"
	if !item.IsObject() {
		return errors.New("expected an object in { }")
	}
	return item.Bind(fields, func(name string, value jsondoc.Value) {
		if !slices.Contains(strings.Fields(unused), strings.ToLower(name)) {
			f.warnUnknown(position)(name, value)
		}
	})
}

var errArgoProject = errors.New("a project's name must have 1 to 128 letters, digits, _ or -")

func (f argoFile) addProject(item jsondoc.Value, position int) (listed, error) {
	var name, uuid jsondoc.Value
	if err := f.bindArgo(item, position, jsondoc.Fields{"name": &name, "uuid": &uuid}); err != nil {
		return listed{}, err
	}
	if !argoProjectName.MatchString(text(name)) {
		return listed{}, errArgoProject
	}
	if f.projects[text(name)] = true; text(uuid) != "" {
		f.projectNames[text(uuid)] = text(name)
	}
	return listed{Type: "ARGO_PROJECT", Owner: text(name)}, nil
}

func (f argoFile) addUser(item jsondoc.Value, position int) (_ listed, err error) {
	var name, uuid, token, project, roles, projects, serviceRoles jsondoc.Value
	if err := f.bindArgo(item, position, jsondoc.Fields{
		"name": &name, "uuid": &uuid, "token": &token, "project": &project, "roles": &roles, "projects": &projects,
		"service_roles": &serviceRoles,
	}); err != nil {
		return listed{}, err
	}
	user := &ArgoUser{Name: text(name), UUID: text(uuid), Projects: map[string][]string{}, Source: f.source(position)}
	if err := CheckUser(user.Name); err != nil {
		return listed{}, fmt.Errorf("name: %w", err)
	}
	if text(token) == "" {
		return listed{}, errors.New("token must be text that is not empty")
	}
	if user.ServiceRoles, err = f.words(serviceRoles, "service_roles"); err == nil && (!project.Missing() || !roles.Missing()) {
		err = f.join(user, text(project), roles)
	}
	for membership := range projects.Items() {
		if err == nil {
			err = f.addMembership(user, membership, position)
		}
	}
	if err != nil {
		return listed{}, err
	}
	f.indexUser(user, text(token), position, item.Line())
	return listed{Type: "ARGO_USER", Owner: user.Name, Terms: user.describeRoles()}, nil
}

func (u *ArgoUser) describeRoles() string {
	var parts []string
	for _, project := range slices.Sorted(maps.Keys(u.Projects)) {
		parts = append(parts, fmt.Sprintf("roles %q in %s", u.Projects[project], project))
	}
	if len(u.ServiceRoles) > 0 {
		parts = append(parts, fmt.Sprintf("roles %q in every project", u.ServiceRoles))
	}
	return cmp.Or(strings.Join(parts, ", "), "no role")
}

// addMembership takes a uuid that the file's projects do not explain as the project's name.
func (f argoFile) addMembership(user *ArgoUser, item jsondoc.Value, position int) error {
	var name, uuid, roles jsondoc.Value
	if err := f.bindArgo(item, position, jsondoc.Fields{"project": &name, "project_uuid": &uuid, "roles": &roles}); err != nil {
		return fmt.Errorf("projects: %w", err)
	}
	for _, project := range []string{text(name), f.projectNames[text(uuid)], text(uuid)} {
		if project != "" {
			return f.join(user, project, roles)
		}
	}
	return errors.New("each of projects needs a project or a project_uuid")
}

func (f argoFile) join(u *ArgoUser, project string, roles jsondoc.Value) error {
	if !argoProjectName.MatchString(project) {
		return errArgoProject
	}
	held, err := f.words(roles, "roles")
	u.Projects[project] = Union(u.Projects[project], held)
	return err
}

func (f argoFile) indexUser(user *ArgoUser, token string, position, line int) {
	if len(token) < shortArgoToken {
		f.warn(position, line, fmt.Sprintf("a token of fewer than %d characters can be guessed; use 64 random hex digits", shortArgoToken))
	}
	digest := argoDigest(token)
	if holder, taken := f.tokenHolders[digest]; taken && holder != user.Name {
		f.warn(position, line, "two users have the same token, so it works for neither; give each its own")
	}
	f.tokenHolders[digest] = user.Name
	f.put(argoTokens, digest, user.Name)
	f.define(argoUsers, user.Name, digest+user.UUID, position, user)
	f.projects[""] = true
	for project := range user.Projects {
		f.projects[project] = true
	}
}

// argoDigest is what is compared in place of a token, so that timing tells nothing of the token.
func argoDigest(token string) string {
	sum := sha256.Sum256([]byte(token))
	return string(sum[:])
}

func (f argoFile) addRoles(item jsondoc.Value, position int) (listed, error) {
	var resource, roles jsondoc.Value
	if err := f.bindArgo(item, position, jsondoc.Fields{"resource": &resource, "roles": &roles}); err != nil {
		return listed{}, err
	}
	if !strings.Contains(text(resource), ":") || CheckUser(text(resource)) != nil {
		return listed{}, errors.New("resource must name an action, such as topics:publish")
	}
	allowed, err := f.words(roles, "roles")
	if err == nil {
		f.put(argoRoles, text(resource), allowed)
	}
	return listed{Type: "ARGO_ROLES", Owner: text(resource), Terms: fmt.Sprintf("for the roles %q", allowed)}, err
}

// ArgoUser returns a user with the roles of all its entries, or nil.
func (v *View) ArgoUser(name string) *ArgoUser {
	all := defined[*ArgoUser](v, argoUsers, name)
	if len(all) == 0 {
		return nil
	} else if len(all) == 1 {
		return all[0]
	}
	merged := *all[0]
	merged.Projects = maps.Clone(merged.Projects)
	for _, other := range all[1:] {
		merged.ServiceRoles = Union(merged.ServiceRoles, other.ServiceRoles)
		for project, roles := range other.Projects {
			merged.Projects[project] = Union(merged.Projects[project], roles)
		}
	}
	return &merged
}

// ArgoTokenHolder returns the one user who has a token, or nil.
func (v *View) ArgoTokenHolder(token string) *ArgoUser {
	var buffer [2]string
	holders := lookup(buffer[:0], v, argoTokens, argoDigest(token))
	if len(holders) == 0 || slices.ContainsFunc(holders, func(name string) bool { return name != holders[0] }) {
		return nil
	}
	return v.ArgoUser(holders[0])
}

// HasArgoProject reports whether a file names the project.
func (v *View) HasArgoProject(project string) bool {
	return project != "" && len(lookup[bool](nil, v, argoProjects, project)) > 0
}

// HasArgoUsers reports whether any file has one.
func (v *View) HasArgoUsers() bool { return len(lookup[bool](nil, v, argoProjects, "")) > 0 }

// ArgoAllows reports whether a role record gives an action to one of the roles.
func (v *View) ArgoAllows(action string, roles []string) bool {
	var buffer [2][]string
	for _, allowed := range lookup(buffer[:0], v, argoRoles, action) {
		if slices.ContainsFunc(allowed, func(role string) bool { return slices.Contains(roles, role) }) {
			return true
		}
	}
	return false
}

// RolesIn returns the roles that count in a project.
func (u *ArgoUser) RolesIn(project string) []string {
	return slices.Concat(u.Projects[project], u.ServiceRoles)
}
