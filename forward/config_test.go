package forward_test

import (
	"strings"
	"testing"

	"feedgate/forward"
	"feedgate/forward/destination"
)

func TestABadSettingIsNamedWithoutItsSecret(t *testing.T) {
	for _, c := range []struct {
		want  string
		spoil func(*forward.AggregatorConfig, *destination.HTTPConfig, *destination.FileConfig)
	}{
		{"aggregationFrequency", func(a *aggregator, _ *post, _ *dir) { a.Frequency = 0 }},
		{"maxItemsPerAggregate", func(a *aggregator, _ *post, _ *dir) { a.MaxItems = 0 }},
		{"maxUncompressedByteSize", func(a *aggregator, _ *post, _ *dir) { a.MaxBytes = 0 }},
		{"forwardHttpDestinations[1].name", func(_ *aggregator, h *post, _ *dir) { h.Name = "" }},
		{"used twice", func(_ *aggregator, h *post, d *dir) { h.Name = d.Name }},
		{"forwardUrl", func(_ *aggregator, h *post, _ *dir) { h.URL = "stroom.example/secret" }},
		{"forwardUrl", func(_ *aggregator, h *post, _ *dir) { h.URL = "https://me:secret@stroom.example" }},
		{"https", func(_ *aggregator, h *post, _ *dir) { h.URL, h.Client.TLSCA = "http://stroom.example", "ca.pem" }},
		{"apiKey", func(_ *aggregator, h *post, _ *dir) { h.APIKey = "secret\nsecret" }},
		{"tlsKey", func(_ *aggregator, h *post, _ *dir) { h.Client.TLSKey = "key.pem" }},
		{"AllowSet", func(_ *aggregator, h *post, _ *dir) { h.ExtraHeaders = []string{"authorization"} }},
		{"forwardFileDestinations[1].path", func(_ *aggregator, _ *post, d *dir) { d.Path = "" }},
		{"${food}", func(_ *aggregator, _ *post, d *dir) { d.SubPathTemplate = "${food}" }},
		{"subPathTemplate", func(_ *aggregator, _ *post, d *dir) { d.SubPathTemplate = "${feed" }},
		{"subPathTemplate", func(_ *aggregator, _ *post, d *dir) { d.SubPathTemplate = "../${feed}" }},
		{"subPathTemplate", func(_ *aggregator, _ *post, d *dir) { d.SubPathTemplate = "/${feed}" }},
	} {
		config := forward.DefaultConfig()
		config.HTTPDestinations = []post{{Name: "stroom", URL: "https://stroom.example"}}
		config.FileDestinations = []dir{{Name: "archive", Path: "out"}}
		must(t, config.Validate())
		c.spoil(&config.Aggregator, &config.HTTPDestinations[0], &config.FileDestinations[0])
		if err := config.Validate(); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", c.want, err)
		}
	}
}

type (
	aggregator = forward.AggregatorConfig
	post       = destination.HTTPConfig
	dir        = destination.FileConfig
)

func TestANodeWithoutADestinationDoesNotStart(t *testing.T) {
	if err := newNode(t).tryOpen(); err == nil || !strings.Contains(err.Error(), "--output-dir") {
		t.Fatal(err)
	}
}
