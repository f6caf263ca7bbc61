package policy

import (
	"errors"
	"fmt"
	"strings"
)

const hashedSuffix = "___!hashed!"

type compiler struct {
	document
	types    map[string]string // by lower-case field name
	users    map[string]string // by dictionary, the field that first used it
	hashes   *hashes
	warnings []string
}

// compile returns nil for a node that is left out.
func (c *compiler) compile(n *node) (test, error) {
	switch {
	case n == nil || n.disabled():
		return nil, nil
	case n.Type == "term":
		return c.term(n)
	case n.Type != "operator" && (n.Type != "" || n.Field != ""):
		return nil, fmt.Errorf("a part of the type %.40q is unknown", n.Type)
	}
	var tests []test
	var faults []error
	for _, child := range n.Children {
		t, err := c.compile(child)
		if faults = append(faults, err); t != nil {
			tests = append(tests, t)
		}
	}
	if err := errors.Join(faults...); err != nil {
		return nil, err
	}
	switch n.Op {
	case "", "AND":
		return until(false, tests), nil
	case "OR":
		return until(true, tests), nil
	case "NOT":
		if len(tests) > 1 {
			return nil, errors.New("NOT has several children")
		} else if len(tests) == 0 {
			return func(*Input) (bool, error) { return false, nil }, nil
		}
		return not(tests[0]), nil
	}
	return nil, fmt.Errorf("the operator %.40q is unknown", n.Op)
}

// until stops at the first test that gives decisive.
func until(decisive bool, tests []test) test {
	if len(tests) == 0 {
		return nil
	}
	return func(in *Input) (bool, error) {
		for _, t := range tests {
			if got, err := t(in); got == decisive || err != nil {
				return got, err
			}
		}
		return !decisive, nil
	}
}

func not(t test) test {
	return func(in *Input) (bool, error) {
		got, err := t(in)
		return !got, err
	}
}

// term is a comparison under construction.
type term struct {
	field, kind, condition string
	values                 []string // one, but for BETWEEN and the two kinds of IN
	// hash is nil for a plain field. It takes a value that is trimmed.
	hash func(in *Input, value string) (string, error)
}

func (c *compiler) term(n *node) (_ test, err error) {
	field, hashed := strings.CutSuffix(n.Field, hashedSuffix)
	kind, listed := c.types[strings.ToLower(field)]
	t := term{field: field, kind: kind, condition: n.Condition, values: []string{n.Value}}
	switch blank := strings.TrimSpace(n.Value) == ""; {
	case blank && t.condition != "IS_NULL" && t.condition != "IS_NOT_NULL" && t.condition != "IN_DICTIONARY":
		return nil, nil
	case !listed && len(c.types) > 0:
		return nil, fmt.Errorf("it uses the field %.100q, and %w", field, errUnlisted)
	case t.condition == "IS_NULL" || t.condition == "IS_NOT_NULL":
		return func(in *Input) (bool, error) {
			_, present := in.Meta.Lookup(field)
			return present == (t.condition == "IS_NOT_NULL"), nil
		}, nil
	case t.condition == "IN_DICTIONARY":
		t.values, err = c.dictionary(n)
	case t.condition == "IN" || t.condition == "BETWEEN":
		t.values = trimmed(strings.Split(n.Value, ","))
	}
	if err == nil && hashed {
		t.hash, err = c.hasher(field)
	}
	if err != nil {
		return nil, err
	}
	if compare, isOrdered, err := t.ordered(); isOrdered {
		return compare, err
	}
	if t.condition == "IN" { // Stroom splits text at spaces only, so that a hashed list never matches
		t.values = append(strings.Fields(n.Value), strings.FieldsFunc(n.Value, func(r rune) bool { return r == ' ' || r == ',' })...)
	}
	return t.textual()
}

func (c *compiler) dictionary(n *node) ([]string, error) {
	if n.DocRef == nil {
		return nil, errors.New("IN_DICTIONARY names no dictionary")
	}
	id := n.DocRef.UUID
	words, listed := c.Dictionaries[id]
	if !listed {
		return nil, fmt.Errorf("it uses the dictionary %.100q, and %w", id, errUnlisted)
	}
	if first, used := c.users[id]; !used {
		c.users[id] = n.Field
	} else if !strings.EqualFold(first, n.Field) && strings.Contains(first+n.Field, hashedSuffix) {
		c.warnings = append(c.warnings, fmt.Sprintf("the receipt rules use the dictionary %.100q for two fields, and Stroom hashes it for only one; give each its own", id))
	}
	return trimmed(strings.Split(words.Data, "\n")), nil
}

// trimmed leaves out what is blank.
func trimmed(parts []string) (kept []string) {
	for _, part := range parts {
		if part = strings.TrimSpace(part); part != "" {
			kept = append(kept, part)
		}
	}
	return kept
}
