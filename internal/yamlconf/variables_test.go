package yamlconf_test

import (
	"fmt"
	"strings"
	"testing"

	"feedgate/internal/yamlconf"
)

func TestVariablesAreFilledInAfterParsing(t *testing.T) {
	set := map[string]string{"KEY": "a: #b\"", "PORT": "80", "EMPTY": "", "feed": "x", "NODE": "x"}
	o := yamlconf.Options{Lookup: func(name string) (string, bool) { value, ok := set[name]; return value, ok }}
	for text, want := range map[string]string{
		"{key: ${KEY}, port: ${PORT}}":                     `{a: #b"   80}`,
		`{"text": "${EMPTY:-x}|${NO:-y z}|${NO}|$${KEY}"}`: "{ |y z|${NO}|${KEY}  0}",
		"port: ${NO:-8090} # ${NO}":                        "{   8090}",
		"layout: ${PORT}/${feed}/${NODE}/${NO:-${feed}}":   "{  80/${feed}/${NODE}/${feed} 0}",
		"text: x\nkey: a${NO}":                             "line 2: key: the variable NO is not set",
		"key: ${EMPTY}":                                    "line 1: key: its variable is empty",
		"key: ${EMPTY:-}":                                  "{   0}",
		"key: $${NO}$2a$10$x":                              "{${NO}$2a$10$x   0}",
	} {
		var got struct {
			Key    string `yaml:"key" secret:"true"`
			Text   string `yaml:"text"`
			Layout string `yaml:"layout" template:"node"`
			Port   int    `yaml:"port"`
		}
		if err := o.Decode(text, &got); err == nil && fmt.Sprint(got) != want || err != nil && !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s: %v, %v; want %s", text, got, err, want)
		}
	}
}
