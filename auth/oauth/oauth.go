// Package oauth is TimeBase's built-in OAuth2 server: the password and refresh grants, and the check of its tokens.
//
// Any node verifies any node's tokens from memory. A token lasts only as long as its user, its user's password and
// its client do, and never has more authorities than its user has now.
package oauth

import (
	"context"
	"encoding/hex"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/google/uuid"

	"feedgate/auth"
	"feedgate/auth/bearer"
	"feedgate/auth/password"
	"feedgate/store/identity"
	"feedgate/store/identity/passhash"
)

// Options are what a Server needs.
type Options struct {
	Config    Config
	View      func() *identity.View
	Passwords *password.Checker
	Records   Records
	// Spread returns once the other live nodes have applied a version of the state, or after a short while.
	Spread func(ctx context.Context, version uint64)
	// Client returns the address of a request's sender. Ready returns why View cannot be trusted yet, or nil.
	Client func(*http.Request) netip.Addr
	Ready  func() error
	Logger *slog.Logger
}

// Server is safe for concurrent use.
type Server struct {
	options        Options
	keys           keyring
	clients        map[string]Client
	users, secrets *password.Accounts
}

// New returns a Server. It makes no key until the first token is asked for.
func New(o Options) (*Server, error) {
	if err := o.Config.Validate(); err != nil {
		return nil, err
	}
	s := &Server{options: o, clients: map[string]Client{}, keys: keyring{records: o.Records, spread: o.Spread, changing: make(chan struct{}, 1)}}
	if key, _ := o.Config.suppliedKey(); key != nil {
		s.keys.supplied = fixedKeys(key)
	}
	hashes := map[string]*passhash.Hash{}
	var decoy *passhash.Hash
	for _, c := range o.Config.clients() {
		s.clients[c.ClientID] = c
		s.keys.longest = max(s.keys.longest, seconds(c.AccessTokenValiditySeconds), seconds(c.RefreshTokenValiditySeconds))
		if hash, err := passhash.Parse(c.Secret); err == nil {
			hashes[c.ClientID], decoy = hash, hash
		}
	}
	s.secrets = &password.Accounts{
		Name: "OAuth2 client ", Hash: func(id string) *passhash.Hash { return hashes[id] }, Decoy: func(string) *passhash.Hash { return decoy },
	}
	s.users = &password.Accounts{
		Name: "TimeBase user ", Hash: s.passwordOf, Decoy: func(name string) *passhash.Hash { return o.View().DecoyUser(name) },
	}
	return s, nil
}

func seconds(n int) time.Duration { return time.Duration(n) * time.Second }

func (s *Server) passwordOf(name string) *passhash.Hash {
	if user := s.options.View().User(name); user != nil {
		return user.Password
	}
	return nil
}

// Tokens is the reply to a grant.
type Tokens struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	RefreshToken string `json:"refresh_token,omitempty"`
	ExpiresIn    int    `json:"expires_in"` // seconds
	Scope        string `json:"scope"`
	ID           string `json:"jti"`
}

// Claims that TimeBase does not have, or that tell the kinds of token apart.
const (
	claimUser     = "user_name"
	claimClient   = "client_id"
	claimRefresh  = "ati" // only a refresh token has it
	claimPassword = "pwv" // names the hash that the user logged in against
)

// PasswordGrant logs a user in as the first client, for a caller that is part of this program. The error is an
// *auth.Refusal: a 401 for a wrong user or password.
func (s *Server) PasswordGrant(ctx context.Context, from netip.Addr, user, secret string) (Tokens, error) {
	client := s.options.Config.Client
	return s.passwordGrant(ctx, from, client, client.Scopes, user, secret)
}

// RefreshGrant renews a token from PasswordGrant.
func (s *Server) RefreshGrant(ctx context.Context, refreshToken string) (Tokens, error) {
	return s.refreshGrant(ctx, s.options.Config.Client, nil, refreshToken)
}

// Rotate makes a new signing key on all nodes. Tokens already issued run their course, unless endTokens is set.
func (s *Server) Rotate(ctx context.Context, endTokens bool) (Rotation, error) {
	rotation, err := s.keys.rotate(ctx, endTokens)
	if err == nil {
		s.options.Logger.Info("signing key rotated", "key", rotation.KeyID, "retired", rotation.Retired)
	}
	return rotation, err
}

