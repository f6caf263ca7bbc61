// Package console serves the web console: its embedded files, and the routes by which a browser gets a bearer token
// for the admin API.
//
// It keeps no sessions and sets no cookies. All that a sign-in needs travels with the browser's tab, so any node can
// answer any step.
package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"net/netip"
	"path"
	"strings"
	"time"
)

//go:embed web
var web embed.FS

// policy allows only the console's own files and requests to its own node. With no Trusted Types policy allowed, the
// browser refuses every way of turning text into markup or code.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Options name the ways to sign in besides the admin token. Passwords and SSO are nil where they are off.
type Options struct {
	Passwords Passwords
	SSO       Provider
	// AnyIssuer is true if the settings turn off the check of a token's issuer.
	AnyIssuer bool
	// Client returns the address that a request's wrong passwords count against.
	Client func(*http.Request) netip.Addr
	Logger *slog.Logger
}

// New returns the handler of / and /console/.
func New(o Options) http.Handler {
	mux := http.NewServeMux()
	addFiles(mux)
	mux.HandleFunc("GET /console/methods", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, methods{Password: o.Passwords != nil, SSO: providerName(o.SSO)})
	})
	if o.Passwords != nil {
		passwordSignIn{o.Passwords, o.Client, o.Logger}.addRoutes(mux)
	}
	if o.SSO != nil {
		newSSOSignIn(o).addRoutes(mux)
	}
	return withPolicy(http.NewCrossOriginProtection().Handler(mux))
}

// methods tells the login page what to offer.
type methods struct {
	Password bool   `json:"password"`
	SSO      string `json:"sso,omitempty"` // the provider's name
}

func withPolicy(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", policy)
		header.Set("X-Frame-Options", "DENY")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Referrer-Policy", "strict-origin") // the page's address may hold an authorization code
		next.ServeHTTP(w, r)
	})
}

func addFiles(mux *http.ServeMux) {
	// Not the machine's table of types, which can be wrong, and a browser runs no module of a wrong type.
	types := map[string]string{".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
	_ = fs.WalkDir(web, "web", func(name string, entry fs.DirEntry, _ error) error { // embedded files always read
		if entry.IsDir() {
			return nil
		}
		pattern := "GET /console" + strings.TrimPrefix(name, "web")
		if name == "web/index.html" {
			pattern = "GET /{$}"
		}
		data, _ := web.ReadFile(name)
		mux.Handle(pattern, file(types[path.Ext(name)], data))
		return nil
	})
}

// file has the browser check its copy each time, so that an upgrade never mixes old modules with new.
func file(contentType string, data []byte) http.HandlerFunc {
	tag := fmt.Sprintf(`"%.12x"`, sha256.Sum256(data))
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", contentType+"; charset=utf-8")
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("ETag", tag)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
	}
}
