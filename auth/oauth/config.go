package oauth

import (
	"crypto/rsa"
	"errors"
	"fmt"
	"slices"

	"github.com/golang-jwt/jwt/v5"

	"feedgate/store/identity"
	"feedgate/store/identity/passhash"
)

const (
	grantPassword = "password"
	grantRefresh  = "refresh_token"

	// stockSecret is what TimeBase's samples send. It is no secret: users' passwords are what protects a grant.
	stockSecret    = "secret"
	longestSeconds = 366 * 24 * 60 * 60
)

// Client is an application that may ask for tokens.
type Client struct {
	ClientID                    string   `yaml:"clientId" help:"The client's name."`
	Secret                      string   `yaml:"secret" secret:"true" help:"The hash of the client's secret, from feedgate password. Empty means the word secret, which TimeBase's clients send."`
	AuthorizedGrantTypes        []string `yaml:"authorizedGrantTypes" help:"password, refresh_token, or both."`
	Scopes                      []string `yaml:"scopes" help:"The scopes that the client may ask for. They grant nothing."`
	AccessTokenValiditySeconds  int      `yaml:"accessTokenValiditySeconds" help:"How long an access token works."`
	RefreshTokenValiditySeconds int      `yaml:"refreshTokenValiditySeconds" help:"How long a refresh token works."`
}

// SetDefaults fills in all but the name.
func (c *Client) SetDefaults() {
	*c = Client{
		AuthorizedGrantTypes: []string{grantPassword, grantRefresh}, Scopes: []string{"trust"},
		AccessTokenValiditySeconds: 300, RefreshTokenValiditySeconds: 86400,
	}
}

// Config is the built-in server's part of security.oauth2.
type Config struct {
	Client     Client   `yaml:",inline"`
	Clients    []Client `yaml:"clients" help:"Further clients, each with the same settings as the first."`
	PrivateKey string   `yaml:"privateKey" secret:"true" help:"An RSA key in PEM that signs tokens, the same on every node. Empty lets the cluster make and replicate one."`
	PublicKey  string   `yaml:"publicKey" help:"The public half of privateKey, in PEM or OpenSSH form. It is optional, and only checked."`
}

// DefaultConfig has TimeBase's stock client and lifetimes.
func DefaultConfig() (c Config) {
	c.Client.SetDefaults()
	c.Client.ClientID = "web"
	return c
}

func (c Config) clients() []Client { return append([]Client{c.Client}, c.Clients...) }

// Validate names each setting that is wrong.
func (c Config) Validate() error {
	_, err := c.suppliedKey()
	faults, seen := []error{err}, map[string]bool{}
	for i, client := range c.clients() {
		path := "security.oauth2"
		if i > 0 {
			path = fmt.Sprintf("%s.clients[%d]", path, i)
		}
		if err := client.validate(); err != nil {
			faults = append(faults, fmt.Errorf("%s.%w", path, err))
		} else if seen[client.ClientID] {
			faults = append(faults, fmt.Errorf("%s.clientId is that of an earlier client", path))
		}
		seen[client.ClientID] = true
	}
	return errors.Join(faults...)
}

func (c Client) validate() error {
	switch {
	case c.ClientID == "":
		return errors.New("clientId must not be empty")
	case slices.ContainsFunc(c.AuthorizedGrantTypes, func(g string) bool { return g != grantPassword && g != grantRefresh }):
		return errors.New("authorizedGrantTypes may list only password and refresh_token")
	case c.AccessTokenValiditySeconds < 1 || c.AccessTokenValiditySeconds > longestSeconds:
		return fmt.Errorf("accessTokenValiditySeconds must be from 1 to %d", longestSeconds)
	case c.RefreshTokenValiditySeconds < 1 || c.RefreshTokenValiditySeconds > longestSeconds:
		return fmt.Errorf("refreshTokenValiditySeconds must be from 1 to %d", longestSeconds)
	}
	if _, err := passhash.Parse(c.Secret); err != nil && c.Secret != "" {
		return fmt.Errorf("secret: %w", err)
	}
	return nil
}

// suppliedKey returns nil if the cluster is to make its own.
func (c Config) suppliedKey() (*rsa.PrivateKey, error) {
	if c.PrivateKey == "" && c.PublicKey == "" {
		return nil, nil
	}
	key, err := jwt.ParseRSAPrivateKeyFromPEM([]byte(c.PrivateKey))
	if err != nil || identity.SigningAlgorithms(key.Public()) == nil {
		return nil, errors.New("security.oauth2.privateKey must be an RSA private key of at least 2048 bits in PEM; `openssl genrsa 2048` makes one")
	}
	if public, _ := identity.ParsePublicKey(c.PublicKey); c.PublicKey != "" && !key.PublicKey.Equal(public) {
		return nil, errors.New("security.oauth2.publicKey is not the public half of privateKey; correct it or leave it out")
	}
	return key, nil
}
