package destination

import (
	"bytes"
	"net/http"
	"slices"

	"golang.org/x/net/http/httpguts"

	"feedgate/forward/aggregate"
	"feedgate/internal/meta"
)

// maxHeaderBytes keeps the entries sent as headers within the 8 KiB that servers commonly allow for all headers.
// What is left out is still in each meta file.
const maxHeaderBytes = 4 << 10

// standardHeaders are the meta entries that Stroom-Proxy also sends as headers, besides Feed and Type.
var standardHeaders = []string{
	"AccountId", "AccountName", "Classification", "Component", "ContextEncoding", "ContextFormat", "Encoding",
	"Environment", "Format", "GUID", "Schema", "SchemaVersion", "System",
}

// reservedHeaders say how to read a request or who sent it, so a sender's meta never sets them.
var reservedHeaders = []string{
	"Authorization", "Proxy-Authorization", "Cookie", "Compression", "Content-Type", "Content-Length",
	"Content-Encoding", "Transfer-Encoding", "Connection", "Keep-Alive", "Expect", "Host", "TE", "Trailer", "Upgrade",
	meta.ForwardedBy,
}

// agreedHeaders returns the feed, the type, and those of the allowed entries that are the same in every item.
func agreedHeaders(a *aggregate.Aggregate, allowed []string) (http.Header, error) {
	var agreed []metaEntry
	first := true
	for r, err := range a.Records {
		if err != nil {
			return nil, err
		}
		if first {
			agreed, first = allowedEntries(r.Meta, allowed), false
		}
		if agreed = slices.DeleteFunc(agreed, func(e metaEntry) bool { return !e.isIn(r.Meta) }); len(agreed) == 0 {
			break
		}
	}
	header, room := http.Header{}, maxHeaderBytes
	for _, e := range append([]metaEntry{{key: "Feed", value: a.Feed}, {key: "Type", value: a.Type}}, agreed...) {
		size := len(e.key) + len(e.value) + len(": \r\n")
		if e.value != "" && size <= room && httpguts.ValidHeaderFieldValue(e.value) && header.Get(e.key) == "" {
			header.Set(e.key, e.value)
			room -= size
		}
	}
	return header, nil
}

type metaEntry struct {
	key, value string
	line       []byte
}

func allowedEntries(file []byte, allowed []string) (entries []metaEntry) {
	m, _ := meta.Parse(file) // a file that does not parse has no entries to agree on
	for _, key := range allowed {
		if value, ok := m.Lookup(key); ok {
			entries = append(entries, metaEntry{key, value, []byte(key + ":" + value + "\n")})
		}
	}
	return entries
}

// isIn looks through an encoded meta file without parsing it, as it runs for every item.
func (e metaEntry) isIn(file []byte) bool {
	n := len(e.key)
	for line := range bytes.Lines(file) {
		if len(line) == len(e.line) && bytes.Equal(line[n:], e.line[n:]) && bytes.EqualFold(line[:n], e.line[:n]) {
			return true
		}
	}
	return false
}
