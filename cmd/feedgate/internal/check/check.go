// Package check validates identity and settings files without a node, and says what each would mean.
package check

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"time"

	"feedgate/admin/termtext"
	"feedgate/fsm"
	"feedgate/internal/yamlconf"
	"feedgate/node/config"
	"feedgate/store/identity"
)

// Files reports on each file, and returns an error if any would be refused or has an entry that would be skipped.
// Names that end in .yml or .yaml are settings. It then warns of what the files and settings do only together.
func Files(out io.Writer, paths []string, settings config.Config) error {
	failed, together, argo := 0, identity.EmptyView(), settings.Messaging.Argo
	for _, path := range paths {
		var err error
		if extension := strings.ToLower(filepath.Ext(path)); extension == ".yml" || extension == ".yaml" {
			if err = Settings(out, path); err == nil {
				given, _ := config.Load(path) // it has just been read
				argo = given.Messaging.Argo
			}
		} else {
			var file *identity.File
			if file, err = identities(out, path, settings.Identity()); file != nil {
				together = together.With(file)
			}
			if err != nil {
				err = fmt.Errorf("%s: %w", path, err)
			}
		}
		if err != nil {
			failed++
			fmt.Fprintln(out, termtext.EscapeLines(err.Error()))
		}
	}
	for _, warning := range argo.Warnings(together) {
		termtext.Linef(out, "Warning: with these files alone, %s", warning)
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d files have faults", failed, len(paths))
	}
	return nil
}

func identities(out io.Writer, path string, options identity.Options) (*identity.File, error) {
	data, err := ReadFile(path)
	if err != nil {
		return nil, err
	}
	file, err := identity.Parse(filepath.Base(path), data, options)
	if err != nil {
		return nil, err
	}
	termtext.Linef(out, "%s: %s, %d usable", path, file.Kind, file.Len())
	for _, entry := range file.Entries() {
		termtext.Linef(out, "  %d: %s", entry.Position, describe(entry))
	}
	for _, problem := range file.Problems {
		termtext.Linef(out, "  %s", problem)
		if problem.Skipped {
			err = errors.New("some entries would be skipped")
		}
	}
	if !identity.Loadable(filepath.Base(path)) {
		fmt.Fprintln(out, "  a node would ignore a file of this name")
	}
	return file, err
}

// ReadFile reads a file of a size that can be replicated. Its errors do not name the path.
func ReadFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, fsm.MaxFileSize+1))
	if len(data) > fsm.MaxFileSize {
		return nil, fmt.Errorf("it is larger than %d MiB; split it", fsm.MaxFileSize>>20)
	}
	return data, err
}

func describe(entry identity.Entry) string {
	text := strings.TrimSpace(fmt.Sprintf("%s %q %s", entry.Type, entry.Owner, entry.Algorithm))
	if entry.DN != "" {
		text += fmt.Sprintf(" %q", entry.DN)
	}
	switch expiry := entry.Expiry.UTC().Format(time.RFC3339); {
	case entry.Expiry.IsZero():
		return text
	case entry.Expiry.Before(time.Now()):
		return text + ", EXPIRED " + expiry
	default:
		return text + ", expires " + expiry
	}
}

// Settings validates a settings file, and lists what it changes from the defaults.
func Settings(out io.Writer, path string) error {
	c, err := config.Load(path)
	if err != nil {
		return err
	}
	withFlags := c
	if withFlags.SecretFile == "" {
		withFlags.SecretFile = "a flag or variable may give it"
	}
	if err := withFlags.Validate(); err != nil {
		return fmt.Errorf("settings file %s: %w", path, err)
	}
	termtext.Linef(out, "%s: settings", path)
	printChanges(out, "", reflect.ValueOf(c), reflect.ValueOf(config.Default()))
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
		default:
			termtext.Linef(out, "  %s: %v", path, reflect.Indirect(value))
		}
	}
}
