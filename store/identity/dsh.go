package identity

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"feedgate/store/identity/dshacl"
	"feedgate/store/identity/jsondoc"
)

// KindTenants is the File.Kind of a file of DSH tenants.
const KindTenants = "DSH tenants"

const dshTenants index = "DSH tenant"

// Tenant is a DSH tenant. Callers must not modify it.
type Tenant struct {
	Name      string
	KeyDigest [sha256.Size]byte // of its API key
	ACL       dshacl.List
}

func dshKinds() []kind {
	return []kind{{
		name: KindTenants, sign: `"tenants"`, parse: parseTenants, matches: func(s source) bool { return s.json.Has("tenants") },
	}}
}

func parseTenants(s source, b *builder) error {
	var tenants jsondoc.Value
	if err := s.json.Bind(jsondoc.Fields{"tenants": &tenants}, b.warnUnknown(0)); err != nil {
		return err
	}
	if tenants.Missing() {
		return fmt.Errorf("line %d: tenants must be a list; write [] for none", tenants.Line())
	}
	position := 0
	for item := range tenants.Items() {
		position++
		if err := addTenant(item, position, b); err != nil {
			b.reject(position, item.Line(), err)
		}
	}
	return nil
}

func addTenant(item jsondoc.Value, position int, b *builder) error {
	var name, key, acl jsondoc.Value
	if err := item.Bind(jsondoc.Fields{"tenant": &name, "apiKey": &key, "acl": &acl}, b.warnUnknown(position)); err != nil {
		return err
	}
	if err := CheckUser(text(name)); err != nil {
		return fmt.Errorf("tenant: %w", err)
	}
	if text(key) == "" || acl.Missing() {
		return errors.New("a tenant needs an apiKey, and an acl, which may be []")
	}
	tenant := &Tenant{Name: text(name), KeyDigest: sha256.Sum256([]byte(text(key)))}
	var terms []string
	for entry := range acl.Items() {
		permission, err := readTenantPermission(entry, b.warnUnknown(position))
		if err != nil {
			return fmt.Errorf("the permission on line %d: %w", entry.Line(), err)
		}
		tenant.ACL = append(tenant.ACL, permission)
		terms = append(terms, fmt.Sprintf("may %s %q in %s", permission.Action, permission.Resource.Topic, permission.Resource.Stream))
	}
	if len(text(key)) < shortSecretBytes {
		b.warn(position, item.Line(), "the apiKey is short enough to guess; make one with `openssl rand -hex 32`")
	}
	b.define(dshTenants, tenant.Name, text(key), position, tenant)
	b.list(listed{Position: position, Line: item.Line(), Type: "DSH_TENANT", Owner: tenant.Name, Terms: strings.Join(terms, ", ")})
	return nil
}

func readTenantPermission(entry jsondoc.Value, unknown func(string, jsondoc.Value)) (dshacl.Permission, error) {
	var action, resource, kind, prefix, stream, topic jsondoc.Value
	err := entry.Bind(jsondoc.Fields{"action": &action, "resource": &resource}, unknown)
	if err == nil {
		err = resource.Bind(jsondoc.Fields{"type": &kind, "prefix": &prefix, "stream": &stream, "topic": &topic}, unknown)
	}
	if err != nil {
		return dshacl.Permission{}, err
	}
	return dshacl.Permission{
		Action: text(action), Resource: dshacl.Resource{Type: text(kind), Prefix: text(prefix), Stream: text(stream), Topic: text(topic)},
	}.Normalize()
}

// Tenant returns a tenant with the ACLs of all its entries. It is nil if there is none, or if their keys differ.
func (v *View) Tenant(name string) *Tenant {
	all := defined[*Tenant](v, dshTenants, name)
	if len(all) == 0 {
		return nil
	}
	tenant := *all[0]
	for _, more := range all[1:] {
		tenant.ACL = slices.Concat(tenant.ACL, more.ACL)
	}
	return &tenant
}
