package yamlconf_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"feedgate/internal/units"
	"feedgate/internal/yamlconf"
)

type limits struct {
	MaxItems int `yaml:"maxItems"`
}

type settings struct {
	NodeName string   `yaml:"nodeName"`
	Join     []string `yaml:"join"`
	Receive  struct {
		Limits   limits         `yaml:",inline"`
		Required bool           `yaml:"required"`
		Idle     units.Duration `yaml:"idle"`
	} `yaml:"receive"`
}

func TestEveryPlainSpellingGivesTheSameSettings(t *testing.T) {
	want := settings{NodeName: "007", Join: []string{"a:1"}}
	want.Receive.Limits.MaxItems, want.Receive.Required, want.Receive.Idle = 10, true, units.Duration(time.Minute)
	for _, text := range []string{
		"nodeName: '007'\njoin: ['a:1']\nreceive: {maxItems: 10, required: true}",
		"---\nNode-Name: 007\njoin: a:1\nRECEIVE:\n  ' maxItems ': ' 010 '\n  required: Yes\n---\n",
		"nodeName:\u00a0007\njoin:\n-\u00a0a:1\nreceive:\n\u00a0\u00a0maxItems: 10\n  required: true",
		"{\n\t// a comment\n\t\"nodeName\": \"007\", \"join\": [\"a:1\",],\n\t\"receive\": {\"maxItems\": 10.0, \"required\": \"true\"},\n}",
	} {
		var got settings
		got.Receive.Idle = units.Duration(time.Minute)
		if err := yamlconf.Decode(text, &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\ngave %+v, %v", text, got, err)
		}
	}
}

func TestFaultsNameTheLineAndTheCure(t *testing.T) {
	for text, want := range map[string]string{
		"receive:\n  maxItem: 1":        `line 2: receive: unknown setting "maxItem"; the nearest is receive.maxItems`,
		"\n\nrequired: true":            `line 3: unknown setting "required"; the nearest is receive.required`,
		"receive.idle: 1s":              `the nearest is receive.idle`,
		"nodeName: a\nnodename: b":      `line 2: "nodename" is set already on line 1`,
		"receive: {idle: 10}":           `line 1: receive.idle: "10" is not a duration`,
		"receive: {maxItems: '1,000'}":  `is not a whole number`,
		"receive: {required: maybe}":    `neither true nor false`,
		"receive: yes":                  `receive: expected settings`,
		" \n":                           `the file is empty`,
		"receive:\n  idle:":             `line 2: receive.idle: it has no value`,
		"```yaml\nnodeName: a\n```":     `Markdown code block`,
		"nodeName: [a]":                 `nodeName: expected a single value`,
		"receive:\n\tidle: 1s":          `line 2: found character that cannot start any token; indent with spaces`,
		"nodeName: a\n---\nnodeName: b": `a second YAML document`,
	} {
		var defaults settings
		defaults.Receive.Idle = units.Duration(time.Minute)
		if err := yamlconf.Decode(text, &defaults); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %s", text, err, want)
		}
	}
}
