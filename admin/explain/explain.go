// Package explain says what a node would make of a credential: which identity it is, and which permission decides.
//
// It asks the gate and the authorizer that senders meet, so a slow hash waits its turn in their pool. It stores no
// data and does not count as a use. No Answer or error holds the credential.
package explain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"feedgate/admin/inventory"
	"feedgate/auth"
	"feedgate/auth/authority"
	"feedgate/internal/meta"
	"feedgate/receive"
	"feedgate/receive/receiptcheck"
	"feedgate/store/identity"
)

// Question has at most one credential. With none it asks about a sender who has none.
type Question struct {
	Token    string `json:"token,omitempty"` // whatever follows Bearer
	User     string `json:"user,omitempty"`  // without Password, only the name's permissions are looked at
	Password string `json:"password,omitempty"`
	DN       string `json:"dn,omitempty"` // of a certificate that is taken as verified
	// APIKey names a TimeBase key. The request is taken as rightly signed, or its session as open.
	APIKey string `json:"apiKey,omitempty"`
	// Headers are for the schemes that have headers of their own.
	Headers map[string]string `json:"headers,omitempty"`

	Owner  string `json:"owner,omitempty"` // what the sender claims in the owner header
	Feed   string `json:"feed,omitempty"`
	System string `json:"system,omitempty"`
	Action string `json:"action,omitempty"` // put unless it is get or refresh
	// Meta is the sender's other entries, for the receipt checks.
	Meta map[string]string `json:"meta,omitempty"`
}

// Validate says why a question cannot be asked.
func (q Question) Validate() error {
	given := slices.DeleteFunc([]bool{q.Token != "", q.User != "", q.DN != "", q.APIKey != "", len(q.Headers) > 0}, func(set bool) bool { return !set })
	switch {
	case len(given) > 1:
		return errors.New("give one credential: a token, a user, a DN, an API key or headers")
	case q.Password != "" && q.User == "":
		return errors.New("a password needs its user")
	case !slices.Contains([]string{"", "put", "get", "refresh"}, q.Action):
		return errors.New("the action must be put, get or refresh")
	}
	return nil
}

// Answer says what would happen, and why.
type Answer struct {
	Allowed bool   `json:"allowed"`
	Status  int    `json:"status"` // what a sender would get
	Code    int    `json:"code"`   // Stroom's
	Reason  string `json:"reason,omitempty"`
	// Identity and Permission are absent if the credential proves nobody.
	Identity   *Identity   `json:"identity,omitempty"`
	Permission *Permission `json:"permission,omitempty"`
	// Receipt is absent unless data for a named feed would get as far as a receipt check.
	Receipt *Receipt `json:"receipt,omitempty"`
}

// Identity is whom the credential proves.
type Identity struct {
	Scheme      string            `json:"scheme"`
	User        string            `json:"user"`
	Owner       string            `json:"owner,omitempty"`
	Source      string            `json:"source"` // the file and entry that decide
	Expiry      time.Time         `json:"expiry,omitzero"`
	Authorities []string          `json:"authorities,omitempty"`
	Meta        map[string]string `json:"meta,omitempty"`
	ID          string            `json:"id,omitempty"` // of a key or a certificate identity
	Limit       identity.Limit    `json:"limit,omitzero"`
}

// Permission is what was asked of the authorizer, after the identity's meta has had its say.
type Permission struct {
	Action    string `json:"action"`
	System    string `json:"system,omitempty"`
	Feed      string `json:"feed"`
	GrantedBy string `json:"grantedBy,omitempty"` // absent if nothing grants it
}

// Options are the node's own parts.
type Options struct {
	Gate *auth.Gate
	// GateOptions are the Config, View and Pool that Gate was made from.
	GateOptions auth.Options
	Authorizer  *authority.Authorizer
	// LogIn checks the password of a user of the built-in OAuth2 server.
	LogIn func(r *http.Request, user, password string) (*auth.Principal, error)
	// Signs reports whether API_KEY or SESSION is in use.
	Signs func(scheme string) bool
	// Preview is the Receiver's.
	Preview func(*auth.Principal, *auth.Certificate, meta.Map) (meta.Map, error)
	Checker func() *receiptcheck.Checker
}

