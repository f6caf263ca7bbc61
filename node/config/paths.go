package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"

	"feedgate/internal/yamlconf"
	"feedgate/node/datadir"
	"feedgate/store/dirsync"
)

// eachPath lets visit replace each path that is set. kind is file for one that is read, dir, or output.
func (c *Config) eachPath(visit func(setting, kind, path string) string) {
	yamlconf.EachText(reflect.ValueOf(c), func(setting string, field yamlconf.Field, text reflect.Value) {
		if kind := field.Tag.Get("path"); kind != "" && text.String() != "" && text.String() != "-" {
			text.SetString(visit(setting, kind, text.String()))
		}
	})
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !os.IsNotExist(err)
}

// Home replaces a leading ~ with the home directory. It leaves a path that an earlier release has made under that name.
func Home(path string) string {
	home, err := os.UserHomeDir()
	if rest, found := strings.CutPrefix(path+"/", "~/"); found && err == nil && !exists(path) {
		return filepath.Join(home, rest)
	}
	return path
}

// ExpandHome applies Home to every path, for those that a flag or a variable has set.
func (c *Config) ExpandHome() {
	c.eachPath(func(_, _, path string) string { return Home(path) })
}

// placePaths takes a relative path from the settings file's directory, if it is there and not in the working directory.
// A node's own two directories count as there only once a node has used them, unless it has used neither.
func (c *Config) placePaths(dir string) {
	used := map[string]func(string) bool{
		"dataDir": func(path string) bool {
			return exists(datadir.Dir(path).Cluster()) || exists(datadir.Dir(path).Spool())
		},
		"receive.dataFeedIdentitiesDir": dirsync.IsKnown,
	}
	c.eachPath(func(setting, _, path string) string {
		path = Home(path)
		beside, inUse := filepath.Join(dir, path), used[setting]
		if !filepath.IsAbs(path) && (!exists(path) && exists(beside) || inUse != nil && !inUse(path) && inUse(beside)) {
			return beside
		}
		return path
	})
}

// MissingFiles names the files that the settings would have the node read, and that do not exist.
func (c Config) MissingFiles() (warnings []string) {
	c.eachPath(func(setting, kind, path string) string {
		if _, err := os.Stat(path); kind == "file" && os.IsNotExist(err) {
			warnings = append(warnings, fmt.Sprintf("%s names %s, which does not exist", setting, path))
		}
		return path
	})
	return warnings
}
