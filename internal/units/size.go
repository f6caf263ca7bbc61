package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// Size is a number of bytes. As in Stroom, K, KB and KiB all mean 1,024.
type Size int64

// The units of a Size.
const (
	KiB Size = 1 << (10 * (iota + 1))
	MiB
	GiB
	TiB
)

const prefixes = "kmgt"

var sizeText = regexp.MustCompile(`^(\d+(?:\.\d+)?) *(?:([` + prefixes + `])i?)?b?$`)

// String is exact, so it reads back as the same size.
func (s Size) String() string {
	unit := ""
	for _, prefix := range strings.ToUpper(prefixes) {
		if s == 0 || s%KiB != 0 {
			break
		}
		s, unit = s/KiB, string(prefix)+"i"
	}
	return fmt.Sprintf("%d%sB", int64(s), unit)
}

// MarshalText writes the form that UnmarshalText reads.
func (s Size) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads 1048576, 512K, 1.5GB or 1GiB, in any letter case.
func (s *Size) UnmarshalText(raw []byte) error {
	m := sizeText.FindStringSubmatch(strings.ToLower(strings.TrimSpace(string(raw))))
	if m == nil {
		return fmt.Errorf("%q is not a size: write bytes, or a number with a unit, such as 512K, 1G or 1GiB", raw)
	}
	bytes, err := strconv.ParseFloat(m[1], 64)
	if m[2] != "" {
		bytes = math.Ldexp(bytes, 10*(strings.Index(prefixes, m[2])+1))
	}
	if err != nil || bytes >= math.MaxInt64 {
		return fmt.Errorf("the size %q is too large", raw)
	}
	*s = Size(bytes)
	return nil
}
