package auth_test

import (
	"net/http"
	"testing"

	"feedgate/auth"
	"feedgate/auth/authority"
	"feedgate/auth/basic"
	jwts "feedgate/auth/bearer"
	"feedgate/auth/timebase"
	"feedgate/store/identity"
)

// otherSchemes returns what a node adds to the Gate.
func otherSchemes(t testing.TB) []auth.Scheme {
	signed, err := timebase.New(timebase.Options{Sessions: timebase.DefaultSessionConfig(), Enabled: auth.DefaultConfig().Enabled})
	if err != nil {
		t.Fatal(err)
	}
	scheme, _ := signed.Scheme()
	return []auth.Scheme{
		{Name: auth.SchemeBasic, Authenticator: basic.New(identity.EmptyView, nil)}, {Name: auth.SchemeJWT, Authenticator: &jwts.Router{}}, scheme,
	}
}

// passOver is what the other schemes and the authorizer add to a request with a data feed key.
func passOver(t testing.TB) func() {
	file, err := identity.Parse("a.json", []byte(`{"groups": {"g": "1000"}, "permissions": {"action": "put", "user": "g", "entity": "F"}}`), identity.Options{})
	if err != nil {
		t.Fatal(err)
	}
	view, schemes := identity.EmptyView().With(file), otherSchemes(t)
	authorizer := authority.New(authority.Options{Enforce: true, View: func() *identity.View { return view }})
	r := &auth.Request{HTTP: &http.Request{Header: withKey(newKey()).Header}}
	sender := &auth.Principal{Scheme: auth.SchemeDataFeedKey, User: "1000"}
	return func() {
		for _, s := range schemes {
			if p, err := s.Authenticate(r); p != nil || err != nil {
				t.Fatalf("%s judges a data feed key: %v, %v", s.Name, p, err)
			}
		}
		if err := authorizer.Allow(sender, authority.Put, "", "F"); err != nil {
			t.Fatal(err)
		}
	}
}

func TestOtherSchemesAndPermissionsAllocateNothingForAKey(t *testing.T) {
	if allocations := testing.AllocsPerRun(1000, passOver(t)); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkOtherSchemesAndPermissions(b *testing.B) {
	run := passOver(b)
	for b.Loop() {
		run()
	}
}
