package stomp

import (
	"bufio"
	"bytes"
	"slices"
	"strings"
	"testing"
)

func read(text []byte, v version, maxBody int) (frame, error) {
	return readFrame(bufio.NewReaderSize(bytes.NewReader(text), 16), v, maxBody)
}

func TestFramesAreReadByTheirVersion(t *testing.T) {
	const text = "SEND\r\na\\cb:c\\n\\\\:d\r\nx:1\nx:2\ncontent-length:3\n\n\x00\n\x00\x00"
	for v, first := range map[version]header{v12: {"a:b", "c\n\\:d"}, v10: {`a\cb`, `c\n\\:d`}} {
		f, err := read([]byte(text), v, 3)
		if err != nil || f.command != "SEND" || f.headers[0] != first || f.get("x") != "1" || string(f.body) != "\x00\n\x00" {
			t.Errorf("%s: %q, %v", v, f, err)
		}
	}
}

func TestBadFramesAreRefusedWithoutBeingQuoted(t *testing.T) {
	for text, cause := range map[string]string{
		"SEND\nsecret\n\n\x00": "name:value", "SEND\na:secret\\t\n\n\x00": "escapes", "SEND\na:secret\\\n\n\x00": "escapes",
		"SEND\na:\xff\n\n\x00": "UTF-8", "SEND\x00\n": "UTF-8", "SEND\n\n12345\x00": "4 bytes", "SEND\ncontent-length:5\n\n": "4 bytes",
		"SEND\ncontent-length:-1\n\n\x00": "number", "SEND\ncontent-length:1\n\n12\x00": "does not end",
		"SEND\n" + strings.Repeat("a:b\n", 129): "128 headers", strings.Repeat("S", 40_000): "32 KiB",
		"SEND\n" + strings.Repeat("a:"+strings.Repeat("b", 1000)+"\n", 40): "32 KiB",
	} {
		if _, err := read([]byte(text), v12, 4); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.40q: %v, want %s", text, err, cause)
		}
	}
}

// FuzzFrames reads any bytes, and checks that no header or body can change the shape of the frame that carries it.
func FuzzFrames(f *testing.F) {
	f.Add([]byte("CONNECT\naccept-version:1.1,1.2\n\n\x00"), "a", "b")
	f.Add([]byte("SEND\r\ndestination:/topic/a\\c\r\ncontent-length:2\r\n\r\n\x00\x00\x00\n"), "a:b", "c\n\nMESSAGE\n")
	f.Add([]byte("\r\n"), "a\\", "b\r")
	f.Add([]byte("SEND\ncontent-length:99999999999999999999\n\n"), "", "\x00")
	f.Fuzz(func(t *testing.T, text []byte, name, value string) {
		for _, v := range []version{v10, v11, v12} {
			if got, err := read(text, v, 64); err == nil && (len(got.body) > 64 || len(got.headers) > maxHeaders) {
				t.Fatalf("%q is over a limit", got)
			}
			if name = headerFor(name); len(name)+len(value) > maxHeaderBytes/4 {
				continue
			}
			sent := frame{"MESSAGE", []header{{name, value}, {"last", "1"}}, text}
			got, err := read(sent.encode(v), v, len(text))
			got.headers = slices.DeleteFunc(got.headers, func(h header) bool { return h.name == "content-length" })
			want := slices.DeleteFunc(sent.headers, func(h header) bool { return !v.canWrite(h) })
			if err != nil || got.command != "MESSAGE" || !slices.Equal(got.headers, want) || !bytes.Equal(got.body, text) {
				t.Fatalf("%s: %q came back as %q, %v", v, sent, got, err)
			}
		}
	})
}
