package stroomproxy

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"feedgate/internal/yamlconf"
)

// source is Stroom-Proxy's file, and which of its settings have been dealt with.
type source struct {
	variables yamlconf.Variables
	done      map[*yaml.Node]bool
}

// setting is one place in the file, which may have nothing there.
type setting struct {
	*source
	node *yaml.Node
	path string
}

func (s setting) at(node *yaml.Node, path string) setting {
	if node != nil && node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if node != nil && node.Tag == "!!null" {
		node = nil
	}
	return setting{s.source, node, path}
}

// fields returns a mapping's settings, with those that it merges in after its own.
func (s setting) fields() (names []string, values []setting) {
	for todo, steps := []setting{s}, 0; len(todo) > 0 && steps < 100; todo, steps = todo[1:], steps+1 {
		node := todo[0].node
		for i := 0; node != nil && node.Kind == yaml.MappingNode && i < len(node.Content); i += 2 {
			name := strings.TrimSpace(s.variables.Restore(node.Content[i].Value))
			if value := s.at(node.Content[i+1], strings.TrimPrefix(s.path+"."+name, ".")); node.Content[i].Tag == "!!merge" {
				todo = append(todo, value.items()...)
			} else {
				names, values = append(names, name), append(values, value)
			}
		}
	}
	return names, values
}

// get follows a dotted path, in any letter case.
func (s setting) get(path string) setting {
	name, rest, more := strings.Cut(path, ".")
	found := s.at(nil, strings.TrimPrefix(s.path+"."+name, "."))
	names, values := s.fields()
	if i := slices.IndexFunc(names, func(n string) bool { return strings.EqualFold(n, name) }); i >= 0 {
		found = values[i]
	}
	if more {
		return found.get(rest)
	}
	return found
}

// or is for a setting that had another name in an earlier release.
func (s setting) or(other setting) setting {
	if s.isSet() {
		return s
	}
	return other
}

// isSet is false of what is absent, null or empty, all of which Stroom-Proxy takes for unset.
func (s setting) isSet() bool {
	return s.node != nil && (len(s.node.Content) > 0 || s.peek() != "")
}

func (s setting) peek() string {
	if s.node == nil || s.node.Kind != yaml.ScalarNode {
		return ""
	}
	text, _ := s.variables.Expand(s.node.Value, func(name string) bool { return name != strings.ToUpper(name) })
	return strings.TrimSpace(text)
}

// text returns a single value with its variables filled in, and counts it as dealt with.
func (s setting) text() string {
	text := s.peek()
	if text != "" {
		s.skip()
	}
	return text
}

// secret keeps a variable as it is written, so that its value stays out of the new file.
func (s setting) secret() string {
	if s.node == nil || s.node.Kind != yaml.ScalarNode {
		return ""
	}
	s.skip()
	return strings.TrimSpace(s.variables.Restore(s.node.Value))
}

// flag leaves a value that is neither true nor false to be reported.
func (s setting) flag(usual bool) bool {
	value, err := yamlconf.ParseBool(s.peek())
	if err != nil {
		return usual
	}
	s.skip()
	return value
}

func (s setting) items() (items []setting) {
	if s.node != nil && s.node.Kind != yaml.SequenceNode {
		return []setting{s}
	}
	for i := 0; s.node != nil && i < len(s.node.Content); i++ {
		items = append(items, s.at(s.node.Content[i], fmt.Sprintf("%s[%d]", s.path, i+1)))
	}
	return items
}

// list returns usual if the setting is absent.
func (s setting) list(usual ...string) []string {
	if s.node == nil {
		return usual
	}
	texts := []string{}
	for _, item := range s.items() {
		if text := item.text(); text != "" {
			texts = append(texts, text)
		}
	}
	return texts
}

// skip counts a setting, and all below it, as dealt with.
func (s setting) skip() { s.done[s.node] = true }

// leftovers calls visit for each setting with a value that has not been dealt with, unless visit takes its whole section.
func (s setting) leftovers(depth int, visit func(s setting, isSection bool) (taken bool)) {
	if s.done[s.node] || !s.isSet() {
		return
	}
	_, below := s.fields()
	if s.node.Kind == yaml.SequenceNode && s.node.Content[0].Kind != yaml.ScalarNode {
		below = s.items()
	} else if s.node.Kind == yaml.SequenceNode && !slices.ContainsFunc(s.items(), func(item setting) bool { return !s.done[item.node] && item.isSet() }) {
		return
	}
	const deepest = 8 // an alias may lead back to its own section
	if visit(s, len(below) > 0 && depth < deepest) {
		return
	}
	s.skip()
	for _, inner := range below {
		inner.leftovers(depth+1, visit)
	}
}
