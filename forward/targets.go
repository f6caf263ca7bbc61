package forward

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"

	"feedgate/forward/aggregate"
	"feedgate/forward/destination"
	"feedgate/store/spool/disk"
)

// targets makes the enabled destinations of valid settings, of which there must be one. It contacts none.
func (c Config) targets(fs disk.FS, zipper *aggregate.Zipper, nodeName string, logger *slog.Logger) (targets []destination.Target, err error) {
	origin := destination.Origin{Cluster: c.Node.Cluster, GroupBy: c.Aggregator.GroupBy, Tokens: c.Node.Tokens, Logger: logger}
	for i, d := range c.HTTPDestinations {
		if d.Enabled.Off {
			continue
		}
		t, err := destination.NewHTTP(d, origin, zipper)
		if err != nil {
			return nil, fmt.Errorf("forwardHttpDestinations[%d].%w", i+1, err)
		}
		targets = append(targets, t)
	}
	for i, d := range c.FileDestinations {
		if d.Enabled.Off {
			continue
		}
		t, err := destination.NewDirectory(d, fs, zipper, nodeName)
		if err != nil {
			return nil, fmt.Errorf("forwardFileDestinations[%d].path: %w", i+1, err)
		}
		t.InDataDir = c.Node.DataDir != "" && IsInside(t.Address, c.Node.DataDir)
		targets = append(targets, t)
	}
	if len(targets) == 0 {
		return nil, errors.New("data has nowhere to go: enable one of forwardHttpDestinations or forwardFileDestinations, or give --output-dir")
	}
	return targets, nil
}

// IsInside reports whether path is dir, or lies below it.
func IsInside(path, dir string) bool {
	inner, innerErr := filepath.Abs(path)
	outer, outerErr := filepath.Abs(dir)
	return innerErr == nil && outerErr == nil && strings.HasPrefix(inner+string(filepath.Separator), outer+string(filepath.Separator))
}
