package auth

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"feedgate/auth/internal/keymemory"
	"feedgate/auth/slowhash"
	"feedgate/internal/pause"
	"feedgate/store/identity"
)

const (
	// refusalsPerSecond is the pace beyond which refusals are held back, for up to longestHold each. A flood of bad
	// requests would otherwise take the processors by its sheer number, without a single hash.
	refusalsPerSecond = 200
	refusalBurst      = 400
	longestHold       = time.Second

	resolveEvery      = 15 * time.Second
	resolveAgainAfter = 2 * time.Second
	sweepEvery        = time.Hour
)

// Options are what a Gate needs.
type Options struct {
	Config Config
	// View returns the identities in force. It is called for each request.
	View func() *identity.View
	// Dir keeps the memory of verified keys. If it is "", that memory ends with the process.
	Dir    string
	Logger *slog.Logger
	// Extra are further schemes. Those that Config enables are tried in this order, after DATA_FEED_KEY and
	// CERTIFICATE_IDENTITY and before CERTIFICATE.
	Extra []Scheme
	// Pool is the result of Config.NewPool, if Extra shares it. The Gate closes it.
	Pool *slowhash.Pool
	// Proxies is the result of Config.NewProxies, if Extra shares it.
	Proxies *Proxies
	// Now is the clock that expiries are compared with. The default is time.Now.
	Now func() time.Time
}

// Scheme is an Authenticator under its name in receive.enabledAuthenticationTypes.
type Scheme struct {
	Name string
	Authenticator
}

func (s Scheme) readsCertificate() bool {
	return s.Name == SchemeCertificateIdentity || s.Name == SchemeCertificate
}

// readsAuthorization is false for the schemes that have headers of their own.
func (s Scheme) readsAuthorization() bool {
	return !s.readsCertificate() && s.Name != SchemeAPIKey && s.Name != SchemeSession && s.Name != SchemeArgoToken
}

// Stats counts the work of checking keys since the Gate was made.
type Stats struct {
	SlowHashes uint64 // bcrypt and Argon2 runs for data feed keys
	Queued     int    // credentials waiting for the pool now
	Refused    uint64 // credentials that a full queue turned away
	Restarts   uint64 // searches begun again for a file that arrived meanwhile
	KnownKeys  int    // hashes whose key needs no further slow hash
}

// Gate runs the enabled schemes. It is safe for concurrent use.
type Gate struct {
	required     atomic.Bool
	schemes      []Scheme
	kinds        enabledKinds
	anonymous    *Principal
	proxies      *Proxies
	resolved     bool // every trusted host name had an address at the start
	certificates atomic.Pointer[certificateReader]
	keys         *keyAuthenticator
	pool         *slowhash.Pool
	refusals     *rate.Limiter
	logger       *slog.Logger
}

// New returns a Gate that is ready for requests. It waits a moment for the host names of trusted peers.
func New(o Options) (*Gate, error) {
	names := schemeNames()
	for _, s := range o.Extra {
		names = append(names, s.Name)
	}
	if err := o.Config.validate(names); err != nil {
		return nil, err
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Pool == nil {
		o.Pool = o.Config.NewPool()
	}
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	var err error
	if o.Proxies == nil {
		if o.Proxies, err = o.Config.NewProxies(); err != nil {
			return nil, err
		}
	}
	memory := keymemory.New()
	if o.Dir != "" {
		if memory, err = keymemory.Open(o.Dir, o.Logger); err != nil {
			return nil, err
		}
	}
	g := &Gate{
		anonymous: &Principal{}, proxies: o.Proxies, pool: o.Pool, logger: o.Logger,
		keys:     newKeyAuthenticator(o, memory),
		refusals: rate.NewLimiter(refusalsPerSecond, refusalBurst),
	}
	g.required.Store(o.Config.AuthenticationRequired)
	g.certificates.Store(newCertificateReader(o))
	if err := g.enable(o); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), resolveAgainAfter)
	defer cancel()
	g.resolved = g.proxies.Load().refresh(ctx, g.logger)
	return g, nil
}

// Configure applies, from valid settings, whether a credential is required and which proxies and headers are believed.
// The rest stay as they were made. It waits a moment for host names.
func (g *Gate) Configure(c Config) error {
	next, err := c.NewProxies()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), resolveAgainAfter)
	defer cancel()
	next.Load().refresh(ctx, g.logger)
	g.proxies.Store(next.Load())
	g.certificates.Store(newCertificateReader(Options{Config: c, Now: g.keys.now, Logger: g.logger}))
	g.required.Store(c.AuthenticationRequired)
	return nil
}

func (g *Gate) enable(o Options) error {
	available := slices.Concat(
		[]Scheme{{SchemeDataFeedKey, g.keys}, {SchemeCertificateIdentity, certificateIdentities{o.Config, o.View, o.Now}}},
		o.Extra,
		[]Scheme{{SchemeCertificate, anyCertificate{o.View}}},
	)
	if o.Config.AsksForToken() && !slices.ContainsFunc(available, func(s Scheme) bool { return s.Name == SchemeToken }) {
		return errors.New("receive.enabledAuthenticationTypes lists TOKEN, but neither an SSO provider nor downstreamHost is set; set one or remove TOKEN")
	}
	for _, s := range available {
		if o.Config.Enabled(s.Name) {
			g.schemes = append(g.schemes, s)
			g.kinds.add(s.Name)
		}
	}
	return nil
}

