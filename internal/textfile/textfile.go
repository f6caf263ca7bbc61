// Package textfile reads text as editors and shells on any system save it. Its errors never quote the text.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\uFEFF"

// Read returns the decoded text of a file of at most limit bytes.
func Read(path string, limit int64) (string, error) {
	raw, err := ReadRaw(path, limit)
	if err != nil {
		return "", err
	}
	text, err := Decode(raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadRaw is Read without the decoding.
func ReadRaw(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, limit+1))
	if int64(len(raw)) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes; check that it is the right file", path, limit)
	}
	return raw, err
}

// Guessed is the warning for a file of which IsGuessed is true.
const Guessed = "it is not UTF-8, so it was read as Windows-1252, which garbles other alphabets such as Cyrillic; save it as UTF-8"

// IsGuessed reports whether Decode, if it succeeds, takes raw for Windows-1252. UTF-16 and UTF-32 have a mark or zeros.
func IsGuessed(raw []byte) bool {
	return !utf8.Valid(raw) && bytes.IndexByte(raw, 0) < 0 && !hasPrefix(raw, "\xff\xfe") && !hasPrefix(raw, "\xfe\xff")
}

// Decode returns raw as UTF-8 with \n line ends and no byte-order mark. It reads UTF-8, UTF-16 with or without a mark,
// and UTF-32 with one. Anything else is taken for Windows-1252, unless part of it is UTF-8 beyond ASCII.
func Decode(raw []byte) (string, error) {
	text, err := toUTF8(raw)
	if err != nil {
		return "", err
	}
	if i := strings.IndexByte(text, 0); i >= 0 {
		return "", fmt.Errorf("line %d has a zero byte: the file is not text, or is only partly written", lineAt(text, i))
	}
	text = strings.TrimLeft(text, byteOrderMark)
	text = strings.TrimSuffix(text, "\x1a") // the end-of-file mark that Windows' copy command appends
	return unixLines(text), nil
}

func toUTF8(raw []byte) (string, error) {
	switch {
	case hasPrefix(raw, "\xff\xfe\x00\x00"), hasPrefix(raw, "\x00\x00\xfe\xff"):
		text, err := utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM).NewDecoder().Bytes(raw)
		if err != nil || bytes.ContainsRune(text, utf8.RuneError) {
			return "", errors.New("the UTF-32 text is damaged or cut off; save the file as UTF-8")
		}
		return string(text), nil
	case hasPrefix(raw, "\xff\xfe"):
		return fromUTF16(raw, binary.LittleEndian)
	case hasPrefix(raw, "\xfe\xff"):
		return fromUTF16(raw, binary.BigEndian)
	}
	if order := guessUTF16(raw); order != nil {
		return fromUTF16(raw, order)
	}
	if utf8.Valid(raw) {
		return string(raw), nil
	}
	return fromWindows1252(raw)
}

func hasPrefix(raw []byte, prefix string) bool { return bytes.HasPrefix(raw, []byte(prefix)) }

// guessUTF16 recognises mostly-Latin UTF-16 by its zero bytes, which no other text has. It returns nil otherwise.
func guessUTF16(raw []byte) binary.ByteOrder {
	sample := raw[:min(len(raw), 4096)]
	var little, big int
	for i := 0; i+1 < len(sample); i += 2 {
		if first, second := sample[i], sample[i+1]; first != 0 && second == 0 {
			little++
		} else if first == 0 && second != 0 {
			big++
		}
	}
	switch enough := len(sample) / 8; {
	case little > enough && little > 4*big:
		return binary.LittleEndian
	case big > enough && big > 4*little:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 refuses damage that x/text's decoder would silently replace.
func fromUTF16(raw []byte, order binary.ByteOrder) (string, error) {
	var text strings.Builder
	text.Grow(len(raw) / 2)
	for len(raw) >= 2 {
		r, size := rune(order.Uint16(raw)), 2
		if utf16.IsSurrogate(r) {
			if len(raw) < 4 {
				break
			}
			if r, size = utf16.DecodeRune(r, rune(order.Uint16(raw[2:]))), 4; r == utf8.RuneError {
				break
			}
		}
		text.WriteRune(r)
		raw = raw[size:]
	}
	if len(raw) > 0 {
		return "", fmt.Errorf("line %d: the UTF-16 text is damaged or cut off; save the file as UTF-8",
			lineAt(text.String(), text.Len()))
	}
	return text.String(), nil
}

func fromWindows1252(raw []byte) (string, error) {
	firstInvalid, someUTF8 := -1, false
	for i := 0; i < len(raw); {
		r, size := utf8.DecodeRune(raw[i:])
		if size > 1 {
			someUTF8 = true
		} else if r == utf8.RuneError && firstInvalid < 0 {
			firstInvalid = i
		}
		i += size
	}
	if someUTF8 {
		return "", fmt.Errorf("line %d is not UTF-8, though other text in the file is; save the file as UTF-8",
			lineAt(string(raw), firstInvalid))
	}
	text, err := charmap.Windows1252.NewDecoder().String(string(raw))
	if err != nil {
		return "", fmt.Errorf("reading as Windows-1252: %w", err)
	}
	if i := strings.IndexRune(text, utf8.RuneError); i >= 0 {
		return "", fmt.Errorf("line %d is neither UTF-8 nor Windows-1252; save the file as UTF-8", lineAt(text, i))
	}
	return text, nil
}

func unixLines(text string) string {
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
}

func lineAt(text string, offset int) int { return 1 + strings.Count(unixLines(text[:offset]), "\n") }
