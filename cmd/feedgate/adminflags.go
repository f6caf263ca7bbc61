package main

import (
	"context"
	"fmt"
	"net"
	"strings"

	"feedgate/admin/client"
	"feedgate/cluster/secret"
	"feedgate/internal/config"
	"feedgate/internal/textfile"
)

// urlFlags find a running node. With the node's own settings and variables, they need no flag.
type urlFlags struct {
	AdminURL    string `name:"admin-url" env:"FEEDGATE_ADMIN_URL" placeholder:"URL" help:"The node's admin listener (default from the settings, else http://127.0.0.1:8091)."`
	AdminListen string `env:"FEEDGATE_ADMIN_LISTEN" hidden:""`
	dataFlags
}

func (f urlFlags) url(c config.Config) string {
	if strings.Contains(f.AdminURL, "://") {
		return f.AdminURL
	}
	override(&c.AdminListen, f.AdminListen)
	override(&c.AdminListen, f.AdminURL)
	if host, port, err := net.SplitHostPort(c.AdminListen); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		return "http://127.0.0.1:" + port
	}
	return "http://" + c.AdminListen
}

// adminFlags find a running node and its admin token.
type adminFlags struct {
	urlFlags
	SecretFile string `env:"FEEDGATE_SECRET_FILE" placeholder:"FILE" help:"Derive the admin token from the cluster's secret, instead of reading it from the data directory."`
	AdminToken string `env:"FEEDGATE_ADMIN_TOKEN" placeholder:"TOKEN" help:"The admin token itself."`
}

func (f adminFlags) client() (client.Client, error) {
	c, err := f.load()
	if err != nil {
		return client.Client{}, err
	}
	override(&c.SecretFile, f.SecretFile)
	token, err := f.token(c)
	return client.Client{URL: f.url(c), Token: strings.TrimSpace(token)}, err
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
