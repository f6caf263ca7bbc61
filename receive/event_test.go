package receive_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestAnEventIsStoredAsOneLine(t *testing.T) {
	n := start(t, func(s *setup) { s.Config.MaxEventSize, s.Config.MaxRequestSize = 100, 1 })
	post := func(body string, headers ...string) reply {
		return n.do("POST", "/api/event", strings.NewReader(body), headers...)
	}
	answer := post("door <4>\nopen\xe9", "Type: Raw Events", "Encoding: UTF-16", "Compression: ZIP").is(t, "200/0")
	post(strings.Repeat("x", 101)).is(t, "413/410", "maxEventSize")
	post("x", "Feed").is(t, "406/100")
	post("x", dnHeader).is(t, "401/304")

	got := n.stored(1)
	if got[0].meta.Get("ReceiptId") != answer.body || got[0].meta.Get("Encoding") != "" || got[0].meta.Get("AccountId") != "1000" {
		t.Fatalf("%q: %v", answer.body, got)
	}
	begins := fmt.Sprintf(`{"version":0,"event-id":%q,"proxy-id":"n1","feed":"F","type":"Raw Events","receive-time":%q,"headers":[{"name":"Accept-Encoding",`,
		answer.body, got[0].meta.Get("ReceivedTime"))
	if line := got[0].data; !strings.HasPrefix(line, begins) || !strings.HasSuffix(line, `}],"detail":"door <4>\nopené"}`+"\n") ||
		!strings.Contains(line, `{"name":"Encoding","value":"UTF-16"}`) || answer.Header.Get("Content-Type") != "application/json" {
		t.Fatal(line)
	}
}
