package meta_test

import (
	"bytes"
	"strings"
	"testing"
	"unicode/utf8"

	"feedgate/internal/meta"
)

func mapOf(pairs ...string) meta.Map {
	var m meta.Map
	for i := 0; i < len(pairs); i += 2 {
		m.Set(pairs[i], pairs[i+1])
	}
	return m
}

func TestEncodeWritesOneSortedLinePerEntry(t *testing.T) {
	for name, c := range map[string]struct {
		m    meta.Map
		want string
	}{
		"order ignores case":    {mapOf("b", "2", "C", "3", "A", "1", "a", "0"), "a:0\nb:2\nC:3\n"},
		"line breaks in values": {mapOf("a", "1\r\nB:2\u2028C:3\u0085D:4"), "a:1  B:2 C:3 D:4\n"},
		"colon in a key":        {mapOf("Owner:x", "1"), "Owner%3Ax:1\n"},
		"line break in a key":   {mapOf("x\nOwner", "1"), "x%0AOwner:1\n"},
		"space around a key":    {mapOf("Owner", "real", "Owner ", "fake"), "Owner:real\nOwner%20:fake\n"},
		"escaped twin":          {mapOf("a%3A", "real", "a:", "fake"), "a%3A:real\n"},
		"empty key":             {mapOf("", "Owner:x"), ""},
		"other alphabets":       {mapOf("Größe", "日本\t語"), "Größe:日本\t語\n"},
		"Latin-1":               {mapOf("a", "caf\xe9"), "a:café\n"},
	} {
		if got := string(c.m.Encode()); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestParseReadsFilesAsPeopleWriteThem(t *testing.T) {
	m, err := meta.Parse([]byte("\uFEFFFeed : OLD\r\n\r\nTime:10:30\rflag\n:lost\nfeed:NEW"))
	if got, want := string(m.Encode()), "feed:NEW\nflag:\nTime:10:30\n"; err != nil || got != want {
		t.Fatalf("got %q, %v; want %q", got, err, want)
	}
	if _, err := meta.Parse([]byte("F\x00e\x00")); err == nil {
		t.Fatal("a file with zero bytes was accepted")
	}
}

func TestCleanKeyKeepsLookAlikesApart(t *testing.T) {
	for key, want := range map[string]string{
		" AccountId\t":    "AccountId",
		"Accountİd":       "Account%C4%B0d",
		"AccountId\u200b": "AccountId%E2%80%8B",
		"AccountId\x00":   "AccountId%00",
		"Two words":       "Two words",
	} {
		if got := meta.CleanKey(key); got != want {
			t.Errorf("CleanKey(%q) = %q, want %q", key, got, want)
		}
	}
}

func FuzzMetaFile(f *testing.F) {
	f.Add([]byte("Feed:A\r\nType: Raw Events\n"), "key", "value")
	f.Add([]byte("\uFEFF\uFEFFa\u2028b:\xff\n \n:"), "Owner ", "x\nOwner:fake")
	f.Add([]byte("owner:fake"), "\u00a0Owner:", "\x00\x85")
	f.Fuzz(func(t *testing.T, file []byte, key, value string) {
		m, err := meta.Parse(file)
		if err != nil {
			return
		}
		m.Set(key, value)
		m.Set("Owner", "real")
		encoded := m.Encode()
		again, err := meta.Parse(encoded)
		if err != nil || !utf8.Valid(encoded) || !bytes.Equal(again.Encode(), encoded) {
			t.Fatalf("%q reads back as %q, %v", encoded, again.Encode(), err)
		}
		if again.Get("Owner") != "real" || again.Len() > m.Len() || again.Len() != strings.Count(string(encoded), "\n") {
			t.Fatalf("an entry was forged in %q", encoded)
		}
	})
}
