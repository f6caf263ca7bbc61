package config

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"reflect"
	"slices"
	"strings"

	"feedgate/internal/tlsfile"
	"feedgate/internal/yamlconf"
)

// UnusableTLSFiles names the certificates and authorities, in any section, that exist and cannot be loaded.
func (c Config) UnusableTLSFiles() (warnings []string) {
	texts := map[string]string{}
	yamlconf.EachText(reflect.ValueOf(c), func(path string, _ yamlconf.Field, text reflect.Value) { texts[path] = text.String() })
	for _, setting := range slices.Sorted(maps.Keys(texts)) {
		var err error
		switch section, isPair := strings.CutSuffix(setting, "tlsCert"); {
		case texts[setting] == "":
		case isPair:
			key := section + "tlsKey"
			_, err = tlsfile.Pair{Cert: texts[setting], Key: texts[key], Password: texts[key+"Password"], Alias: texts[key+"Alias"]}.Load()
		case strings.HasSuffix(setting, "tlsCa") || strings.HasSuffix(setting, "tlsClientCa"):
			_, err = tlsfile.LoadAuthorities(texts[setting], texts[setting+"Password"])
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			warnings = append(warnings, fmt.Sprintf("%s cannot be used: %v", setting, err))
		}
	}
	return warnings
}
