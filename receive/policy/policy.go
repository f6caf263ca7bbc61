// Package policy evaluates Stroom's receipt rules against an item's meta.
//
// The first enabled rule that matches decides, and with no match the item is rejected. docs/stroom.md lists where
// this differs from Stroom-Proxy.
package policy

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"feedgate/internal/meta"
)

// The actions.
const (
	Receive = "RECEIVE"
	Drop    = "DROP"
	Reject  = "REJECT"
)

// document is what Stroom serves.
type document struct {
	Algorithm    string            `json:"hashAlgorithm"`
	Salts        map[string]string `json:"fieldNameToSaltMap"`
	Dictionaries map[string]struct {
		Data string `json:"data"`
	} `json:"uuidToFlattenedDictMap"`
	Set *struct {
		Fields []struct {
			Name string `json:"fldName"`
			Type string `json:"fldType"`
		} `json:"fields"`
		Rules []struct {
			Number     int    `json:"ruleNumber"`
			Name       string `json:"name"`
			Enabled    bool   `json:"enabled"`
			Action     string `json:"action"`
			Expression *node  `json:"expression"`
		} `json:"rules"`
	} `json:"receiveDataRules"`
}

// node is an operator or a term.
type node struct {
	Type      string  `json:"type"`
	Enabled   *bool   `json:"enabled"`
	Op        string  `json:"op"`
	Children  []*node `json:"children"`
	Field     string  `json:"field"`
	Condition string  `json:"condition"`
	Value     string  `json:"value"`
	DocRef    *struct {
		UUID string `json:"uuid"`
	} `json:"docRef"`
}

func (n *node) disabled() bool { return n.Enabled != nil && !*n.Enabled }

// Rules are ready to be evaluated, and safe for concurrent use.
type Rules struct {
	// Document is the JSON that they were made from.
	Document []byte
	// Warnings name the rules that cannot be built, and what else will not work as it seems to.
	Warnings []string
	rules    []rule
}

type rule struct {
	Decision
	matches test // nil if it matches all
	fault   error
}

// Decision is the outcome for an item.
type Decision struct {
	Action  string
	Matched bool
	Number  int
	Name    string // may be ""
}

// Input is an item under evaluation.
type Input struct {
	Meta meta.Map
	Now  time.Time
	// Slowly runs one slow hash where it cannot starve the node. After an error, the hash may still be running.
	Slowly func(id any, large bool, hash func()) error
}

// test returns errSkipRule, or why the item cannot be judged.
type test func(in *Input) (bool, error)

var (
	errSkipRule = errors.New("a missing text has no order")
	// errUnlisted spoils the whole document.
	errUnlisted = errors.New("the document does not list it")
)

// Parse fails if the document as a whole cannot be used. A single rule that cannot be built fails only the items that reach it.
func Parse(data []byte) (*Rules, error) {
	c := compiler{types: map[string]string{}, users: map[string]string{}}
	if err := json.Unmarshal(data, &c.document); err != nil {
		return nil, err
	} else if c.Set == nil {
		return nil, errors.New("it has no receiveDataRules")
	}
	for _, field := range c.Set.Fields {
		c.types[strings.ToLower(strings.TrimSuffix(field.Name, hashedSuffix))] = field.Type
	}
	r := &Rules{Document: data}
	for _, given := range c.Set.Rules {
		if !given.Enabled || given.Expression != nil && given.Expression.disabled() {
			continue
		}
		next := rule{Decision: Decision{given.Action, true, given.Number, given.Name}}
		if next.matches, next.fault = c.compile(given.Expression); !slices.Contains([]string{Receive, Drop, Reject}, given.Action) {
			next.fault = errors.Join(next.fault, fmt.Errorf("the action %.40q is unknown", given.Action))
		}
		if next.fault != nil {
			next.fault = fmt.Errorf("receipt rule %d cannot be used: %w", given.Number, next.fault)
			if errors.Is(next.fault, errUnlisted) {
				return nil, next.fault
			}
			c.warnings = append(c.warnings, next.fault.Error()+"; data that reaches it gets 500")
		}
		r.rules = append(r.rules, next)
	}
	r.Warnings = slices.Compact(c.warnings)
	return r, nil
}

// Decide returns an error if it reaches a rule that cannot be used, or Slowly fails.
func (r *Rules) Decide(in *Input) (Decision, error) {
	for _, next := range r.rules {
		matched, err := true, next.fault
		if err == nil && next.matches != nil {
			matched, err = next.matches(in)
		}
		if errors.Is(err, errSkipRule) {
			continue
		} else if matched || err != nil {
			return next.Decision, err
		}
	}
	return Decision{Action: Reject}, nil
}

func (d Decision) String() string {
	switch {
	case !d.Matched:
		return "no receipt rule matches"
	case d.Name != "":
		return fmt.Sprintf("receipt rule %d, %.100q", d.Number, d.Name)
	}
	return fmt.Sprint("receipt rule ", d.Number)
}