// Prove checks a user's password as the password grant does, under the same limit on guesses, but issues no token.
func (s *Server) Prove(ctx context.Context, from netip.Addr, name, secret string) (*auth.Principal, error) {
	user, err := s.userWith(ctx, from, name, secret)
	if err != nil {
		return nil, err
	}
	terms := &auth.Terms{Limited: true, Authorities: user.Authorities, Current: func() bool {
		now := s.options.View().User(name)
		return now != nil && now.Password != nil && now.Password.ID() == user.Password.ID() && auth.Covers(now.Authorities, user.Authorities)
	}}
	return &auth.Principal{Scheme: auth.SchemeOAuth2, User: name, Source: user.Source, Terms: terms}, nil
}

func (s *Server) userWith(ctx context.Context, from netip.Addr, name, secret string) (*identity.User, error) {
	hash, err := s.options.Passwords.Check(ctx, from, s.users, name, secret)
	if err != nil {
		return nil, err
	}
	user := s.options.View().User(name)
	if hash == nil || !hasPassword(user, stamp(hash)) {
		return nil, auth.BadToken("the user or the password is wrong")
	}
	return user, nil
}

func (s *Server) passwordGrant(ctx context.Context, from netip.Addr, client Client, scopes []string, name, secret string) (Tokens, error) {
	user, err := s.userWith(ctx, from, name, secret)
	if err != nil {
		return Tokens{}, err
	}
	return s.issue(ctx, grant{client, scopes, name, user, uuid.NewString(), time.Now().Add(seconds(client.RefreshTokenValiditySeconds))})
}

// refreshGrant keeps the refresh token's id and expiry, so that refreshing never lengthens a login.
func (s *Server) refreshGrant(ctx context.Context, client Client, scopes []string, raw string) (Tokens, error) {
	t, err := bearer.Parse(raw)
	if err != nil {
		return Tokens{}, err
	}
	user, expiry, err := s.check(t)
	switch {
	case err != nil:
		return Tokens{}, err
	case !t.Has(claimRefresh) || t.Text(claimClient) != client.ClientID:
		return Tokens{}, auth.BadToken("this is not a refresh token of this client")
	case len(scopes) == 0:
		scopes = t.List("scope")
	case !auth.Covers(t.List("scope"), scopes):
		return Tokens{}, errScope
	}
	return s.issue(ctx, grant{client, scopes, t.Text(claimUser), user, t.Text("jti"), expiry})
}

// grant is what a pair of tokens is made from.
type grant struct {
	client        Client
	scopes        []string
	name          string
	user          *identity.User
	refreshID     string
	refreshExpiry time.Time
}

func (s *Server) issue(ctx context.Context, g grant) (tokens Tokens, err error) {
	set, err := s.keys.signing(ctx)
	if err != nil {
		s.options.Logger.Warn("no token was issued", "err", err)
		return tokens, auth.Later(http.StatusServiceUnavailable, 5*time.Second, "there is no signing key yet, and making one needs a quorum; try again")
	}
	life := g.client.AccessTokenValiditySeconds
	tokens = Tokens{TokenType: "bearer", ExpiresIn: life, Scope: strings.Join(g.scopes, " "), ID: uuid.NewString()}
	claims := jwt.MapClaims{
		"exp": time.Now().Unix() + int64(life), "jti": tokens.ID, "scope": append([]string{}, g.scopes...),
		"authorities": append([]string{}, g.user.Authorities...),
		claimUser:     g.name, claimClient: g.client.ClientID, claimPassword: stamp(g.user.Password),
	}
	if tokens.AccessToken, err = set.sign(claims); err != nil || !slices.Contains(g.client.AuthorizedGrantTypes, grantRefresh) {
		return tokens, err
	}
	claims["exp"], claims["jti"], claims[claimRefresh] = g.refreshExpiry.Unix(), g.refreshID, tokens.ID
	tokens.RefreshToken, err = set.sign(claims)
	return tokens, err
}

func (s *keySet) sign(claims jwt.MapClaims) (string, error) {
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, claims)
	token.Header["kid"] = s.keys[0].ID
	return token.SignedString(s.signer)
}

// stamp gives away nothing of a password: it is a digest of the hash, salt included.
func stamp(hash *passhash.Hash) string {
	id := hash.ID()
	return hex.EncodeToString(id[:8])
}

// hasPassword takes a token without a stamp, as TimeBase signs them, for any password.
func hasPassword(user *identity.User, stamped string) bool {
	return user != nil && user.Password != nil && (stamped == "" || stamp(user.Password) == stamped)
}
