package receive

import (
	"bytes"
	"encoding/json"
	"hash/crc32"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"feedgate/internal/meta"
	"feedgate/receive/internal/payload"
	"feedgate/store/spool"
)

const (
	eventPath = "/api/event"
	// eventGrowth is how many times its size an event may take while it is read and escaped.
	eventGrowth = 16
	eventStep   = 16 << 10
)

var (
	eventType = []string{"application/json"}
	// eventKeys are the sender's entries that are also about the line, or that its permissions are judged by.
	eventKeys = []string{feedKey, typeKey, ruleKey, "System", "Refresh"}
)

// eventLine is an event as Stroom-Proxy writes it.
type eventLine struct {
	Version  int           `json:"version"`
	ID       string        `json:"event-id"`
	Proxy    string        `json:"proxy-id"`
	Feed     string        `json:"feed"`
	Type     string        `json:"type,omitempty"`
	Received string        `json:"receive-time"`
	Headers  []eventHeader `json:"headers"`
	Detail   string        `json:"detail"`
}

type eventHeader struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// copyEvent writes the body to the upload as one line, which holds all of x.item. Little of the sender's stays
// in x.item, since its Encoding or Format is about the event and not about the line.
func (x *exchange) copyEvent() (spool.Part, error) {
	detail, err := x.readEvent()
	if err != nil {
		return spool.Part{}, err
	}
	line := eventLine{
		ID: x.arrival.receiptID, Proxy: x.rc.options.NodeName, Feed: x.item.Get(feedKey), Type: x.item.Get(typeKey),
		Received: x.arrival.time, Detail: asText(detail),
	}
	var kept meta.Map
	for key, value := range x.item.All() {
		line.Headers = append(line.Headers, eventHeader{key, value})
		if slices.Contains(eventKeys, key) || slices.Contains(x.settings.stamper.provenKeys, key) {
			kept.Set(key, value)
		}
	}
	x.settings.stamper.overlayFixed(&kept, x.arrival.principal)
	x.item.CopyFrom(kept)
	slices.SortFunc(line.Headers, func(a, b eventHeader) int { return strings.Compare(a.Name, b.Name) })
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(line); err != nil {
		return spool.Part{}, err
	}
	size := int64(text.Len())
	_, err = x.sink.Write(text.Bytes())
	return spool.Part{Length: size, Size: size, CRC32: crc32.ChecksumIEEE(text.Bytes())}, err
}

func (x *exchange) readEvent() ([]byte, error) {
	body, err := payload.Decode(&x.source, x.form.encoding, x.limits)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	var detail bytes.Buffer
	for limit := x.settings.config.MaxEventSize; err == nil; {
		var n int64
		if n, err = io.CopyN(&detail, body, eventStep); int64(detail.Len()) > int64(limit) {
			return nil, tooLarge.because("the event is larger than receive.maxEventSize (%s): send it to /datafeed", limit)
		} else if full := x.purse.reserve(n * eventGrowth); full != nil {
			return nil, full
		}
	}
	if payload.IsEnd(err) {
		err = nil
	}
	return detail.Bytes(), err
}

// asText reads each byte that is not UTF-8 as Latin-1, where JSON would replace it with a mark.
func asText(raw []byte) string {
	if utf8.Valid(raw) {
		return string(raw)
	}
	var text strings.Builder
	for len(raw) > 0 {
		r, size := utf8.DecodeRune(raw)
		if r == utf8.RuneError && size == 1 {
			r = rune(raw[0])
		}
		text.WriteRune(r)
		raw = raw[size:]
	}
	return text.String()
}
