package config_test

import (
	"flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"feedgate/internal/yamlconf"
	"feedgate/node/config"
)

var update = flag.Bool("update", false, "rewrite the tables in docs/settings.md")

const (
	referencePath = "../../docs/settings.md"
	tablesBegin   = "<!-- The rest is written by: go test ./node/config -update -->\n"
	tableHead     = "| Setting | Default | Meaning |\n| --- | --- | --- |\n"
)

func isSection(t reflect.Type) bool {
	if t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	return t.Kind() == reflect.Struct && !yamlconf.IsScalar(t)
}

// shown takes the default from a tag where the zero value stands for it.
func shown(field yamlconf.Field, value reflect.Value) string {
	switch stated := field.Tag.Get("default"); {
	case strings.Contains(stated, " "):
		return stated
	case stated != "":
		return "`" + stated + "`"
	case isSection(value.Type()):
		return ""
	case value.Kind() == reflect.Slice && value.Len() > 0:
		return "`" + strings.ReplaceAll(strings.Trim(fmt.Sprint(value), "[]"), " ", "`, `") + "`"
	case value.Kind() == reflect.Slice || value.Kind() == reflect.Map || value.Kind() == reflect.Pointer || fmt.Sprint(value) == "":
		return ""
	case value.Kind() == reflect.String && value.Len() > 80:
		return "built in"
	}
	return fmt.Sprintf("`%v`", value)
}

// tables has the plain top-level settings first, and then a table for each section.
func tables(t *testing.T) string {
	var top, sections strings.Builder
	reloadable := 0
	yamlconf.Walk(reflect.ValueOf(config.Default()), func(path string, field yamlconf.Field, value reflect.Value) {
		help := field.Tag.Get("help")
		if help == "" {
			t.Errorf("%s has no help tag", path)
		}
		if usual := shown(field, value); usual == "`0s`" || usual == "`0B`" {
			t.Errorf("%s needs a default tag that says what zero means", path)
		}
		help = strings.NewReplacer("|", `\|`, "<", "&lt;", "*", `\*`).Replace(help)
		if slices.Contains(config.Reloadable(), path) {
			help += " A reload applies it."
			reloadable++
		}
		switch _, inner, nested := strings.Cut(path, "."); {
		case nested:
			fmt.Fprintf(&sections, "| `%s` | %s | %s |\n", inner, shown(field, value), help)
		case isSection(value.Type()):
			if value.Kind() == reflect.Slice {
				help += " A list; each item has these settings."
			}
			fmt.Fprintf(&sections, "\n## %s\n\n%s\n\n%s", path, help, tableHead)
		default:
			fmt.Fprintf(&top, "| `%s` | %s | %s |\n", path, shown(field, value), help)
		}
	})
	if reloadable != len(config.Reloadable()) {
		t.Error("Reloadable names a setting that does not exist")
	}
	return "\n## Top level\n\n" + tableHead + top.String() + sections.String()
}

func TestTheSettingsReferenceIsInStepWithTheCode(t *testing.T) {
	page, err := os.ReadFile(referencePath)
	if err != nil {
		t.Fatal(err)
	}
	introduction, have, _ := strings.Cut(string(page), tablesBegin)
	want := tables(t)
	if *update {
		err = os.WriteFile(referencePath, []byte(introduction+tablesBegin+want), 0o644)
	} else if have != want {
		t.Fatal("docs/settings.md is out of date; run: go test ./node/config -update")
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheShippedSettingsFilesAreValid(t *testing.T) {
	debian, err := os.ReadFile("../../deploy/debian/feedgate.yml")
	if err != nil {
		t.Fatal(err)
	}
	manifests, err := os.ReadFile("../../deploy/kubernetes/statefulset.yml")
	if err != nil {
		t.Fatal(err)
	}
	var kubernetes struct{ Data map[string]string }
	for documents := yaml.NewDecoder(strings.NewReader(string(manifests))); kubernetes.Data == nil; {
		if err := documents.Decode(&kubernetes); err != nil {
			t.Fatal(err)
		}
	}
	page, err := os.ReadFile("../../docs/production.md")
	if err != nil {
		t.Fatal(err)
	}
	_, production, _ := strings.Cut(string(page), "```yaml\n")
	production, _, _ = strings.Cut(production, "```")
	t.Setenv("STROOM_API_KEY", "sak_example")
	for _, text := range []string{string(debian), kubernetes.Data["feedgate.yml"], production} {
		if c, err := config.Read("feedgate.yml", []byte(text)); err != nil {
			t.Error(err)
		} else if err := c.Validate(); err != nil {
			t.Error(err)
		}
	}
}
