// Package stroomproxy turns Stroom-Proxy's config.yml, of releases 7.0 to 7.13, into settings for feedgate.
//
// Stroom-Proxy's defaults are written out where feedgate's differ. Every setting of the file is either carried or named
// in a note.
package stroomproxy

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"feedgate/internal/yamlconf"
	"feedgate/node/config"
)

// Result is a converted file.
type Result struct {
	Settings string
	// Attention is what will behave differently unless the operator acts. NotCarried is the rest that was left out.
	Attention, NotCarried []string
	// Fault says why feedgate would refuse Settings as they are.
	Fault error
}

// conversion is one file under way.
type conversion struct {
	Result
	root, proxy   setting
	out           section
	home          string // where Stroom-Proxy's relative paths start
	homeIsGuessed bool
	hasDownstream bool
	hasOpenID     bool
}

// Convert takes the file's text. dir stands in for path.home if that is not set. Variables are filled in by lookup,
// except in secrets.
func Convert(text, dir string, lookup func(name string) (string, bool)) (Result, error) {
	from := &source{variables: yamlconf.Variables{Lookup: lookup}, done: map[*yaml.Node]bool{}}
	root, err := yamlconf.Parse(from.variables.Mask(text))
	if err != nil {
		return Result{}, err
	}
	c := &conversion{root: setting{source: from}.at(root, ""), out: newSection()}
	if names, _ := c.root.fields(); !slices.Contains(names, "proxyConfig") {
		return Result{}, errors.New("it has no proxyConfig section, so it is not Stroom-Proxy's settings file")
	}
	c.proxy, c.home = c.root.get("proxyConfig"), dir
	home := c.proxy.get("path.home")
	c.home, c.homeIsGuessed = cmp.Or(c.path(home), dir), !home.isSet()

	c.listeners()
	c.downstream()
	c.openID()
	c.receive()
	c.destinations()
	c.scanner()
	c.noteLeftovers()

	var settings bytes.Buffer
	encoder := yaml.NewEncoder(&settings)
	encoder.SetIndent(2)
	if err := encoder.Encode(c.out.Node); err != nil {
		return Result{}, err
	}
	c.Settings = settings.String()
	left := yamlconf.Variables{Lookup: lookup}
	if _, unset := left.Expand(left.Mask(c.Settings), func(name string) bool { return name != strings.ToUpper(name) }); len(unset) > 0 {
		c.Attention = append(c.Attention, "these variables are not set here, and the nodes need them: "+strings.Join(slices.Compact(slices.Sorted(slices.Values(unset))), ", "))
	}
	made, err := config.Parse("that was printed", c.Settings, yamlconf.Options{Lookup: lookup, SecretsOptional: true})
	if c.Fault = err; err == nil {
		c.Fault = made.Validate()
	}
	return c.Result, nil
}

func (c *conversion) attend(s setting, format string, args ...any) {
	s.skip()
	c.Attention = append(c.Attention, s.path+": "+fmt.Sprintf(format, args...))
}

// path returns an absolute path, as the node may run anywhere.
func (c *conversion) path(s setting) string { return c.place(s.text()) }

func (c *conversion) place(path string) string {
	if rest, found := strings.CutPrefix(path, "~/"); found {
		home, _ := c.root.variables.Lookup("HOME")
		return filepath.Join(cmp.Or(home, "~"), rest)
	} else if path == "" || filepath.IsAbs(path) || strings.HasPrefix(path, "${") {
		return path
	}
	if c.homeIsGuessed {
		c.homeIsGuessed = false
		c.attend(c.proxy.get("path.home"), "it is not set, so relative paths were taken to start at %s; Stroom-Proxy starts at its jar's folder", c.home)
	}
	return filepath.Join(c.home, path)
}
