package argo

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"feedgate/auth"
	"feedgate/messaging/topics"
	"feedgate/store/identity"
)

// caller is a user with the roles that count in the request's project.
type caller struct {
	*identity.ArgoUser
	roles []string
}

func keyOf(r *http.Request) string {
	if key := r.Header.Get("X-Api-Key"); key != "" || r.URL.RawQuery == "" {
		return key
	}
	return r.URL.Query().Get("key")
}

// admit makes ARGO's checks in ARGO's order.
func (c *call) admit() error {
	key, view, action := keyOf(c.r), c.o.View(), c.action
	if key == "" {
		return errUnauthorized
	}
	if err := c.o.Ready(); err != nil {
		return unavailable(err.Error())
	}
	user := view.ArgoTokenHolder(key)
	if !view.HasArgoProject(c.project) {
		if err := c.admitToStrays(user, action); err != nil {
			return err
		}
	}
	if user == nil {
		c.slowGuessing()
		return errUnauthorized
	}
	c.caller = caller{user, user.RolesIn(c.project)}
	switch {
	case len(c.caller.roles) == 0:
		return errUnauthorized
	case !view.ArgoAllows(action, c.caller.roles):
		return errForbidden
	}
	return nil
}

// admitToStrays lets a service_admin find and delete what is in a project that no file names. Other protocols make
// topics there, and a project's topics outlive it.
func (c *call) admitToStrays(user *identity.ArgoUser, action string) error {
	missing := notFound("project doesn't exist")
	if user == nil {
		c.slowGuessing()
		return missing
	}
	_, verb, _ := strings.Cut(action, ":")
	if !slices.Contains(user.ServiceRoles, serviceAdmin) || !slices.Contains([]string{"list", "listByTopic", "show", "delete"}, verb) {
		return missing
	}
	if err := c.o.Engine.CatchUp(c.ctx); err != nil {
		return err
	}
	all, err := c.projectTopics()
	subscriptions, other := c.o.Engine.Subscriptions(c.project)
	if err = cmp.Or(err, other); err == nil && len(all)+len(subscriptions) == 0 {
		return missing
	}
	return err
}

// slowGuessing holds back the answer to a wrong key, for a second at most, once there are many.
func (c *call) slowGuessing() {
	ctx, cancel := context.WithTimeout(c.ctx, time.Second)
	defer cancel()
	if c.wrongKeys.Wait(ctx) != nil {
		<-ctx.Done()
	}
}

const serviceAdmin = "service_admin"

func adminRoles() []string { return []string{"admin", "project_admin", serviceAdmin} }

func isAdmin(role string) bool { return slices.Contains(adminRoles(), role) }

func (u caller) isAdmin() bool { return slices.ContainsFunc(u.roles, isAdmin) }

// aclEntry includes the uuid, so that a new user of an old name is not on the old one's lists.
func aclEntry(u *identity.ArgoUser) string {
	if u.UUID == "" {
		return u.Name
	}
	return u.Name + "\n" + u.UUID
}

// mayUse decides whether the caller may put messages into a topic, or get them out, given the ACL in the way.
func (c *call) mayUse(acl []string, action string, topic topics.Name) error {
	if c.o.PerResourceAuth && !c.caller.isAdmin() && !slices.Contains(acl, aclEntry(c.caller.ArgoUser)) {
		return errForbidden
	}
	if err := c.o.Authorizer.Allow(&auth.Principal{Scheme: auth.SchemeArgoToken, User: c.caller.Name}, action, "", string(topic)); err != nil {
		return &failure{errForbidden.Code, errForbidden.Message + ": " + err.Error(), errForbidden.Status}
	}
	return nil
}

// lists decides whether something is in the caller's lists. For those who hold role, the ACL decides in any case.
func (c *call) lists(acl []string, role string) bool {
	open := !c.o.PerResourceAuth && !slices.Contains(c.caller.roles, role)
	return open || c.caller.isAdmin() || slices.Contains(acl, aclEntry(c.caller.ArgoUser))
}

type aclBody struct {
	Users []string `json:"authorized_users"`
}

// showACL leaves out users who are gone.
func (c *call) showACL(acl []string) aclBody {
	body, view := aclBody{[]string{}}, c.o.View()
	for _, entry := range acl {
		name, _, _ := strings.Cut(entry, "\n")
		if user := view.ArgoUser(name); user != nil && aclEntry(user) == entry {
			body.Users = append(body.Users, name)
		}
	}
	return body
}

// readACL returns the entries for the users that the body names, who must all be in the project.
func (c *call) readACL(what string) (acl []string, err error) {
	var body aclBody
	refusal := "Invalid " + what + " ACL Arguments"
	if err := c.decode(maxOtherBody, &body, refusal); err != nil {
		return nil, err
	} else if body.Users == nil {
		return nil, invalid(refusal)
	}
	var unknown []string
	view, seen := c.o.View(), map[string]bool{}
	for _, name := range body.Users {
		switch user := view.ArgoUser(name); {
		case seen[name]:
		case user == nil || len(user.Projects[c.project]) == 0:
			unknown = append(unknown, name)
		default:
			acl = append(acl, aclEntry(user))
		}
		seen[name] = true
	}
	if unknown != nil {
		return nil, notFound(fmt.Sprintf("User(s): %s do not exist", strings.Join(unknown, ", ")))
	}
	return acl, nil
}
