package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"strings"

	"feedgate/admin/client"
	"feedgate/admin/termtext"
	"feedgate/cluster/secret"
	"feedgate/internal/textfile"
	"feedgate/node/config"
)

// urlFlags find a running node. With the node's own settings and variables, they need no flag.
type urlFlags struct {
	AdminURL    string `name:"admin-url" env:"FEEDGATE_ADMIN_URL" placeholder:"URL" help:"The node's admin listener (default from the settings, else http://127.0.0.1:8091)."`
	AdminCA     string `name:"admin-ca" env:"FEEDGATE_ADMIN_CA" placeholder:"FILE" help:"Authorities to trust for an https admin listener, in place of the system's."`
	AdminListen string `env:"FEEDGATE_ADMIN_LISTEN" hidden:""`
	storePasswordFlag
	dataFlags
}

// storePasswordFlag is a variable alone, which keeps the password out of the process list.
type storePasswordFlag struct {
	StorePassword string `env:"FEEDGATE_STORE_PASSWORD" hidden:""`
}

// hasPlainFile is false without settings, and for a pipe, which can be read only once.
func (f urlFlags) hasPlainFile() bool {
	info, err := os.Stat(config.Home(f.Config))
	return err == nil && info.Mode().IsRegular()
}

func (f urlFlags) load() (config.Config, error) {
	if !f.hasPlainFile() {
		return f.dataFlags.load()
	}
	return f.loadWith(func(path string) (config.Config, error) {
		c, _, err := config.LoadForCalls(path)
		return c, err
	})
}

// warnOfSettings is called once for a command, which may load them several times.
func (f urlFlags) warnOfSettings(to io.Writer) {
	if !f.hasPlainFile() {
		return
	}
	if _, unknown, err := config.LoadForCalls(f.Config); err == nil && len(unknown) > 0 {
		termtext.Linef(to, "Warning: a node would refuse %s: %v", f.Config, unknown[0])
	}
}

// node returns a client without a credential.
func (f urlFlags) node(c config.Config) (node client.Client, err error) {
	node.URL = f.url(c)
	if f.AdminCA != "" {
		var skipped []string
		node.Transport, skipped, err = client.TrustAuthorities(config.Home(f.AdminCA), f.StorePassword)
		for _, line := range skipped {
			termtext.Linef(os.Stderr, "Warning: %s", line)
		}
	} else if f.AdminURL == "" && c.Admin.TLSCert != "" {
		node.Transport, err = client.TrustCertificate(c.Admin.TLSCert, c.Admin.TLSKeyPassword)
	}
	if err != nil {
		err = fmt.Errorf("no certificate to trust the node by (see --admin-ca): %w", err)
	}
	return node, err
}

func (f urlFlags) url(c config.Config) string {
	if strings.Contains(f.AdminURL, "://") {
		return f.AdminURL
	}
	override(&c.AdminListen, f.AdminListen)
	override(&c.AdminListen, f.AdminURL)
	scheme := "http://"
	if c.Admin.TLSCert != "" || f.AdminCA != "" {
		scheme = "https://"
	}
	if host, port, err := net.SplitHostPort(c.AdminListen); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		return scheme + "127.0.0.1:" + port
	}
	return scheme + c.AdminListen
}

// adminFlags find a running node and its admin token.
type adminFlags struct {
	urlFlags
	SecretFile    string `env:"FEEDGATE_SECRET_FILE" placeholder:"FILE" help:"Derive the admin token from the cluster's secret, instead of reading it from the data directory."`
	AdminToken    string `env:"FEEDGATE_ADMIN_TOKEN" placeholder:"TOKEN" help:"The admin token itself, or a user's bearer token."`
	AdminUser     string `env:"FEEDGATE_ADMIN_USER" placeholder:"NAME" help:"Sign in as this user, with the password in FEEDGATE_ADMIN_PASSWORD."`
	AdminPassword string `env:"FEEDGATE_ADMIN_PASSWORD" hidden:""`
}

func (f adminFlags) client() (client.Client, error) {
	c, err := f.load()
	if err != nil {
		return client.Client{}, err
	}
	node, err := f.node(c)
	if err != nil || f.AdminUser != "" {
		node.User, node.Password = f.AdminUser, f.AdminPassword
		return node, err
	}
	override(&c.SecretFile, config.Home(f.SecretFile))
	token, err := f.token(c)
	node.Token = strings.TrimSpace(token)
	return node, err
}

func (f adminFlags) token(c config.Config) (string, error) {
	if f.AdminToken != "" {
		return f.AdminToken, nil
	}
	if c.SecretFile != "" {
		keys, err := secret.Load(c.SecretFile)
		if err != nil {
			return "", err
		}
		return keys.AdminToken(), nil
	}
	token, err := textfile.Read(c.Data().AdminToken(), 1<<10)
	if err != nil {
		return "", fmt.Errorf("no admin token: give --data-dir, --secret-file or FEEDGATE_ADMIN_TOKEN (%w)", err)
	}
	return token, nil
}

func (f adminFlags) call(ctx context.Context, method, path string, request, reply any) error {
	node, err := f.client()
	if err != nil {
		return err
	}
	return node.Call(ctx, method, path, request, reply)
}
