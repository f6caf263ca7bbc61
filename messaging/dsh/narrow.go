package dsh

import (
	"maps"
	"math"
	"regexp"

	"feedgate/store/identity"
	"feedgate/store/identity/dshacl"
)

// Lifetimes, in seconds.
const (
	maxRESTLife = 30 * 24 * 60 * 60
	maxMQTTLife = 7 * 24 * 60 * 60
)

// maxClaims is more than a token has room for.
const maxClaims = 1000

var clientID = regexp.MustCompile(`^[\w@.:-]{1,64}$`)

const clientIDRule = "id must be 1 to 64 letters, digits or characters from @-_.:"

type restRequest struct {
	Tenant string                  `json:"tenant"`
	Expiry *int64                  `json:"exp"`
	Claims map[string]*restriction `json:"claims"`
}

type mqttRequest struct {
	Tenant *string     `json:"tenant"`
	ID     string      `json:"id"`
	Expiry *int64      `json:"exp"`
	Claims dshacl.List `json:"claims"`
	Custom custom      `json:"dshclc"`
}

// narrowToREST returns the token for a request, which allows no more than the tenant's ACL.
func narrowToREST(tenant *identity.Tenant, request restRequest, now int64) (restToken, error) {
	token := restToken{newEnvelope(tenant, now, earliest(now+maxRESTLife, request.Expiry)), map[string]restriction{}}
	if token.Expiry <= now {
		return token, invalid("exp is in the past; it is a time in seconds since 1970")
	}
	if request.Claims == nil {
		token.Claims[mqttTokenEndpoint] = restriction{}
	}
	asked := request.Claims[mqttTokenEndpoint]
	if asked == nil {
		return token, nil
	}
	r, err := asked.checked(tenant, now)
	token.Claims[mqttTokenEndpoint] = r
	return token, err
}

func (r restriction) checked(tenant *identity.Tenant, now int64) (_ restriction, err error) {
	switch {
	case r.Tenant != nil && *r.Tenant != tenant.Name:
		return r, forbidden("the claims name another tenant")
	case r.ID != nil && !clientID.MatchString(*r.ID):
		return r, invalid(clientIDRule)
	case r.Expiry != nil && *r.Expiry <= now, r.Lifetime != nil && *r.Lifetime <= 0:
		return r, invalid("in claims, exp must be in the future and relexp above 0")
	}
	// The SDK reads these as 32 bits.
	if r.Expiry != nil {
		r.Expiry = new(min(*r.Expiry, max(math.MaxInt32, now+maxRESTLife)))
	}
	if r.Lifetime != nil {
		r.Lifetime = new(min(*r.Lifetime, math.MaxInt32))
	}
	if r.Claims != nil {
		r.Claims, err = within(r.Claims, tenant.ACL)
	}
	return r, err
}

// narrowToMQTT returns the token for a request, which allows no more, and lasts no longer, than the REST token.
func narrowToMQTT(tenant *identity.Tenant, rest restToken, request mqttRequest, now int64) (token mqttToken, err error) {
	r, granted := rest.Claims[mqttTokenEndpoint]
	switch {
	case !granted:
		return token, forbidden("the REST token's claims lack %s", mqttTokenEndpoint)
	case !clientID.MatchString(request.ID):
		return token, invalid(clientIDRule)
	case request.Expiry != nil && *request.Expiry <= now:
		return token, invalid("exp is in the past; it is a time in seconds since 1970")
	case request.Tenant != nil && *request.Tenant != tenant.Name, r.ID != nil && *r.ID != request.ID:
		return token, forbidden("the REST token is for another tenant or id")
	case r.Expiry != nil && *r.Expiry <= now:
		return token, forbidden("the REST token's claim to MQTT tokens has expired")
	}
	expiry := earliest(now+earliest(maxMQTTLife, r.Lifetime), &rest.Expiry, r.Expiry, request.Expiry)
	token = mqttToken{envelope: newEnvelope(tenant, now, expiry), ClientID: request.ID, Custom: custom{}}
	maps.Copy(token.Custom, request.Custom)
	maps.Copy(token.Custom, r.Custom)

	switch {
	case request.Claims != nil && r.Claims != nil:
		token.Claims, err = within(request.Claims, tenant.ACL, r.Claims)
	case request.Claims != nil:
		token.Claims, err = within(request.Claims, tenant.ACL)
	case r.Claims != nil:
		token.Claims = r.Claims.Intersect(tenant.ACL, maxClaims) // the ACL may have been narrowed since
	default:
		token.Claims = append(dshacl.List{}, tenant.ACL...)
	}
	return token, err
}

// within returns the claims, normalized, if every bound covers every one of them.
func within(claims dshacl.List, bounds ...dshacl.List) (dshacl.List, error) {
	normal := make(dshacl.List, len(claims))
	for i, claim := range claims {
		var err error
		if normal[i], err = claim.Normalize(); err != nil {
			return nil, invalid("claim %d: %v", i+1, err)
		}
		for _, bound := range bounds {
			if !bound.Covers(normal[i]) {
				return nil, forbidden("claim %d is wider than the tenant's ACL or the REST token allows", i+1)
			}
		}
	}
	return normal, nil
}

func newEnvelope(tenant *identity.Tenant, now, expiry int64) envelope {
	return envelope{Generation: generation, Issuer: issuer, IssuedAt: now, Expiry: expiry, Tenant: tenant.Name}
}

func earliest(limit int64, others ...*int64) int64 {
	for _, other := range others {
		if other != nil {
			limit = min(limit, *other)
		}
	}
	return limit
}
