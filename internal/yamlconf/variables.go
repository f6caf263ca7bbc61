package yamlconf

import (
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Variables are the ${NAME} and ${NAME:-default} of a text. They are masked before it is parsed and filled in afterwards,
// so that they may stand anywhere, and no value can change the structure of the file.
type Variables struct {
	Lookup  func(name string) (string, bool)
	written []string
}

var (
	// A default may hold references that have none themselves, as in ${LAYOUT:-${feed}/${type}}.
	reference = regexp.MustCompile(`\$\$\{|\$\{\w+(:-(\$\{\w+\}|[^}\n])*)?\}`)
	masked    = regexp.MustCompile("\ue000[0-9]+\ue001")
)

// Mask returns text with a plain word for each reference.
func (v *Variables) Mask(text string) string {
	return reference.ReplaceAllStringFunc(text, func(found string) string {
		v.written = append(v.written, found)
		return fmt.Sprintf("\ue000%d\ue001", len(v.written)-1)
	})
}

func (v *Variables) unmask(text string, with func(written string) string) string {
	return masked.ReplaceAllStringFunc(text, func(word string) string {
		if i, err := strconv.Atoi(strings.Trim(word, "\ue000\ue001")); err == nil && i < len(v.written) {
			return with(v.written[i])
		}
		return word
	})
}

// Restore undoes Mask for a part of the text.
func (v *Variables) Restore(text string) string {
	return v.unmask(text, func(written string) string { return written })
}

// Expand fills in a part of the masked text. A variable that is unset and has no default stays as it is, and is named in
// unset. So does, without being named, one for which keep is true. keep may be nil.
func (v *Variables) Expand(text string, keep func(name string) bool) (expanded string, unset []string) {
	return v.unmask(text, func(written string) string {
		if written == "$${" {
			return "${"
		}
		name, fallback, hasDefault := strings.Cut(written[2:len(written)-1], ":-")
		if keep != nil && !hasDefault && keep(name) {
			return written
		} else if value, set := v.Lookup(name); set {
			return value
		} else if hasDefault {
			inner := Variables{Lookup: v.Lookup}
			value, missing := inner.Expand(inner.Mask(fallback), keep)
			unset = append(unset, missing...)
			return value
		}
		unset = append(unset, name)
		return written
	}), unset
}

// templateWords returns, for a setting with a template tag, which names are the template's own: those in the tag, and any
// that is not in capitals.
func templateWords(tag reflect.StructTag) func(name string) bool {
	words, isTemplate := tag.Lookup("template")
	return func(name string) bool {
		return isTemplate && (name != strings.ToUpper(name) || slices.Contains(strings.Fields(words), strings.ToLower(name)))
	}
}
