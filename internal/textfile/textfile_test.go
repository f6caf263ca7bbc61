package textfile_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"feedgate/internal/textfile"
)

func TestEveryEncodingAndLineEndGivesTheSameText(t *testing.T) {
	for name, e := range map[string]encoding.Encoding{
		"UTF-8":            unicode.UTF8,
		"UTF-8, marked":    unicode.UTF8BOM,
		"UTF-16LE":         unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":         unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-16LE, marked": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE, marked": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-32LE, marked": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"Windows-1252":     charmap.Windows1252,
	} {
		want := "name: Zoë €5\n\nnext: line\n"
		if e != charmap.Windows1252 {
			want += "𝄞"
		}
		for _, end := range []string{"\n", "\r\n", "\r"} {
			raw, err := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := textfile.Decode(raw); err != nil || got != want {
				t.Errorf("%s with %q: got %q, %v", name, end, got, err)
			}
		}
	}
}

func TestDamagedTextIsRefusedWithItsLine(t *testing.T) {
	for raw, want := range map[string]string{
		"Zoë\nZo\xeb":                     "line 2 is not UTF-8",
		"\uFEFFa\r\nZo\xeb":               "line 2 is not UTF-8",
		"a\nb\n\x81":                      "line 3 is neither",
		"some text\n\x00\x00\x00\x00":     "line 2 has a zero byte",
		"\xff\xfea\x00\n\x00b":            "line 2: the UTF-16 text is damaged",
		"\xff\xfea\x00\x00\xd8b\x00c\x00": "line 1: the UTF-16 text is damaged",
	} {
		if _, err := textfile.Decode([]byte(raw)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Decode(%q) = %v, want %q", raw, err, want)
		}
	}
}

func TestReadKeepsToItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("abc\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := textfile.Read(path, 5); err != nil || got != "abc\n" {
		t.Errorf("at the limit: %q, %v", got, err)
	}
	if _, err := textfile.Read(path, 4); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("over the limit: %v", err)
	}
}
