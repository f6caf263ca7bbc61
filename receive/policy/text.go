package policy

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/dlclark/regexp2/v2"
)

// longestMatch bounds a regex that needs backtracking.
const longestMatch = 100 * time.Millisecond

// textual builds a term that compares text.
func (t term) textual() (test, error) {
	if positive, negated := strings.CutPrefix(t.condition, "NOT_"); negated && strings.HasPrefix(positive, "EQUALS") {
		t.condition = positive
		equals, err := t.textual()
		return not(equals), err
	}
	matches, err := t.matcher()
	if err != nil {
		return nil, err
	}
	hash, ordering := t.hash, strings.Contains(t.condition, "_THAN")
	if hash != nil && t.condition == "IN_DICTIONARY" {
		hash = t.hashWords()
	}
	return func(in *Input) (_ bool, err error) {
		value, present := in.Meta.Lookup(t.field)
		if !present && ordering {
			return false, errSkipRule
		} else if present && hash != nil {
			value, err = hash(in, strings.TrimSpace(value))
		}
		if !present || err != nil {
			return false, err
		}
		return matches(value)
	}, nil
}

// hashWords hashes as Stroom does a dictionary's line. A value with more words than any line is not worth it.
func (t term) hashWords() func(*Input, string) (string, error) {
	most := 0
	for _, line := range t.values {
		most = max(most, strings.Count(line, " ")+1)
	}
	return func(in *Input, value string) (_ string, err error) {
		words := strings.SplitN(value, " ", most+1)
		if len(words) > most {
			return "", nil
		}
		for i := 0; i < len(words) && err == nil; i++ {
			words[i], err = t.hash(in, words[i])
		}
		return strings.Join(words, " "), err
	}
}

type matcher func(value string) (bool, error)

func (t term) matcher() (matcher, error) {
	condition, withCase := strings.CutSuffix(t.condition, "_CASE_SENSITIVE")
	switch condition {
	case "IN", "IN_DICTIONARY":
		set := make(map[string]bool, len(t.values))
		for _, value := range t.values {
			set[value] = true
		}
		return func(value string) (bool, error) { return set[value], nil }, nil
	case "EQUALS", "CONTAINS":
		pattern, wild := wildcards(t.values[0])
		if condition == "EQUALS" && !wild {
			pattern = "^" + pattern + "$"
		}
		return regex(pattern, withCase)
	case "STARTS_WITH":
		return regex("^"+regexp.QuoteMeta(t.values[0]), withCase)
	case "ENDS_WITH":
		return regex(regexp.QuoteMeta(t.values[0])+"$", withCase)
	case "MATCHES_REGEX":
		return javaRegex(t.values[0], withCase)
	case "BETWEEN":
		return nil, errors.New("BETWEEN needs dates or numbers")
	}
	accepted, compares := orders[t.condition]
	if !compares {
		return nil, fmt.Errorf("the condition %.40q is unknown", t.condition)
	}
	bound := utf16.Encode([]rune(t.values[0]))
	return func(value string) (bool, error) {
		return slices.Contains(accepted, slices.Compare(utf16.Encode([]rune(value)), bound)), nil
	}, nil
}

// wildcards returns a regex for text in which * and ? are wild unless they follow a backslash.
func wildcards(text string) (pattern string, wild bool) {
	var b strings.Builder
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case strings.HasPrefix(text[i:], `\*`), strings.HasPrefix(text[i:], `\?`):
			b.WriteString(text[i : i+2])
			i++
		case c == '*':
			b.WriteString(".*")
			wild = true
		case c == '?':
			b.WriteString(".")
			wild = true
		default:
			b.WriteString(regexp.QuoteMeta(text[i : i+1]))
		}
	}
	return b.String(), wild
}

func regex(pattern string, withCase bool) (matcher, error) {
	if !withCase {
		pattern = "(?i)" + pattern
	}
	compiled, err := regexp.Compile(pattern)
	return func(value string) (bool, error) { return compiled.MatchString(value), nil }, err
}

// javaRegex prefers Go's engine, whose time is linear. Look-arounds and back-references need the other.
func javaRegex(pattern string, withCase bool) (matcher, error) {
	if strings.Contains(pattern, "&&[") { // either engine would take this for something else
		return nil, fmt.Errorf("the regex %.100q intersects character classes, which is not supported", pattern)
	}
	if linear, err := regex(pattern, withCase); err == nil {
		return linear, nil
	}
	options := regexp2.IgnoreCase
	if withCase {
		options = regexp2.None
	}
	compiled, err := regexp2.Compile(pattern, options)
	if err != nil {
		return nil, fmt.Errorf("the regex %.100q is malformed, or uses what only Java has", pattern)
	}
	compiled.MatchTimeout = longestMatch
	return func(value string) (bool, error) {
		matched, err := compiled.MatchString(value)
		if err != nil { // which quotes the value
			err = errors.New("a regex of the receipt rules takes too long over this item's meta")
		}
		return matched, err
	}, nil
}
