package identity

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"feedgate/internal/release"
	"feedgate/internal/units"
	"feedgate/store/identity/jsondoc"
)

// KindLimits is the File.Kind of a file that slows or suspends owners, and TypeLimit the type of its entries.
const (
	KindLimits = "limits"
	TypeLimit  = "LIMIT"
)

const limitsByOwner index = "limit by owner"

// Limit is what one node takes from an owner. A rate of zero is no limit.
type Limit struct {
	RequestsPerSecond float64    `json:"requestsPerSecond,omitempty"`
	BytesPerSecond    units.Size `json:"bytesPerSecond,omitempty"`
	Suspended         bool       `json:"suspended,omitempty"`
}

func (l Limit) String() string {
	var rates []string
	if l.RequestsPerSecond > 0 {
		rates = append(rates, strconv.FormatFloat(l.RequestsPerSecond, 'f', -1, 64)+" requests")
	}
	if l.BytesPerSecond > 0 {
		rates = append(rates, l.BytesPerSecond.String())
	}
	switch {
	case l.Suspended:
		return "suspended"
	case rates == nil:
		return "no limit"
	}
	return strings.Join(rates, " and ") + " a second"
}

func limitsKind() kind {
	return kind{name: KindLimits, sign: `"limits"`, since: release.Second, parse: parseLimits, matches: func(s source) bool { return s.json.Has("limits") }}
}

func parseLimits(s source, b *builder) error {
	var limits jsondoc.Value
	if err := s.json.Bind(jsondoc.Fields{"limits": &limits}, b.warnUnknown(0)); err != nil {
		return err
	} else if limits.Missing() {
		return fmt.Errorf("line %d: the list of limits is null; write [] for none", limits.Line())
	}
	position := 0
	for item := range limits.Items() {
		position++
		owner, limit, err := parseLimit(item)
		if err != nil {
			b.reject(position, item.Line(), err)
			continue
		}
		b.put(limitsByOwner, owner, limit)
		b.list(listed{Position: position, Line: item.Line(), Type: TypeLimit, Owner: owner, Terms: limit.String()})
	}
	return nil
}

// parseLimit refuses an unknown field, since an entry without its limit would exempt the owner.
func parseLimit(item jsondoc.Value) (owner string, l Limit, err error) {
	var name, requests, bytes, suspended jsondoc.Value
	var unknown error
	err = item.Bind(jsondoc.Fields{"owner": &name, "requestsPerSecond": &requests, "bytesPerSecond": &bytes, "suspended": &suspended},
		func(field string, _ jsondoc.Value) {
			unknown = fmt.Errorf("the field %s is unknown; a limit has owner, requestsPerSecond, bytesPerSecond and suspended", jsondoc.Quote(field))
		})
	if err = errors.Join(err, unknown); err != nil {
		return "", l, err
	} else if text(name) == "" {
		return "", l, errors.New(`it needs one owner, or "*" for each owner that has no entry`)
	}
	if !requests.Missing() {
		if l.RequestsPerSecond, err = strconv.ParseFloat(text(requests), 64); err != nil || !(l.RequestsPerSecond > 0) || math.IsInf(l.RequestsPerSecond, 0) {
			return "", l, errors.New(`requestsPerSecond must be a number above 0; to stop an owner, write "suspended": true`)
		}
	}
	if !bytes.Missing() && (l.BytesPerSecond.UnmarshalText([]byte(text(bytes))) != nil || l.BytesPerSecond < 1) {
		return "", l, errors.New(`bytesPerSecond must be a size above 0, such as "10MiB"`)
	}
	word := strings.ToLower(text(suspended))
	if l.Suspended = word == "true" || word == "yes"; !suspended.Missing() && !slices.Contains([]string{"true", "yes", "false", "no"}, word) {
		return "", l, errors.New("suspended must be true or false")
	}
	return text(name), l, nil
}

// Limit returns the strictest of an owner's entries, or else of those for Any. It costs nothing without a file of limits.
func (v *View) Limit(owner string) (l Limit) {
	if v.limitFiles == 0 {
		return l
	}
	var buffer [2]Limit
	all := lookup(buffer[:0], v, limitsByOwner, owner)
	if len(all) == 0 {
		all = lookup(all, v, limitsByOwner, Any)
	}
	for _, other := range all {
		l = Limit{lower(l.RequestsPerSecond, other.RequestsPerSecond), lower(l.BytesPerSecond, other.BytesPerSecond), l.Suspended || other.Suspended}
	}
	return l
}

func lower[T float64 | units.Size](a, b T) T {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}
