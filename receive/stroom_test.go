package receive_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestEveryItemHasItsTrueSize(t *testing.T) {
	n := start(t, nil)
	n.post("ten bytes!", "StreamSize: 3").is(t, "200/0")
	n.post(gzipped("ten bytes!"), "Compression: GZIP").is(t, "200/0")
	n.post(zipped("1.meta", "streamsize:999", "1.ctx", "context", "1.dat", "ten bytes!"), "Compression: ZIP").is(t, "200/0")
	for _, got := range n.stored(3) {
		got.has(t, "StreamSize:10")
	}
}

func TestAManifestCannotSayWhatTheMetaMayNot(t *testing.T) {
	n := start(t, nil)
	manifests := [][2]string{
		{"Id:7\r\nFeed:TEST\r\n", "Id:7\r\nFeed:TEST\r\n"},
		{"Id:7\nRemoteDN:CN=boss\naccountid:1\nUploadUserId:boss\nRemoteCertExpiry:x\nRemoteAddress:x\nAuthorization:x\n", "Id:7\n"},
		{"feed:OTHER\nType:Reference\nStreamSize:99\n", "Feed:TEST\nStreamSize:4\n"},
		{"\x01Feed:OTHER\n", "%01Feed:OTHER\n"},
		{"RemoteDN:CN=boss", ""},
		{"Feed:OTHER\nFeed:TEST\n", "Feed:TEST\n"},
		{"<a>\n\t<b/>\n\t<b/>\n</a>\n", "<a>\n\t<b/>\n\t<b/>\n</a>\n"},
		{"\tRemoteDN:CN=boss\n", ""},
	}
	for _, data := range []string{"data", noise(300 << 10)} {
		for _, m := range manifests {
			n.post(zipped("1.mf", m[0], "1.dat", "data", "2.dat", data), "Compression: ZIP", "Feed: TEST").is(t, "200/0")
		}
	}
	for i, got := range n.stored(4 * len(manifests)) {
		if want := manifests[i/2%len(manifests)][1]; i%2 == 0 && got.manifest != want {
			t.Errorf("item %d has the manifest %q, want %q", i, got.manifest, want)
		}
	}
}

func TestAPrefixForTheUserAndAnOffsetInTheQuery(t *testing.T) {
	n := start(t, func(s *setup) { s.Config.UploadUserPrefix = "data-feed-identity-" })
	n.do(http.MethodPost, "/datafeed?EffectiveTime=2020-01-01T00:00:00.000+0100&Other=2020-01-01T00%3A00%3A00+01:00&Note=a+b", strings.NewReader("x")).is(t, "200/0")
	got := n.stored(1)[0]
	got.has(t, "EffectiveTime:2020-01-01T00:00:00.000+0100", "Other:2020-01-01T00:00:00+01:00", "Note:a b",
		"UploadUserId:data-feed-identity-"+got.meta.Get("AccountId"))
}

func TestOnlyWhatThisClusterHasForwardedIsALoop(t *testing.T) {
	n := start(t, func(s *setup) { s.Cluster = func() string { return "ours" } })
	beenHere := zipped("1.meta", "FeedgateClusterPath:far,ours\nReceivedPath:n1", "1.dat", "x")
	n.post("x", "Feedgate-Forwarded-By: ours").is(t, "508/999")
	n.post(beenHere, "Compression: ZIP", "Feedgate-Forwarded-By: theirs").is(t, "406/999")
	n.post(beenHere, "Compression: ZIP").is(t, "200/0") // as an operator sends it
	n.post(zipped("1.meta", "FeedgateClusterPath:far\nReceivedPath:n1", "1.dat", "x"), "Compression: ZIP", "Feedgate-Forwarded-By: theirs").is(t, "200/0")
	got := n.stored(2)
	if got[1].has(t, "FeedgateClusterPath:far,theirs"); got[0].meta.Get("FeedgateClusterPath")+got[1].meta.Get("Feedgate-Forwarded-By") != "" {
		t.Errorf("the items have the meta\n%s\n%s", got[0].meta.Encode(), got[1].meta.Encode())
	}
}

func TestAnItemAtTheLimitOfEntriesIsTakenByTheNextHopToo(t *testing.T) {
	n, entries := start(t, nil), ""
	for i := range 1000 {
		entries += fmt.Sprintf("k%d:v\n", i)
	}
	n.post(zipped("1.meta", entries+"more:v", "1.dat", "x"), "Compression: ZIP").is(t, "413/410")
	n.post(zipped("1.meta", entries, "1.dat", "x"), "Compression: ZIP").is(t, "200/0")
	n.post(zipped("1.meta", string(n.stored(1)[0].meta.Encode()), "1.dat", "x"), "Compression: ZIP", "Content-Type: application/zip").is(t, "200/0")
}
