package authority_test

import (
	"strings"
	"testing"

	"feedgate/auth"
	"feedgate/auth/authority"
	"feedgate/internal/meta"
	"feedgate/store/identity"
)

func authorizer(t *testing.T, files ...string) *authority.Authorizer {
	view := identity.EmptyView()
	for i, text := range files {
		file, err := identity.Parse(strings.Repeat("a", i+1)+".json", []byte(text), identity.Options{})
		if err != nil {
			t.Fatal(err)
		}
		view = view.With(file)
	}
	return authority.New(authority.Options{Enforce: true, View: func() *identity.View { return view }, OutsidePrefix: "sso:"})
}

func user(name string) *auth.Principal {
	if name == "-" {
		return &auth.Principal{}
	}
	return &auth.Principal{Scheme: auth.SchemeDataFeedKey, User: name}
}

const permissions = `{"groups": {"readers": ["bill", "inner"], "inner": ["jo"]}, "permissions": [
	{"action": ["put", "refresh"], "user": ["till"], "system": "shop", "entity": ["stock", "sales"]},
	{"action": "get", "user": "readers", "entity": "stock"},
	{"action": "*", "user": "mary", "system": "*", "entity": "*"},
	{"action": "put", "user": "*", "entity": "open"},
	{"action": "put", "user": ["null", "sso:erin"], "entity": "special"},
	{"action": "refresh", "user": "jo", "entity": "stock"},
	{"action": "put", "user": "eve", "entity": "*", "systems": "shop"},
	{"action": "put", "user": null, "entity": "*"}]}`

func TestOnlyWhatIsGrantedIsAllowed(t *testing.T) {
	a := authorizer(t, permissions)
	for request, allowed := range map[string]bool{
		"till put shop stock": true, "till put * stock": false, "till get shop stock": false, "till put shop Stock": false,
		"bill get * stock": true, "bill get * sales": false, "readers get * stock": false, "jo get * stock": false,
		"mary refresh * any": true, "mary get shop stock": false, "bill get * *": false,
		"bill put * open": true, "- put * open": false, "- put * special": true, "- put * stock": false,
		"null put * special": false, "sso:erin put * special": false, "* put * special": false, "eve put * stock": false,
	} {
		w := strings.Fields(request)
		if err := a.Allow(user(w[0]), w[1], w[2], w[3]); (err == nil) != allowed {
			t.Errorf("%s: %v", request, err)
		}
	}
	if authorizer(t).Allow(user("mary"), authority.Put, "", "open") == nil {
		t.Error("something is allowed with no file")
	}
}

func TestARefreshNeedsPutAndRefresh(t *testing.T) {
	a := authorizer(t, permissions)
	for request, allowed := range map[string]bool{
		"till shop stock true": true, "jo * stock true": false, "bill * open FALSE": true, "bill * open True": false, "bill * open 1": false,
	} {
		var item meta.Map
		w := strings.Fields(request)
		item.Set("system", w[1])
		item.Set("Feed", w[2])
		item.Set("refresh", w[3])
		if err := a.Item(user(w[0]), item); (err == nil) != allowed {
			t.Errorf("%s: %v", request, err)
		}
	}
}

func TestDeletingAFileNeverWidens(t *testing.T) {
	files := []string{
		permissions,
		`{"groups": {"ops": ["amy"], "readers": ["amy"]}, "permissions": []}`,
		`{"permissions": [{"action": "get", "user": ["ops", "readers"], "entity": "sales"}]}`,
	}
	all := authorizer(t, files...)
	if err := all.Allow(user("amy"), authority.Get, "", "sales"); err != nil {
		t.Errorf("the files do not add up: %v", err)
	}
	for gone := range files {
		rest := authorizer(t, files[(gone+1)%3], files[(gone+2)%3])
		for _, name := range strings.Fields("amy bill jo ops readers inner -") {
			for _, entity := range []string{"stock", "sales"} {
				if rest.Allow(user(name), authority.Get, "", entity) == nil && all.Allow(user(name), authority.Get, "", entity) != nil {
					t.Errorf("deleting file %d lets %s get %s", gone, name, entity)
				}
			}
		}
	}
}
