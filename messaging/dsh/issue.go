package dsh

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strconv"

	"feedgate/auth/jsonreply"
	"feedgate/store/identity"
)

func (s *Service) serveRESTToken(w http.ResponseWriter, r *http.Request) error {
	if err := jsonreply.Admit(w, r, http.MethodPost); err != nil {
		return err
	}
	key := r.Header.Get("apikey")
	if key == "" {
		return unauthorized("send the tenant's API key in the header apikey")
	}
	var request restRequest
	if err := readJSON(r, &request); err != nil {
		return err
	}
	if request.Tenant == "" {
		return invalid("tenant is required")
	}
	tenant, err := s.tenantFor(r, request.Tenant, key)
	if err != nil {
		return err
	}
	token, err := narrowToREST(tenant, request, s.now().Unix())
	if err != nil {
		return err
	}
	token.Endpoint = cmp.Or(s.o.APIEndpoint, apiEndpoint(r))
	return s.issue(w, r, restKind, tenant, token)
}

func (s *Service) tenantFor(r *http.Request, name, key string) (tenant *identity.Tenant, err error) {
	digest := sha256.Sum256([]byte(key))
	right, err := s.guesses.Try(r.Context(), s.o.Client(r), name, key, func() bool {
		tenant = s.o.Store.View().Tenant(name)
		return tenant != nil && subtle.ConstantTimeCompare(digest[:], tenant.KeyDigest[:]) == 1
	})
	if !right {
		return nil, cmp.Or(err, unauthorized("the tenant or its API key is wrong"))
	}
	return tenant, nil
}

func (s *Service) serveMQTTToken(w http.ResponseWriter, r *http.Request) error {
	if err := jsonreply.Admit(w, r, http.MethodPost); err != nil {
		return err
	}
	// The body comes first, so that a slow one cannot carry a token past its revocation.
	var request mqttRequest
	unreadable := readJSON(r, &request)
	var rest restToken
	tenant, err := s.verify(r.Context(), restKind, bearer(r), &rest)
	if err = cmp.Or(err, unreadable); err != nil {
		return err
	}
	token, err := narrowToMQTT(tenant, rest, request, s.now().Unix())
	if err != nil {
		return err
	}
	token.Endpoint, token.Ports = s.broker(r)
	return s.issue(w, r, mqttKind, tenant, token)
}

// issue answers with the bare token: the SDK trims nothing.
func (s *Service) issue(w http.ResponseWriter, r *http.Request, kind tokenKind, tenant *identity.Tenant, token any) error {
	text, err := s.sign(r.Context(), kind, tenant, token)
	if err == nil {
		reply(w, "text/plain", []byte(text))
	}
	return err
}

// readJSON ignores the content type, and refuses unknown fields: a misspelt restriction would otherwise give a token
// with all the tenant's rights.
func readJSON(r *http.Request, request any) error {
	body, err := jsonreply.Body(r)
	if err != nil {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if !json.Valid(body) {
		return invalid("the body must be one JSON object")
	}
	err = decoder.Decode(request)
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return invalid("%.100s has the wrong type", cmp.Or(mistyped.Field, "the body"))
	} else if err != nil {
		return invalid("%.100s", err)
	}
	return nil
}

// apiEndpoint names the host that was asked. The SDK then uses HTTPS, unless told otherwise, which is safe only on
// loopback: a request that arrives in the clear may have come through a proxy.
func apiEndpoint(r *http.Request) string {
	host := (&url.URL{Host: r.Host}).Hostname()
	if r.TLS == nil && r.Header.Get("X-Forwarded-Proto") != "https" && (host == "localhost" || net.ParseIP(host).IsLoopback()) {
		return "http://" + r.Host
	}
	return r.Host
}

// broker says where to connect. Neither list may be null for the SDK.
func (s *Service) broker(r *http.Request) (host string, p ports) {
	asked := &url.URL{Host: r.Host}
	p = ports{append([]int{}, s.o.MQTTPorts...), s.o.SocketPorts}
	if len(p.MQTT) == 0 && s.o.ListenPort != 0 {
		p.MQTT = []int{s.o.ListenPort}
	}
	if len(p.Socket) == 0 {
		port, _ := strconv.ParseUint(asked.Port(), 10, 16)
		p.Socket = []int{cmp.Or(int(port), 443)}
	}
	return cmp.Or(s.o.MQTTHost, asked.Hostname()), p
}
