package argo

import (
	"net/http"
	"slices"

	"feedgate/auth"
	"feedgate/store/identity"
)

const (
	sendAction = "datafeed:send"
	// codeRefused is Stroom's code for a refusal by policy.
	codeRefused = 113
)

// Authenticator lets ARGO users whose role has datafeed:send use /datafeed. It works with messaging off.
type Authenticator struct{ View func() *identity.View }

// Authenticate gives the user's project as the owner. Until there is an ARGO user, x-api-key and ?key= are not taken
// for credentials: a gateway in front may use them for its own ends.
func (a Authenticator) Authenticate(r *auth.Request) (*auth.Principal, error) {
	view := a.View()
	if !view.HasArgoUsers() {
		return nil, nil
	}
	key := keyOf(r.HTTP)
	if key == "" {
		return nil, nil
	}
	user := view.ArgoTokenHolder(key)
	if user == nil {
		return nil, auth.Unauthorized(auth.CodeBadToken, "the ARGO key is not known")
	}
	owner, err := sendingProject(view, user, r.Owner)
	if err != nil {
		return nil, err
	}
	current := func() bool {
		view := a.View()
		user := view.ArgoTokenHolder(key)
		return user != nil && view.ArgoAllows(sendAction, user.RolesIn(owner))
	}
	// The role is for sending, and gives no right to read.
	return &auth.Principal{
		Scheme: auth.SchemeArgoToken, User: user.Name, Owner: owner, Source: user.Source,
		Terms: &auth.Terms{Limited: true, Authorities: []string{auth.AuthorityWrite}, Current: current},
	}, nil
}

// sendingProject returns "" for a user who has a service role and no project.
func sendingProject(view *identity.View, user *identity.ArgoUser, claimed string) (string, error) {
	var projects []string
	for project := range user.Projects {
		if view.ArgoAllows(sendAction, user.RolesIn(project)) {
			projects = append(projects, project)
		}
	}
	reason := "none of the ARGO user's roles is in a role record for " + sendAction
	switch {
	case slices.Contains(projects, claimed):
		return claimed, nil
	case len(projects) == 1:
		return projects[0], nil
	case len(projects) > 1:
		reason = "the ARGO user may send for several projects; name one in the owner header (receive.dataFeedOwnerMetaKey)"
	case view.ArgoAllows(sendAction, user.ServiceRoles):
		return "", nil
	}
	return "", &auth.Refusal{HTTPStatus: http.StatusForbidden, StroomCode: codeRefused, Reason: reason}
}
