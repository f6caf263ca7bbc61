package topics

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	// DefaultProject holds the topics whose names have no project.
	DefaultProject = "default"
	// PathPrefix begins the MQTT form of every topic.
	PathPrefix = "/tt/"
	// MaxNamePart bounds the bytes of a project's name, and of a topic's name within it.
	MaxNamePart = 128

	maxKeyBytes  = 1024
	maxKeyLevels = 32
)

// Name is what every protocol calls a topic: PROJECT.TOPIC, or just TOPIC in the default project.
// A topic has one spelling only, so that a permission cannot be sidestepped by another.
type Name string

// ParseName fails with ErrInvalid.
func ParseName(text string) (Name, error) {
	project, topic, dotted := strings.Cut(text, ".")
	if !dotted {
		return NameIn(DefaultProject, text)
	}
	name, err := NameIn(project, topic)
	if err == nil && project == DefaultProject {
		return "", fmt.Errorf("%w: the topic %s is written %s", ErrInvalid, text, name)
	}
	return name, err
}

// NameIn names a topic of a project. It fails with ErrInvalid.
func NameIn(project, topic string) (Name, error) {
	if !IsNamePart(project) || !IsNamePart(topic) {
		return "", fmt.Errorf("%w: a topic is named TOPIC or PROJECT.TOPIC, each part with 1 to %d letters, digits, _ or -",
			ErrInvalid, MaxNamePart)
	}
	if project == DefaultProject {
		return Name(topic), nil
	}
	return Name(project + "." + topic), nil
}

// IsNamePart reports whether text can name a project, or something in one.
func IsNamePart(text string) bool {
	return text != "" && len(text) <= MaxNamePart && !strings.ContainsFunc(text, func(r rune) bool { return !isPlain(r) })
}

func isPlain(r rune) bool {
	return r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' || r == '_' || r == '-'
}

// Split undoes NameIn.
func (n Name) Split() (project, topic string) {
	if project, topic, dotted := strings.Cut(string(n), "."); dotted {
		return project, topic
	}
	return DefaultProject, string(n)
}

// Path returns the MQTT topic of a key. It undoes ParsePath.
func (n Name) Path(key Key) string {
	return strings.Join(append([]string{PathPrefix + string(n)}, key...), "/")
}

// Key is the MQTT levels after a topic's name. Levels may be empty, and a message need not have any.
type Key []string

// Filter is a Key whose levels may be + (any one level) or, last, # (any number, or none).
type Filter []string

// Everything matches every message of a topic.
func Everything() Filter { return Filter{"#"} }

// ParsePath splits /tt/NAME/KEY. It fails with ErrInvalid, as for a wildcard.
func ParsePath(path string) (Name, Key, error) {
	name, levels, err := splitPath(path)
	if err == nil {
		err = Key(levels).validate()
	}
	return name, levels, err
}

// ParseFilter splits /tt/NAME/FILTER. It fails with ErrInvalid, as for a wildcard in place of the name.
func ParseFilter(path string) (Name, Filter, error) {
	name, levels, err := splitPath(path)
	if err == nil {
		err = Filter(levels).validate()
	}
	return name, levels, err
}

func splitPath(path string) (Name, []string, error) {
	rest, found := strings.CutPrefix(path, PathPrefix)
	if !found {
		return "", nil, fmt.Errorf("%w: a topic's path begins with %s", ErrInvalid, PathPrefix)
	}
	text, key, hasKey := strings.Cut(rest, "/")
	name, err := ParseName(text)
	if err != nil || !hasKey {
		return name, nil, err
	}
	return name, strings.SplitN(key, "/", maxKeyLevels+1), nil
}

func (k Key) validate() error {
	size := 0
	for _, level := range k {
		size += len(level)
		if strings.ContainsAny(level, "/+#\x00") || !utf8.ValidString(level) {
			return fmt.Errorf("%w: a level of a key is UTF-8 text without /, +, # or NUL, and a key has at most %d", ErrInvalid, maxKeyLevels)
		}
	}
	if size > maxKeyBytes || len(k) > maxKeyLevels {
		return fmt.Errorf("%w: a key has at most %d levels and %d bytes", ErrInvalid, maxKeyLevels, maxKeyBytes)
	}
	return nil
}

func (f Filter) validate() error {
	literal := slices.Clone(Key(f))
	for i, level := range f {
		if level == "+" || level == "#" && i == len(f)-1 {
			literal[i] = ""
		}
	}
	return literal.validate()
}

// Matches applies MQTT's rules.
func (f Filter) Matches(key Key) bool {
	for i, level := range f {
		if level == "#" {
			return true
		}
		if i == len(key) || level != "+" && level != key[i] {
			return false
		}
	}
	return len(f) == len(key)
}

// subject spells the levels of a valid key or filter as NATS tokens. All but plain bytes become %XX, and an empty level
// becomes %, so ".", "*", ">" and spaces stay text. A key ends with the token "=", which gives ">" something to match
// where "#" matches no level.
func subject(levels []string) string {
	var b strings.Builder
	for _, level := range levels {
		switch level {
		case "#":
			return b.String() + ">"
		case "+":
			b.WriteByte('*')
		case "":
			b.WriteByte('%')
		default:
			for _, c := range []byte(level) {
				if isPlain(rune(c)) {
					b.WriteByte(c)
				} else {
					fmt.Fprintf(&b, "%%%02X", c)
				}
			}
		}
		b.WriteByte('.')
	}
	return b.String() + "="
}