// Run keeps the addresses of trusted host names fresh, and forgets the keys of removed identities, until ctx ends.
// After that, keys that would need a slow hash get 503.
func (g *Gate) Run(ctx context.Context) error {
	defer g.pool.Close()
	sweep := time.NewTicker(sweepEvery)
	defer sweep.Stop()
	for resolved := g.resolved; ; {
		wait := resolveEvery
		if !resolved {
			wait = resolveAgainAfter
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(wait):
			resolved = g.proxies.Load().refresh(ctx, g.logger)
		case <-sweep.C:
			g.keys.sweep()
		}
	}
}

// Stats returns the current counts.
func (g *Gate) Stats() Stats {
	pool := g.pool.Stats()
	return Stats{
		SlowHashes: g.keys.hashes.Load(), Queued: pool.Queued, Refused: pool.Refused, Restarts: g.keys.restarts.Load(),
		KnownKeys: g.keys.memory.Len(),
	}
}

// Authenticate decides who sent r. owner is the sender's own claim, from a header or the query. The Request is
// returned on refusal too, and every error is a *Refusal. It may block for a slow hash, or to pace refusals.
func (g *Gate) Authenticate(r *http.Request, owner string) (*Principal, *Request, error) {
	request := &Request{HTTP: r, Owner: owner}
	g.proxies.Load().place(request)
	principal, refusal := g.decide(request)
	if refusal != nil {
		g.holdBack(r.Context())
		return nil, request, refusal
	}
	if principal.Body == nil { // otherwise the sender is not proven yet
		g.pool.Served()
	}
	return principal, request, nil
}

func (g *Gate) decide(r *Request) (*Principal, *Refusal) {
	certificates := g.certificates.Load()
	ignoredHeader := certificates.ignoredHeader(r)
	if refusal := certificates.read(r); refusal != nil && g.kinds.certificate {
		return nil, refusal
	}
	principal, refusal := g.trySchemes(r)
	switch {
	case principal != nil:
		return principal, nil
	case (refusal == nil || refusal.AsNone) && !g.required.Load():
		return g.anonymous, nil
	case refusal == nil:
		refusal = g.kinds.missing()
	}
	if ignoredHeader != "" {
		noted := *refusal
		noted.Reason += "; " + ignoredHeader
		return nil, &noted
	}
	return nil, refusal
}

// trySchemes asks every scheme, so that a good credential cannot hide a wrong one. The first to accept names the
// sender. A verified certificate that has no identity is not wrong: it counts against the sender only if it is alone.
// The same goes for one of Stroom's API keys, which only Stroom can judge.
func (g *Gate) trySchemes(r *Request) (*Principal, *Refusal) {
	authorization := r.HTTP.Header["Authorization"]
	if len(authorization) > 1 {
		return nil, Unauthorized(g.kinds.unrecognised().StroomCode, "the Authorization header is repeated; send one")
	}
	unread := len(authorization) == 1 && authorization[0] != ""
	stroomKey := unread && strings.HasPrefix(r.Bearer(), StroomKeyPrefix)
	var first *Principal
	var unknownDN, unknownKey *Refusal
	for _, s := range g.schemes {
		if first != nil && (s.readsCertificate() || stroomKey && s.readsAuthorization()) {
			continue
		}
		principal, err := s.Authenticate(r)
		switch {
		case err != nil && s.readsCertificate():
			unknownDN = g.asRefusal(s, err)
		case err != nil && stroomKey && s.readsAuthorization():
			unknownKey = g.asRefusal(s, err)
		case err != nil:
			return nil, g.asRefusal(s, err)
		case principal != nil:
			first, unread = earlier(first, principal), unread && !s.readsAuthorization()
		}
	}
	switch {
	case stroomKey && first != nil:
		return first, nil
	case unknownKey != nil && (unknownDN == nil || unknownDN.AsNone || !unknownKey.AsNone):
		return nil, unknownKey
	case unknownKey != nil:
	case unread && (g.kinds.readsAuthorization() || first == nil && unknownDN == nil):
		return nil, g.kinds.unrecognised()
	case first != nil:
		return first, nil
	}
	return nil, unknownDN
}

// earlier returns the first of two principals, which may be nil, with any signature that the second has yet to prove.
func earlier(first, second *Principal) *Principal {
	if first == nil || second.Body == nil {
		return cmp.Or(first, second)
	}
	both := *first
	both.Body = second.Body
	return &both
}

// asRefusal fails closed on an error that a scheme should not have returned, and keeps its text from the sender.
func (g *Gate) asRefusal(s Scheme, err error) *Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal
	}
	g.logger.Error("a credential could not be checked", "scheme", s.Name, "err", err)
	return &Refusal{HTTPStatus: http.StatusInternalServerError, StroomCode: codeOther, Reason: "the credential could not be checked; send again"}
}

func (g *Gate) holdBack(ctx context.Context) {
	turn := g.refusals.Reserve()
	hold := turn.Delay()
	if hold == 0 {
		return
	}
	if hold > longestHold {
		turn.Cancel()
		hold = longestHold
	}
	pause.For(ctx, hold, nil)
}
