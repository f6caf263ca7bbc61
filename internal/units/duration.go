// Package units reads durations and sizes as both Go and Stroom settings spell them.
package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Duration reads as 10s, 1h30m, 7d or ISO 8601's PT10S. It is never negative.
type Duration time.Duration

var (
	isoDuration = regexp.MustCompile(`^p(?:([\d.]+)d)?(?:t(?:([\d.]+)h)?(?:([\d.]+)m)?(?:([\d.]+)s)?)?$`)
	withDays    = regexp.MustCompile(`^([\d.]+)d(.*)$`)
)

// Std returns d as the standard library's type.
func (d Duration) Std() time.Duration { return time.Duration(d) }

func (d Duration) String() string {
	const day = Duration(24 * time.Hour)
	if d > 0 && d%day == 0 {
		return fmt.Sprintf("%dd", d/day)
	}
	text := d.Std().String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// MarshalText writes the form that UnmarshalText reads.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText refuses a number without a unit, other than 0: Stroom would read milliseconds, most people seconds.
func (d *Duration) UnmarshalText(raw []byte) error {
	text := strings.ToLower(strings.Join(strings.Fields(string(raw)), ""))
	days, rest := "", text
	if m := isoDuration.FindStringSubmatch(text); m != nil && !strings.HasSuffix(text, "t") {
		days, rest = m[1], ""
		for i, unit := range []string{"h", "m", "s"} {
			if m[i+2] != "" {
				rest += m[i+2] + unit
			}
		}
	} else if m := withDays.FindStringSubmatch(text); m != nil {
		days, rest = m[1], m[2]
	}
	total, ok := addDays(days, rest)
	if !ok {
		return fmt.Errorf("%q is not a duration: write a number with a unit, such as 500ms, 10s, 26h, 7d or PT10S", raw)
	}
	*d = Duration(total)
	return nil
}

func addDays(days, rest string) (time.Duration, bool) {
	if days != "" && rest == "" {
		rest = "0"
	}
	total, err := time.ParseDuration(rest)
	if err != nil || total < 0 {
		return 0, false
	}
	if days == "" {
		return total, true
	}
	count, err := strconv.ParseFloat(days, 64)
	span := count * float64(24*time.Hour)
	if err != nil || span+float64(total) >= math.MaxInt64 {
		return 0, false
	}
	return total + time.Duration(span), true
}
