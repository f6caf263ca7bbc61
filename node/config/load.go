package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"

	"feedgate/internal/nearest"
	"feedgate/internal/textfile"
	"feedgate/internal/yamlconf"
)

const maxFileSize = 4 << 20

// Load returns the defaults under the settings in a file, or the defaults alone if path is "". It does not Validate.
func Load(path string) (Config, error) { return load(path, yamlconf.Options{Lookup: os.LookupEnv}) }

// LoadPlaces is Load for a command that only looks for a node or its files, and so does not need the node's secrets.
func LoadPlaces(path string) (Config, error) {
	return load(path, yamlconf.Options{Lookup: os.LookupEnv, SecretsOptional: true})
}

// LoadForCalls is LoadPlaces for a command that calls a running node. A misspelt name must not keep an operator from
// that node, so it is skipped and returned. One that may have been meant to locate the node is an error, since the
// default could lead to another node, or send the token without TLS.
func LoadForCalls(path string) (c Config, unknown []error, err error) {
	skip := func(setting string, fault error) bool {
		unknown = append(unknown, fault)
		return !mayLocate(setting)
	}
	c, err = load(path, yamlconf.Options{Lookup: os.LookupEnv, SecretsOptional: true, Skip: skip})
	if err == nil && len(unknown) > 0 && reflect.DeepEqual(c, Default()) { // it may be no settings file at all
		c, err = LoadPlaces(path)
	}
	return c, unknown, err
}

// mayLocate reports whether an unknown setting, given with its path, resembles one by which a command finds its node.
func mayLocate(setting string) bool {
	name := yamlconf.Fold(strings.ReplaceAll(setting, ".", ""))
	return strings.HasPrefix(name, "admintls") ||
		nearest.Of(name, []string{"adminListen", "admin", "adminTlsCert", "dataDir", "secretFile"}) != ""
}

func load(path string, o yamlconf.Options) (Config, error) {
	if path == "" {
		return Default(), nil
	}
	raw, err := textfile.ReadRaw(Home(path), maxFileSize)
	if err != nil {
		return Default(), fmt.Errorf("settings file: %w", err)
	}
	return read(Home(path), raw, o)
}

// Read is Load for a file that has been read.
func Read(path string, raw []byte) (Config, error) {
	return read(path, raw, yamlconf.Options{Lookup: os.LookupEnv})
}

func read(path string, raw []byte, o yamlconf.Options) (Config, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return Default(), fmt.Errorf("settings file: %s: %w", path, err)
	}
	c, err := Parse(path, text, o)
	c.Guessed = textfile.IsGuessed(raw)
	c.placePaths(filepath.Dir(path))
	return c, err
}

// Resembles reports whether a file is meant as settings, of feedgate or of Stroom-Proxy.
func Resembles(raw []byte) bool {
	text, err := textfile.Decode(raw)
	return err == nil && len(raw) <= maxFileSize && (yamlconf.Names(text, reflect.TypeFor[Config]()) || stroomProxys.MatchString(text))
}

var stroomProxys = regexp.MustCompile(`(?m)^[ {]*["']?proxyConfig["']? *:`)

// Parse is Load for the text of a file.
func Parse(path, text string, o yamlconf.Options) (Config, error) {
	c := Default()
	err := o.Decode(text, &c)
	if err != nil && stroomProxys.MatchString(text) {
		return c, fmt.Errorf("%s is Stroom-Proxy's settings file; make one for feedgate with `feedgate import stroom-proxy %[1]s > feedgate.yml`", path)
	} else if err != nil {
		return c, fmt.Errorf("settings file %s: %w", path, err)
	}
	return c, nil
}
