package destination

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/forward/internal/digest"
)

var templateVariable = regexp.MustCompile(`\$\{[^}]*\}`)

// variableValue returns the text of a template's variable, safe as a path element or a part of one.
func variableValue(variable string, k aggregate.Key, node string, now time.Time) (value string, known bool) {
	layout := ""
	switch strings.ToLower(variable[2 : len(variable)-1]) {
	case "feed":
		return pathElement(k.Feed), true
	case "type":
		return pathElement(k.Type), true
	case "node":
		return pathElement(node), true
	case "year":
		layout = "2006"
	case "month":
		layout = "01"
	case "day":
		layout = "02"
	case "hour":
		layout = "15"
	case "minute":
		layout = "04"
	case "second":
		layout = "05"
	}
	return now.UTC().Format(layout), layout != ""
}

func expandTemplate(template string, k aggregate.Key, node string, now time.Time) string {
	return filepath.Clean(templateVariable.ReplaceAllStringFunc(template, func(variable string) string {
		value, _ := variableValue(variable, k, node, now)
		return value
	}))
}

func checkTemplate(template string) error {
	for _, variable := range templateVariable.FindAllString(template, -1) {
		if _, known := variableValue(variable, aggregate.Key{}, "", time.Time{}); !known {
			return fmt.Errorf("subPathTemplate: %s is unknown: use ${feed}, ${type}, ${node}, ${year}, ${month}, ${day}, ${hour}, ${minute} or ${second}", variable)
		}
	}
	switch example := expandTemplate(template, aggregate.Key{}, "", time.Time{}); {
	case strings.Contains(example, "${"):
		return fmt.Errorf("subPathTemplate %q has a ${ without its }", template)
	case !filepath.IsLocal(example):
		return fmt.Errorf("subPathTemplate %q must be a relative path that stays inside the directory", template)
	}
	return nil
}

// pathElement percent-encodes text so that it is never empty, hidden, long, or more than one element.
func pathElement(text string) string {
	const longest = 80
	var b strings.Builder
	for i, c := range []byte(text) {
		plain := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '_'
		if plain || i > 0 && (c == '-' || c == '.') {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02X", c)
		}
	}
	switch escaped := b.String(); {
	case escaped == "":
		return "_"
	case len(escaped) > longest:
		return escaped[:longest-17] + "~" + digest.Hex(text, 8)
	default:
		return escaped
	}
}
