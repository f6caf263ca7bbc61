package check

import (
	"fmt"
	"io"
	"reflect"
	"strings"

	"feedgate/admin/termtext"
	"feedgate/internal/textfile"
	"feedgate/internal/yamlconf"
	"feedgate/node/config"
)

func (c *checker) settingsFile(label string, data []byte) error {
	given, err := config.Read(label, data)
	if err != nil {
		return err
	}
	withFlags := given
	if withFlags.SecretFile == "" {
		withFlags.SecretFile = "a flag or variable may give it"
	}
	if err := withFlags.Validate(); err != nil {
		return fmt.Errorf("settings file %s: %w", label, err)
	}
	c.settings = given
	termtext.Linef(c.out, "%s: settings", label)
	printChanges(c.out, "", reflect.ValueOf(given), reflect.ValueOf(config.Default()))
	warnings := append(given.MissingFiles(), given.UnusableTLSFiles()...)
	if given.Guessed {
		warnings = append(warnings, textfile.Guessed)
	}
	yamlconf.EachText(reflect.ValueOf(given), func(path string, field yamlconf.Field, text reflect.Value) {
		if miss := nearAuthority(text.String()); miss != "" && strings.HasSuffix(strings.ToLower(field.Key), "authorities") {
			warnings = append(warnings, path+": "+miss)
		}
	})
	c.warn(warnings)
	return nil
}

func printChanges(out io.Writer, prefix string, section, defaults reflect.Value) {
	for _, field := range yamlconf.Fields(section.Type()) {
		path, value, usual := prefix+field.Key, section.FieldByIndex(field.Index), defaults.FieldByIndex(field.Index)
		switch {
		case reflect.DeepEqual(value.Interface(), usual.Interface()):
		case field.Tag.Get("secret") == "true":
			termtext.Linef(out, "  %s: (hidden)", path)
		case value.Kind() == reflect.Struct && !yamlconf.IsScalar(value.Type()):
			printChanges(out, path+".", value, usual)
		case value.Kind() == reflect.Slice && !yamlconf.IsScalar(value.Type().Elem()):
			for i := range value.Len() {
				printChanges(out, fmt.Sprintf("%s[%d].", path, i+1), value.Index(i), reflect.Zero(value.Type().Elem()))
			}
		case value.Kind() == reflect.Slice && value.Type().Elem().Kind() == reflect.String:
			termtext.Linef(out, "  %s: %q", path, value)
		default:
			termtext.Linef(out, "  %s: %v", path, reflect.Indirect(value))
		}
	}
}
