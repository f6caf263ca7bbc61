package stroomproxy

import (
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// section is a mapping of the new file. It keeps its settings in the order in which they were first set.
type section struct{ *yaml.Node }

func newSection() section { return section{&yaml.Node{Kind: yaml.MappingNode}} }

// child returns the node at a dotted path, which it makes if need be.
func (s section) child(path string, kind yaml.Kind) *yaml.Node {
	name, rest, more := strings.Cut(path, ".")
	if more {
		return section{s.child(name, yaml.MappingNode)}.child(rest, kind)
	}
	for i := 0; i < len(s.Content); i += 2 {
		if s.Content[i].Value == name {
			return s.Content[i+1]
		}
	}
	node := &yaml.Node{Kind: kind}
	s.Content = append(s.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: name}, node)
	return node
}

// set does nothing for "". Only a text that would read as null needs a tag, since feedgate takes each value as written.
func (s section) set(path, text string) {
	if text != "" {
		*s.child(path, yaml.ScalarNode) = *scalar(text)
	}
}

func scalar(text string) *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Value: text}
	if node.ShortTag() == "!!null" || strings.Contains(text, "${") {
		node.Style = yaml.DoubleQuotedStyle
	}
	return node
}

func (s section) setFlag(path string, value bool) { s.set(path, strconv.FormatBool(value)) }

// setList does nothing for nil.
func (s section) setList(path string, texts []string) {
	if texts == nil {
		return
	}
	list := s.child(path, yaml.SequenceNode)
	list.Style = yaml.FlowStyle
	for _, text := range texts {
		list.Content = append(list.Content, scalar(text))
	}
}

// add returns a new item of a list.
func (s section) add(path string) section {
	list, item := s.child(path, yaml.SequenceNode), newSection()
	list.Content = append(list.Content, item.Node)
	return item
}

// carry sets the settings that have the same name under prefix as under from.
func (s section) carry(prefix string, from setting, names ...string) {
	for _, name := range names {
		s.set(prefix+name, from.get(name).text())
	}
}

// carryDurations is carry for durations, where Stroom-Proxy takes a bare number for milliseconds.
func (s section) carryDurations(prefix string, from setting, names ...string) {
	for _, name := range names {
		s.set(prefix+name, duration(from.get(name)))
	}
}

func duration(s setting) string {
	text := s.text()
	if _, err := strconv.ParseUint(text, 10, 64); err == nil {
		return text + "ms"
	}
	return text
}