// Explainer is safe for concurrent use.
type Explainer struct {
	options      Options
	certificates *auth.Gate // nil if no certificate scheme is on
}

// proxy is the one peer whose DN header the gate for certificates believes. No connection ever reaches that gate.
const proxy, dnHeader = "127.0.0.1", "X-SSL-CLIENT-S-DN"

// New returns an Explainer.
func New(o Options) (*Explainer, error) {
	e, own := &Explainer{options: o}, o.GateOptions
	own.Config = forCertificates(own.Config)
	own.Config.EnabledAuthenticationTypes = slices.DeleteFunc([]string{auth.SchemeCertificateIdentity, auth.SchemeCertificate},
		func(scheme string) bool { return !o.GateOptions.Config.Enabled(scheme) })
	if len(own.Config.EnabledAuthenticationTypes) == 0 {
		return e, nil
	}
	var err error
	e.certificates, err = auth.New(own)
	return e, err
}

func forCertificates(c auth.Config) auth.Config {
	c.AllowedCertificateProviders, c.TrustedProxies, c.X509CertificateDnHeader = []string{proxy}, nil, dnHeader
	return c
}

// Configure follows auth.Gate.Configure.
func (e *Explainer) Configure(c auth.Config) error {
	if e.certificates == nil {
		return nil
	}
	return e.certificates.Configure(forCertificates(c))
}

// Explain answers a valid question. remoteAddr is the asker's, by which the pool shares out slow hashes.
func (e *Explainer) Explain(ctx context.Context, q Question, remoteAddr string) (Answer, error) {
	p, err := e.authenticate(ctx, q, remoteAddr)
	if err != nil {
		return Answer{}.refused(err)
	}
	answer := Answer{Identity: e.describe(p), Permission: &Permission{
		Action: cmp.Or(q.Action, "put"), System: cmp.Or(p.Meta.Get("System"), q.System), Feed: cmp.Or(p.Meta.Get("Feed"), q.Feed),
	}}
	if q.User != "" && q.Password == "" {
		answer.Identity.Scheme = "" // none was tried
	}
	if answer.Identity.Limit.Suspended && answer.Permission.Action != "get" {
		return answer.refused(receive.Suspended())
	}
	if answer.Permission.GrantedBy, err = e.authorize(p, *answer.Permission); err != nil {
		return answer.refused(err)
	}
	if answer.Receipt, err = e.checkReceipt(p, q, *answer.Permission); err != nil {
		return answer.refused(err)
	}
	answer.Allowed, answer.Status = true, http.StatusOK
	return answer, nil
}

func (a Answer) refused(err error) (Answer, error) {
	refusal, ok := errors.AsType[*auth.Refusal](err)
	if !ok {
		return a, err
	}
	a.Status, a.Code, a.Reason = refusal.HTTPStatus, refusal.StroomCode, refusal.Reason
	if holder := refusal.Holder; holder.Owner != "" {
		a.Reason += fmt.Sprintf(" (it is the identity %s of the owner %s)", holder.ID, holder.Owner)
	}
	return a, nil
}

