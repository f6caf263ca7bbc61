package policy

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// orders say which results of a comparison each condition accepts.
var orders = map[string][]int{
	"EQUALS": {0}, "NOT_EQUALS": {-1, 1}, "IN": {0}, "IN_DICTIONARY": {0}, "BETWEEN": nil,
	"GREATER_THAN": {1}, "GREATER_THAN_OR_EQUAL_TO": {0, 1}, "LESS_THAN": {-1}, "LESS_THAN_OR_EQUAL_TO": {-1, 0},
}

// quantity is a term's value, which for a date may depend on the time.
type quantity func(now time.Time) float64

// scale puts texts in order as dates, numbers or addresses.
type scale struct {
	name   string
	ofMeta func(string) (float64, bool)
	ofTerm func(string) (quantity, bool)
}

func fixedScale(name string, parse func(string) (float64, bool)) scale {
	return scale{name, parse, func(text string) (quantity, bool) {
		value, ok := parse(text)
		return func(time.Time) float64 { return value }, ok
	}}
}

var (
	dates     = scale{"date", metaDate, termDate}
	numbers   = fixedScale("number", number)
	addresses = fixedScale("address", address)
)

var decimal = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)

func number(text string) (float64, bool) {
	value, err := strconv.ParseFloat(text, 64)
	return value, err == nil && decimal.MatchString(text)
}

func address(text string) (float64, bool) {
	if a, err := netip.ParseAddr(text); err == nil && a.Unmap().Is4() {
		return float64(binary.BigEndian.Uint32(a.Unmap().AsSlice())), true
	}
	return number(text)
}

// parse returns the first value that is not on the scale.
func (s scale) parse(values []string) (all []quantity, bad string) {
	for _, text := range values {
		q, ok := s.ofTerm(strings.TrimSpace(text))
		if !ok {
			return nil, text
		}
		all = append(all, q)
	}
	return all, ""
}

// ordered builds a term that compares by its field's type, or else by the look of its values. isOrdered is false for text.
func (t term) ordered() (_ test, isOrdered bool, err error) {
	if _, compares := orders[t.condition]; !compares || t.hash != nil {
		return nil, false, nil
	}
	scales, declared := []scale{dates, numbers}, true
	switch t.kind {
	case "DATE":
		scales = []scale{dates}
	case "ID", "INTEGER", "LONG", "FLOAT", "DOUBLE":
		scales = []scale{numbers}
	case "IPV4_ADDRESS":
		scales = []scale{addresses}
	default:
		declared = false
	}
	for _, s := range scales {
		if values, bad := s.parse(t.values); bad == "" {
			compare, err := t.on(s, values)
			return compare, true, err
		} else if declared {
			return nil, true, fmt.Errorf("%.100q is no %s", bad, s.name)
		}
	}
	return nil, false, nil
}

func (t term) on(s scale, values []quantity) (test, error) {
	between, accepted := t.condition == "BETWEEN", orders[t.condition]
	if now := time.Now(); between && (len(values) != 2 || values[0](now) >= values[1](now)) {
		return nil, errors.New("BETWEEN needs two values, the lower first")
	}
	return func(in *Input) (bool, error) {
		got, readable := s.ofMeta(strings.TrimSpace(in.Meta.Get(t.field)))
		if !readable {
			got = math.Inf(-1)
		}
		if between {
			return values[0](in.Now) <= got && got <= values[1](in.Now), nil
		}
		return slices.ContainsFunc(values, func(q quantity) bool { return slices.Contains(accepted, cmp.Compare(got, q(in.Now))) }), nil
	}, nil
}
