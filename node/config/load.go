package config

import (
	"fmt"
	"os"
	"regexp"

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

func load(path string, o yamlconf.Options) (Config, error) {
	if path == "" {
		return Default(), nil
	}
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return Default(), fmt.Errorf("settings file: %w", err)
	}
	return Parse(path, text, o)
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
