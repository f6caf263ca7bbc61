package policy

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

// parseDate reads ISO 8601, with or without seconds, and ignores a zone's name in brackets after the offset.
func parseDate(text string, zones ...string) (millis float64, ok bool) {
	text, _, _ = strings.Cut(text, "[")
	for _, layout := range []string{"2006-01-02T15:04:05", "2006-01-02T15:04"} {
		for _, zone := range zones {
			if at, err := time.Parse(layout+zone, text); err == nil {
				return float64(at.UnixMilli()), true
			}
		}
	}
	return 0, false
}

func metaDate(text string) (float64, bool) { return parseDate(text, "Z07:00", "Z0700", "Z07") }

var (
	relativeDate = regexp.MustCompile(`^(now|second|minute|hour|day|week|month|year)\(\)((?:[+-]\d{1,9}[smhdwMy])*)$`)
	dateStep     = regexp.MustCompile(`([+-]\d+)([smhdwMy])`)
)

func termDate(text string) (quantity, bool) {
	if millis, ok := parseDate(text, "Z07:00", "Z0700", "Z07", ""); ok {
		return func(time.Time) float64 { return millis }, true
	}
	parts := relativeDate.FindStringSubmatch(strings.ReplaceAll(text, " ", ""))
	if parts == nil {
		return nil, false
	}
	steps := dateStep.FindAllStringSubmatch(parts[2], -1)
	return func(now time.Time) float64 {
		at := startOf(parts[1], now.UTC())
		for _, step := range steps {
			count, _ := strconv.Atoi(step[1])
			at = addTo(at, count, step[2])
		}
		return float64(at.UnixMilli())
	}, true
}

func startOf(unit string, now time.Time) time.Time {
	switch unit {
	case "month":
		return time.Date(now.Year(), now.Month(), 1, 0, 0, 0, 0, time.UTC)
	case "year":
		return time.Date(now.Year(), 1, 1, 0, 0, 0, 0, time.UTC)
	case "now":
		return now
	}
	return now.Truncate(time.Duration(secondsIn[unit[:1]]) * time.Second) // it counts from a Monday
}

var secondsIn = map[string]int64{"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}

// addTo keeps a step of months within the month that it reaches, as Java does.
func addTo(at time.Time, count int, unit string) time.Time {
	if unit == "y" {
		count, unit = 12*count, "M"
	}
	if unit != "M" {
		return time.UnixMilli(at.UnixMilli() + 1000*int64(count)*secondsIn[unit]).UTC()
	}
	moved := at.AddDate(0, count, 0)
	if moved.Day() != at.Day() {
		moved = moved.AddDate(0, 0, -moved.Day())
	}
	return moved
}