func (e *Explainer) authenticate(ctx context.Context, q Question, remoteAddr string) (*auth.Principal, error) {
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, "/datafeed", http.NoBody)
	if err != nil {
		return nil, err
	}
	r.RemoteAddr, r.RequestURI = remoteAddr, "/datafeed"
	gate, view := e.options.Gate, e.options.GateOptions.View()
	switch {
	case q.Token != "":
		r.Header.Set("Authorization", "Bearer "+q.Token)
	case q.Password != "" && view.Password(q.User) == nil && view.User(q.User) != nil:
		return e.options.LogIn(r, q.User, q.Password)
	case q.Password != "":
		r.SetBasicAuth(q.User, q.Password)
	case q.User != "":
		return e.named(q.User), nil
	case q.APIKey != "":
		return e.apiKey(q.APIKey)
	case q.DN != "" && e.certificates == nil:
		return nil, auth.Unauthorized(auth.CodeBadCertificate, "receive.enabledAuthenticationTypes has no type that reads certificates")
	case q.DN != "":
		gate, r.RemoteAddr = e.certificates, proxy+":1"
		r.Header.Set(dnHeader, q.DN)
	}
	for name, value := range q.Headers {
		r.Header.Set(name, value)
	}
	p, _, err := gate.Authenticate(r, q.Owner)
	if err == nil && p.Body != nil {
		err = p.Body.Verify()
	}
	return p, err
}

const nameOnly = "nothing: only the name's permissions were looked at"

// named stands for any user of this name. Only as one of SSO can it have a name with SSO's prefix.
func (e *Explainer) named(name string) *auth.Principal {
	p := &auth.Principal{Scheme: auth.SchemeToken, User: name, Source: nameOnly}
	if user := e.options.GateOptions.View().User(name); user != nil {
		p.Source, p.Terms = user.Source, &auth.Terms{Limited: true, Authorities: user.Authorities}
	}
	return p
}

func (e *Explainer) apiKey(name string) (*auth.Principal, error) {
	key, scheme := e.options.GateOptions.View().APIKey(name), auth.SchemeAPIKey
	if key == nil {
		return nil, auth.Unauthorized(auth.CodeBadToken, "no API key of that name is in force; `feedgate status` warns of clashes and of keys without a user")
	}
	if key.Public != nil {
		scheme = auth.SchemeSession
	}
	if !e.options.Signs(scheme) {
		return nil, auth.Unauthorized(auth.CodeBadToken, "%s is a key for %s, which is off; see receive.enabledAuthenticationTypes and security.api-keys.sessions", key.Source, scheme)
	}
	return &auth.Principal{Scheme: scheme, User: key.User, Source: key.Source, Terms: &auth.Terms{Limited: true, Authorities: key.Authorities}}, nil
}

// authorize follows a request: a refresh is a put as well.
func (e *Explainer) authorize(p *auth.Principal, wanted Permission) (grantedBy string, err error) {
	actions := map[string][]string{"put": {authority.Put}, "get": {authority.Get}, "refresh": {authority.Put, authority.Refresh}}
	var grants []string
	for _, action := range actions[wanted.Action] {
		grant, err := e.options.Authorizer.Explain(p, action, wanted.System, wanted.Feed)
		if err != nil {
			return "", err
		}
		grants = append(grants, grant)
	}
	return strings.Join(slices.Compact(grants), " and "), nil
}

func (e *Explainer) describe(p *auth.Principal) *Identity {
	id := &Identity{Scheme: p.Scheme, User: p.User, Owner: p.Owner, Source: p.Source, Meta: map[string]string{}}
	if id.Limit = e.options.GateOptions.View().Limit(p.Account()); p.Identity() != nil {
		id.ID = p.Identity().ID
	}
	for key, value := range p.Meta.All() {
		id.Meta[key] = value
	}
	switch {
	case p.Scheme == "":
		id.User, id.Source = identity.Nobody, "no credential, and receive.authenticationRequired is false"
	case p.Terms != nil:
		id.Expiry, id.Authorities = inventory.Printable(p.Terms.Expiry), p.Terms.Authorities
	default:
		id.Expiry = e.expiryOf(p.Source)
	}
	return id
}

func (e *Explainer) expiryOf(source string) time.Time {
	if place, ok := inventory.ParseSource(source); ok {
		if file := e.options.GateOptions.View().File(place.File); file != nil {
			for _, entry := range file.Entries() {
				if entry.Position == place.Position {
					return inventory.Printable(entry.Expiry)
				}
			}
		}
	}
	return time.Time{}
}
