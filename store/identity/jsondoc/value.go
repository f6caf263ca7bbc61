package jsondoc

import (
	"bytes"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"unicode"

	"github.com/tailscale/hujson"
)

// Value is a part of a document. The zero Value is an absent member.
type Value struct {
	node     *hujson.Value
	document *document
	base     int // what the offsets in node count from
	depth    int // 1 at the top
}

// child returns the Value of one of v's nodes, with what outline blanked put back.
func (v Value) child(node *hujson.Value) Value {
	c := Value{node, v.document, v.base, v.depth + 1}
	if c.depth == entryDepth && (c.IsObject() || c.IsList()) {
		whole, _ := hujson.Parse([]byte(v.document.text[node.StartOffset:node.EndOffset])) // outline found it well formed
		c.node, c.base = &whole, node.StartOffset
	}
	return c
}

// Line returns the line on which v starts, or 0 if it is absent.
func (v Value) Line() int {
	if v.node == nil {
		return 0
	}
	return v.document.lineAt(v.base + v.node.StartOffset)
}

func (v Value) kind() hujson.Kind {
	if v.node == nil {
		return 'n'
	}
	return v.node.Value.Kind()
}

// Missing reports whether v is absent or null.
func (v Value) Missing() bool { return v.kind() == 'n' }

// IsObject reports whether v is an object.
func (v Value) IsObject() bool { return v.kind() == '{' }

// IsList reports whether v is an array.
func (v Value) IsList() bool { return v.kind() == '[' }

// Text returns a string without the spaces around it, a number or boolean as it is written, and "" for a missing
// value. It reports false for an object or a list.
func (v Value) Text() (string, bool) {
	switch v.kind() {
	case 'n':
		return "", true
	case '{', '[':
		return "", false
	}
	literal := v.node.Value.(hujson.Literal)
	if literal[0] == '"' && bytes.IndexByte(literal, '\\') < 0 {
		return strings.TrimFunc(string(literal[1:len(literal)-1]), isBlank), true
	}
	return strings.TrimFunc(literal.String(), isBlank), true
}

// isBlank includes the characters without width that come along when text is copied from a web page.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' }

// Items yields the elements of a list. Any other value counts as a list of one, and a missing value as an empty list.
func (v Value) Items() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		if !v.IsList() {
			if !v.Missing() {
				yield(v)
			}
			return
		}
		elements := v.node.Value.(*hujson.Array).Elements
		for i := range elements {
			if !yield(v.child(&elements[i])) {
				return
			}
		}
	}
}

// Members yields an object's names and values in the order written, repeats included. It suits objects whose names
// are data. It yields nothing for any other value.
func (v Value) Members() iter.Seq2[string, Value] {
	return func(yield func(string, Value) bool) {
		if !v.IsObject() {
			return
		}
		members := v.node.Value.(*hujson.Object).Members
		for i := range members {
			name, _ := v.child(&members[i].Name).Text()
			if !yield(name, v.child(&members[i].Value)) {
				return
			}
		}
	}
}

// Has reports whether v is an object with a member of this name, in any case.
func (v Value) Has(name string) bool {
	for written := range v.Members() {
		if strings.EqualFold(written, name) {
			return true
		}
	}
	return false
}

// Fields maps the names of an object's members to where their values go.
type Fields map[string]*Value

// Bind stores each member of v in its field, whatever the case of its name, and passes the others to unknown.
// A field that is given twice is an error, because readers of JSON disagree on which one counts.
func (v Value) Bind(fields Fields, unknown func(name string, value Value)) error {
	for written, value := range v.Members() {
		switch field := fields.find(written); {
		case field == nil:
			unknown(written, value)
		case field.node != nil:
			return fmt.Errorf("%s is given twice, on lines %d and %d; keep one", Quote(written), field.Line(), value.Line())
		default:
			*field = value
		}
	}
	return nil
}

// Has reports whether Bind would store a member of this name.
func (f Fields) Has(name string) bool { return f.find(name) != nil }

func (f Fields) find(written string) *Value {
	if field, exact := f[written]; exact {
		return field
	}
	for name, field := range f {
		if strings.EqualFold(name, written) {
			return field
		}
	}
	return nil
}

// Quote quotes a name for a message, unless it is so long that it may be a secret pasted in the wrong place.
func Quote(name string) string {
	if len(name) > 31 {
		return fmt.Sprintf("(a name of %d bytes)", len(name))
	}
	return strconv.Quote(name)
}
