package receive

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"feedgate/internal/meta"
)

const longestName = 255 // of a feed or a type

func isFeedText(text string) bool {
	for i := range len(text) {
		if c := lower(text[i]); (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '_' && c != '-' && c != '.' {
			return false
		}
	}
	return true
}

func isFeedName(name string) bool {
	return len(name) <= longestName && isFeedText(name) && strings.TrimLeft(name, ".") != ""
}

func checkFeed(name string) error {
	if isFeedName(name) {
		return nil
	}
	return invalidFeed.because("%+.60q is not a feed name: use up to %d letters, digits, dots, - and _", name, longestName)
}

func checkType(name string, allowed []string) error {
	if len(name) > longestName {
		return invalidType.because("Type is longer than %d bytes", longestName)
	}
	if name != "" && len(allowed) > 0 && !slices.Contains(allowed, name) {
		return invalidType.because("Type %+.60q is not one of receive.metaTypes: %s", name, strings.Join(allowed, ", "))
	}
	return nil
}

// feedTemplate alternates between fixed text and meta keys, beginning and ending with text.
type feedTemplate []string

func parseFeedTemplate(text string) (feedTemplate, error) {
	if text == "" {
		return nil, errors.New("it is empty: write a name such as ${accountid}-${component}")
	}
	var t feedTemplate
	for {
		fixed, rest, more := strings.Cut(text, "${")
		if !isFeedText(fixed) {
			return nil, fmt.Errorf("%q cannot be part of a feed name: use letters, digits, dots, -, _ and ${key}", fixed)
		}
		if t = append(t, strings.Map(fixedRune, fixed)); !more {
			return t, nil
		}
		key, rest, closed := strings.Cut(rest, "}")
		if key = strings.TrimSpace(key); !closed || key == "" {
			return nil, errors.New("each ${ needs a meta key and a closing }")
		}
		t, text = append(t, key), rest
	}
}

// generate builds a feed name from the values that lookup gives.
func (t feedTemplate) generate(lookup func(key string) string, mandatory []string) (string, error) {
	for _, key := range mandatory {
		if lookup(key) == "" {
			return "", missingHeader.because("%s is missing: send it, or a Feed header", key)
		}
	}
	var name strings.Builder
	for i, text := range t {
		if i%2 == 1 {
			text = strings.Map(feedRune, lookup(text))
		}
		name.WriteString(text)
	}
	return name.String(), nil
}

// fixedRune is feedRune for a template's own text, where Stroom leaves a - as it is.
func fixedRune(r rune) rune {
	if r == '-' {
		return r
	}
	return feedRune(r)
}

func feedRune(r rune) rune {
	switch {
	case 'a' <= r && r <= 'z':
		return r - 'a' + 'A'
	case 'A' <= r && r <= 'Z', '0' <= r && r <= '9':
		return r
	}
	return '_'
}

// settleFeed makes sure that m has a valid Feed and Type. claimedOwner stands in for an owner entry that was removed:
// it only names a feed, which its sender could have named outright.
func (s *stamper) settleFeed(m *meta.Map, claimedOwner string) error {
	feed := m.Get(feedKey)
	if feed == "" {
		if s.template == nil {
			return noFeed.because("Feed is missing: name the feed in a Feed header")
		}
		var err error
		feed, err = s.template.generate(func(key string) string {
			if value := m.Get(key); value != "" || !strings.EqualFold(key, s.ownerKey) {
				return value
			}
			return claimedOwner
		}, s.config.FeedNameGenerationMandatoryHeaders)
		if err != nil {
			return err
		}
		m.Set(feedKey, feed)
	}
	if err := checkFeed(feed); err != nil {
		return err
	}
	return checkType(m.Get(typeKey), s.config.MetaTypes)
}
