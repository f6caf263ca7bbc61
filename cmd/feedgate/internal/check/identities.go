package check

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"feedgate/admin/termtext"
	"feedgate/auth"
	"feedgate/internal/nearest"
	"feedgate/messaging/argo"
	"feedgate/store/identity"
)

// parse tries a file whose name a node would ignore under the names that tell a kind.
func (c *checker) parse(name string, data []byte) (*identity.File, error) {
	if identity.Loadable(name) {
		return identity.Parse(name, data, c.settings.Identity())
	} else if bytes.Contains(data, []byte("-----BEGIN")) && !bytes.Contains(data, []byte("{")) {
		return identity.Parse("public_key.pem", data, c.settings.Identity())
	}
	file, err := identity.Parse(name, data, c.settings.Identity())
	if errors.Is(err, identity.ErrNoKind) {
		if passwords, err := identity.Parse("users.json", data, c.settings.Identity()); err == nil && passwords.Len() > 0 {
			return passwords, nil
		}
	}
	return file, err
}

func (c *checker) identityFile(label string, file *identity.File) (err error) {
	c.together = c.together.With(file)
	termtext.Linef(c.out, "%s: %s, %d usable", label, file.Kind, file.Len())
	var warnings []string
	for _, entry := range file.Entries() {
		termtext.Linef(c.out, "  %d: %s", entry.Position, describe(file, entry))
		for _, miss := range nearMisses(entry) {
			warnings = append(warnings, fmt.Sprintf("entry %d: %s", entry.Position, miss))
		}
	}
	for _, group := range file.Groups {
		termtext.Linef(c.out, "  group %s", group)
	}
	for _, problem := range file.Problems {
		if termtext.Linef(c.out, "  %s", problem); problem.Skipped {
			err = fmt.Errorf("%s: some entries would be skipped", label)
		}
	}
	if c.warn(warnings); label != stdin && !identity.Loadable(filepath.Base(label)) {
		fmt.Fprintln(c.out, "  a node would ignore a file of this name")
	}
	return err
}

func describe(file *identity.File, entry identity.Entry) string {
	text := strings.TrimSpace(fmt.Sprintf("%s %q %s", entry.Type, entry.Owner, entry.Algorithm))
	if entry.DN != "" {
		text += fmt.Sprintf(" %q", entry.DN)
	}
	if expiry := entry.Expiry.UTC().Format(time.RFC3339); entry.Expiry.After(time.Now()) {
		text += ", expires " + expiry
	} else if !entry.Expiry.IsZero() {
		text += ", EXPIRED " + expiry
	}
	if entry.Credential != (identity.Credential{}) {
		text += ", id " + entry.Credential.ID()
	}
	entries := file.MetaAt(entry.Position)
	for key, value := range entries.All() {
		text += fmt.Sprintf(", %s=%q", key, value)
	}
	if entry.Terms != "" {
		text += ", " + entry.Terms
	}
	if len(entry.Authorities) > 0 {
		text += fmt.Sprintf(", authorities %q", entry.Authorities)
	}
	return text
}

// nearMisses finds the names that mean nothing to a node, and are a slip away from one that does.
func nearMisses(entry identity.Entry) (misses []string) {
	for _, authority := range entry.Authorities {
		misses = append(misses, nearAuthority(authority))
	}
	if entry.Type == "ARGO_ROLES" {
		misses = append(misses, nearMiss("resource", entry.Owner, argo.Actions()))
	}
	return slices.DeleteFunc(misses, func(miss string) bool { return miss == "" })
}

func nearAuthority(name string) string {
	return nearMiss("authority", name, []string{auth.AuthorityRead, auth.AuthorityWrite, auth.AuthorityAdmin, auth.AuthorityReadOnly})
}

func nearMiss(kind, name string, known []string) string {
	if meant := nearest.Of(name, known); meant != "" && meant != name {
		return fmt.Sprintf("the %s %q means nothing to feedgate; the nearest is %s", kind, name, meant)
	}
	return ""
}
