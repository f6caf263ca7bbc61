package units_test

import (
	"testing"
	"time"

	"feedgate/internal/units"
)

func TestDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"10s": 10 * time.Second, "PT10S": 10 * time.Second, " 10 S ": 10 * time.Second, "0": 0,
		"pt0.5s": 500 * time.Millisecond, "P1DT2H": 26 * time.Hour, "7d": 168 * time.Hour,
		"1d12h": 36 * time.Hour, "PT1H30M": 90 * time.Minute, "10m": 10 * time.Minute,
	} {
		var got, again units.Duration
		if err := got.UnmarshalText([]byte(text)); err != nil || got.Std() != want {
			t.Errorf("%q = %v, %v; want %v", text, got, err, want)
		}
		if err := again.UnmarshalText([]byte(got.String())); err != nil || again != got {
			t.Errorf("%v reads back as %v, %v", got, again, err)
		}
	}
	for _, text := range []string{"", "10", "-1s", "P", "PT", "P1M", "soon", "1.2.3d", "999999999d"} {
		if err := new(units.Duration).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestSizes(t *testing.T) {
	for text, want := range map[string]units.Size{
		"0": 0, "1025": 1025, "1G": units.GiB, "1GiB": units.GiB, "1.5 kb": 1536, "2048T": 2048 * units.TiB, "7B": 7,
	} {
		var got, again units.Size
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q = %v, %v; want %v", text, got, err, want)
		}
		if err := again.UnmarshalText([]byte(got.String())); err != nil || again != got {
			t.Errorf("%v reads back as %v, %v", got, again, err)
		}
	}
	for _, text := range []string{"", "-1", "G", "1,000", "1X", "99999999999T"} {
		if err := new(units.Size).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
