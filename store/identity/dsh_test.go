package identity_test

import (
	"os"
	"strings"
	"testing"

	"feedgate/store/identity"
	"feedgate/store/identity/dshacl"
)

const tenantEntry = `{"tenant": "acme", "apiKey": "a-long-secret-api-key", "acl": [
	{"action": "Publish", "resource": {"type": "topic", "prefix": "/tt", "stream": "meters", "topic": "site/#"}}]}`

func tenantsOf(entries ...string) string {
	return `{"tenants": [` + strings.Join(entries, ",\n") + `]}`
}

func TestTenantsAddUpUnlessTheirKeysDiffer(t *testing.T) {
	view := identity.EmptyView().With(parse(t, "a.json", tenantsOf(tenantEntry))).
		With(parse(t, "b.json", tenantsOf(edit(tenantEntry, "meters", "pumps"))))
	for _, stream := range []string{"meters", "pumps"} {
		if !view.Tenant("acme").ACL.Allows(dshacl.Publish, stream, []string{"site", "4"}) {
			t.Errorf("the permission for %s is not in force", stream)
		}
	}
	if acl := view.Without("b.json").Tenant("acme").ACL; len(acl) != 1 {
		t.Errorf("the ACL of one file is %v", acl)
	}
	view = view.With(parse(t, "c.json", tenantsOf(edit(tenantEntry, "a-long", "another"))))
	if view.Tenant("acme") != nil || len(view.Clashes()) != 1 {
		t.Errorf("with two keys the tenant is %v and the clashes are %v", view.Tenant("acme"), view.Clashes())
	}
}

func TestBadTenantIsSkippedWithItsCauseAndWithoutItsKey(t *testing.T) {
	for _, c := range [][3]string{
		{`"acme"`, `""`, "tenant"}, {`"apiKey"`, `"key"`, "apiKey"}, {`"acl"`, `"acls"`, "acl"}, {"Publish", "write", "action"},
		{`"/tt"`, `"/x"`, "prefix"}, {`"meters"`, `"+"`, "stream"}, {`"meters"`, `"default.meters"`, "stream"},
		{"site/#", "#/site", "pattern"}, {"site/#", "site+", "pattern"}, {"site/#", "", "pattern"}, {`"type": "topic"`, `"type": "queue"`, "type"},
	} {
		bad := edit(tenantEntry, c[0], c[1])
		_, err := identity.Parse("t.json", []byte(tenantsOf(bad)), identity.Options{})
		if err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s for %s: %v", c[1], c[0], err)
		}
		if f := parse(t, "t.json", tenantsOf(bad, edit(tenantEntry, "acme", "other"))); f.Len() != 1 || len(f.Problems) == 0 {
			t.Errorf("%s for %s, beside a good entry: %d entries, %v", c[1], c[0], f.Len(), f.Problems)
		}
	}
}

func TestExampleTenantsLoad(t *testing.T) {
	data, err := os.ReadFile("../../examples/dsh/tenants.json")
	if err != nil {
		t.Fatal(err)
	}
	if f := parse(t, "tenants.json", string(data)); f.Kind != identity.KindTenants || f.Len() != 1 || len(f.Problems) > 0 {
		t.Errorf("%s, %d entries, %v", f.Kind, f.Len(), f.Problems)
	}
}
