package dsh

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf16"

	"github.com/golang-jwt/jwt/v5"

	"feedgate/store/identity"
	"feedgate/store/identity/dshacl"
)

const (
	// tokenHeader is {"typ":"JWT","alg":"HS256"}. A token with any other is not ours.
	tokenHeader = "eyJ0eXAiOiJKV1QiLCJhbGciOiJIUzI1NiJ9"
	// maxTokenBytes fits an MQTT password, and the default room for HTTP headers.
	maxTokenBytes = 48 << 10
	// generation is the version of the tokens' format.
	generation = 1
	issuer     = "feedgate"

	mqttTokenEndpoint = "datastreams/v0/mqtt/token"
)

type tokenKind string

const restKind, mqttKind tokenKind = "REST token", "MQTT token"

// envelope is what both kinds of token hold.
type envelope struct {
	Generation int    `json:"gen"`
	Issuer     string `json:"iss"`
	IssuedAt   int64  `json:"iat"`
	Expiry     int64  `json:"exp"`
	Tenant     string `json:"tenant-id"`
	Endpoint   string `json:"endpoint"`
}

type restToken struct {
	envelope
	Claims map[string]restriction `json:"claims"`
}

// restriction limits the MQTT tokens that a REST token can get. What is absent sets no limit.
type restriction struct {
	Tenant   *string     `json:"tenant,omitempty"`
	ID       *string     `json:"id,omitempty"`
	Expiry   *int64      `json:"exp,omitempty"`
	Lifetime *int64      `json:"relexp,omitempty"`
	Claims   dshacl.List `json:"claims,omitzero"` // empty, unlike nil, allows nothing
	Custom   custom      `json:"dshclc,omitempty"`
}

// custom is the client's own data.
type custom map[string]json.RawMessage

type mqttToken struct {
	envelope
	ClientID string      `json:"client-id"`
	Ports    ports       `json:"ports"`
	Claims   dshacl.List `json:"claims"`
	Custom   custom      `json:"dshclc,omitempty"`
}

type ports struct {
	MQTT   []int `json:"mqtts"`
	Socket []int `json:"mqttwss"`
}

func (s *Service) sign(ctx context.Context, kind tokenKind, tenant *identity.Tenant, token any) (string, error) {
	payload, err := json.Marshal(token)
	if err != nil {
		return "", err
	}
	key, err := s.keys.keyFor(ctx, kind, tenant)
	if err != nil {
		return "", err
	}
	signed := tokenHeader + "." + base64.RawURLEncoding.EncodeToString(forBothAlphabets(payload))
	signature, err := jwt.SigningMethodHS256.Sign(signed, key)
	text := signed + "." + base64.RawURLEncoding.EncodeToString(signature)
	if len(text) > maxTokenBytes {
		return "", invalid("the token would be larger than %d KiB; list only the claims that the client needs", maxTokenBytes>>10)
	}
	return text, err
}

// forBothAlphabets escapes the characters that would make base64url differ from plain base64, as which DSH's SDK
// decodes a token. In JSON they can occur only inside strings.
func forBothAlphabets(text []byte) (escaped []byte) {
	for _, r := range string(text) {
		if r < '~' && r != '>' && r != '?' {
			escaped = append(escaped, byte(r))
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return escaped
}

// verify fills token and returns its tenant. A stranger learns nothing of which tenants exist.
func (s *Service) verify(ctx context.Context, kind tokenKind, text string, token any) (*identity.Tenant, error) {
	refusal := unauthorized("a valid %s is required; this one is missing, of another kind, altered or revoked", kind)
	parts := strings.SplitN(text, ".", 4)
	if len(text) > maxTokenBytes || len(parts) != 3 || parts[0] != tokenHeader {
		return nil, refusal
	}
	var e envelope
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	if err != nil || json.Unmarshal(payload, &e) != nil {
		return nil, refusal
	}
	tenant := s.o.Store.View().Tenant(e.Tenant)
	signature, err := base64.RawURLEncoding.Strict().DecodeString(parts[2])
	if err != nil || tenant == nil {
		return nil, refusal
	}
	key, err := s.keys.keyFor(ctx, kind, tenant)
	switch {
	case err != nil:
		return nil, err
	case jwt.SigningMethodHS256.Verify(parts[0]+"."+parts[1], signature, key) != nil:
		return nil, refusal
	case e.Generation != generation:
		return nil, unauthorized("a newer release of feedgate issued this %s; get another", kind)
	case s.now().Unix() >= e.Expiry:
		return nil, unauthorized("the %s has expired; get another", kind)
	}
	return tenant, json.Unmarshal(payload, token)
}
