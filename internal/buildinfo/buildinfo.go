// Package buildinfo says which build of feedgate this is.
package buildinfo

import (
	"cmp"
	"runtime/debug"
	"time"
)

// Release builds set these with -ldflags -X. built is RFC 3339.
var version, built string

// Version returns the release's version, or else the commit that Go recorded, or else "dev".
func Version() string {
	commit := recorded("vcs.revision")
	return cmp.Or(version, commit[:min(len(commit), 12)], "dev")
}

// Time returns when the release was built, or else the time of its commit, or else the zero time.
func Time() time.Time {
	at, _ := time.Parse(time.RFC3339, cmp.Or(built, recorded("vcs.time")))
	return at
}

func recorded(key string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == key {
				return setting.Value
			}
		}
	}
	return ""
}
