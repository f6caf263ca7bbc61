package identity

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"feedgate/internal/release"
	"feedgate/store/identity/jsondoc"
)

// Names that mean something in a permission.
const (
	// Nobody is the user of a request without a credential.
	Nobody = "null"
	// Any stands for every action, entity or authenticated user. As a system it is the default system.
	Any = "*"
)

const maxUserBytes = 255

// CheckUser returns why nobody may log in under a name, or nil. The error does not quote the name.
func CheckUser(name string) error {
	switch {
	case name == "":
		return errors.New("the user name is empty")
	case name == Nobody || name == Any:
		return fmt.Errorf("the user names %s and %s are reserved for permissions", Nobody, Any)
	case len(name) > maxUserBytes:
		return fmt.Errorf("the user name is longer than %d bytes", maxUserBytes)
	case !utf8.ValidString(name) || name != strings.TrimSpace(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) }):
		return errors.New("the user name holds an invisible character, or a space at one end")
	}
	return nil
}

// names reads one name or a list of them. An absent value gives none.
func names(v jsondoc.Value, field string) ([]string, error) {
	var list []string
	for item := range v.Items() {
		name, scalar := item.Text()
		if !scalar || name == "" {
			return nil, fmt.Errorf("%s must be a name or a list of names, with none that is empty or null", field)
		}
		list = append(list, name)
	}
	return list, nil
}

// words is names for a field whose names hold no comma, so that one text with commas can only be a list.
// The first release reads it as one name, so such a file waits until every node is upgraded.
func (b *builder) words(v jsondoc.Value, field string) ([]string, error) {
	list, err := names(v, field)
	if err != nil || v.IsList() || len(list) == 0 {
		return list, err
	}
	if list = strings.Split(list[0], ","); len(list) > 1 {
		b.file.Needs = release.Second
	}
	for i := range list {
		list[i] = strings.TrimSpace(list[i])
	}
	return slices.DeleteFunc(list, func(word string) bool { return word == "" }), nil
}

// warnOfComma is for users, whose names may have one.
func (b *builder) warnOfComma(position int, v jsondoc.Value) {
	if strings.Contains(text(v), ",") {
		b.warn(position, v.Line(), jsondoc.Quote(text(v))+` is read as one name; put it in [ ] if it is, or else write ["a", "b"]`)
	}
}

// listed is an Entry that needs no further description.
type listed Entry

func (e listed) describe() Entry { return Entry(e) }
