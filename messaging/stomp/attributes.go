package stomp

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"feedgate/messaging/topics"
)

const (
	// ownPrefix begins the headers that always say what the node knows.
	ownPrefix = "feedgate-"
	// escapePrefix is put before an attribute whose name has a meaning in a MESSAGE.
	escapePrefix = "attribute-"
)

// attributesOf returns the headers of a SEND that are the sender's own words: neither the frame's nor a credential.
func attributesOf(f *frame) map[string]string {
	attributes := map[string]string{}
	for _, h := range slices.Backward(f.headers) { // the first of a name counts
		if !slices.Contains([]string{"destination", "content-length", "receipt", "transaction"}, h.name) && !isCredential(h.name) {
			attributes[h.name] = h.value
		}
	}
	return attributes
}

func isCredential(name string) bool {
	name = strings.ToLower(strings.TrimSpace(name))
	return strings.HasPrefix(name, "x-deltix-") ||
		slices.Contains([]string{"authorization", "proxy-authorization", "cookie", "passcode", "apikey", "x-api-key", "access_token"}, name)
}

// headerFor returns an attribute's name in a MESSAGE. No two attributes get the same, and none gets one of the frame's.
func headerFor(attribute string) string {
	bare := attribute
	for escaped := true; escaped; {
		bare, escaped = strings.CutPrefix(bare, escapePrefix)
	}
	bare = strings.TrimSpace(bare) // as some clients do
	reserved := []string{"subscription", "destination", "message-id", "ack", ownPrefix + "path", ownPrefix + "timestamp"}
	if slices.Contains(reserved, bare) || strings.EqualFold(bare, "content-length") {
		return escapePrefix + attribute
	}
	return attribute
}

// describe returns the headers of a MESSAGE that come from the message. A sender's path or timestamp replaces the node's.
func describe(name topics.Name, m topics.Message) []header {
	headers := []header{{"message-id", string(name) + "-" + strconv.FormatUint(m.Offset, 10)}}
	for _, h := range []header{{"path", name.Path(m.Key)}, {"timestamp", strconv.FormatInt(m.Time.UnixMilli(), 10)}} {
		headers = append(headers, header{ownPrefix + h.name, h.value})
		if _, given := m.Attributes[h.name]; !given {
			headers = append(headers, h)
		}
	}
	for _, attribute := range slices.Sorted(maps.Keys(m.Attributes)) {
		headers = append(headers, header{headerFor(attribute), m.Attributes[attribute]})
	}
	return headers
}
