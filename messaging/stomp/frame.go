package stomp

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"feedgate/auth/jsonreply"
)

const (
	maxHeaderBytes = 32 << 10 // of one frame, with its command
	maxHeaders     = 128
)

// version is a version of STOMP. They differ in how headers are escaped: 1.0 has no escapes.
type version string

const v10, v11, v12 version = "1.0", "1.1", "1.2"

type header struct{ name, value string }

type frame struct {
	command string // "" for a heart-beat
	headers []header
	body    []byte
}

// get returns the first value of a header, as STOMP asks.
func (f *frame) get(name string) string {
	if i := slices.IndexFunc(f.headers, func(h header) bool { return h.name == name }); i >= 0 {
		return f.headers[i].value
	}
	return ""
}

func malformed(format string, args ...any) error {
	return jsonreply.Refuse(http.StatusBadRequest, format, args...)
}

func tooLarge(format string, args ...any) error {
	return jsonreply.Refuse(http.StatusRequestEntityTooLarge, format, args...)
}

// readFrame reads a frame or a heart-beat. Its errors quote nothing: any line may hold a credential.
// With an error, the frame has the headers that were read.
func readFrame(in *bufio.Reader, v version, maxBody int) (f frame, err error) {
	room := maxHeaderBytes
	if f.command, err = readLine(in, &room); err != nil || f.command == "" {
		return f, err
	}
	for {
		line, err := readLine(in, &room)
		if err != nil {
			return f, err
		} else if line == "" {
			break
		}
		h, err := v.parseHeader(line)
		if err != nil {
			return f, err
		}
		if f.headers = append(f.headers, h); len(f.headers) > maxHeaders {
			return f, tooLarge("a frame may have %d headers", maxHeaders)
		}
	}
	f.body, err = readBody(in, f.get("content-length"), maxBody)
	return f, err
}

func readLine(in *bufio.Reader, room *int) (string, error) {
	line, fits, err := readUntil(in, '\n', *room)
	switch *room -= len(line) + 1; {
	case err != nil:
		return "", err
	case !fits:
		return "", tooLarge("a frame's headers may take %d KiB", maxHeaderBytes>>10)
	case bytes.IndexByte(line, 0) >= 0 || !utf8.Valid(line):
		return "", malformed("a command and its headers must be UTF-8 lines, followed by an empty line")
	}
	return strings.TrimSuffix(string(line), "\r"), nil
}

// readUntil returns what comes before end, unless that is more than limit.
func readUntil(in *bufio.Reader, end byte, limit int) (text []byte, fits bool, err error) {
	for len(text) <= limit {
		part, err := in.ReadSlice(end)
		if text = append(text, part...); err == nil {
			return text[:len(text)-1], len(text)-1 <= limit, nil
		} else if !errors.Is(err, bufio.ErrBufferFull) {
			return nil, false, err
		}
	}
	return nil, false, nil
}

func readBody(in *bufio.Reader, declared string, limit int) ([]byte, error) {
	if declared == "" {
		body, fits, err := readUntil(in, 0, limit)
		if err == nil && !fits {
			err = tooLarge("this frame's body may have %d bytes", limit)
		}
		return body, err
	}
	length, err := strconv.ParseUint(strings.TrimSpace(declared), 10, 63)
	if err != nil {
		return nil, malformed("content-length must be a number of bytes")
	} else if length > uint64(limit) {
		return nil, tooLarge("this frame's body may have %d bytes", limit)
	}
	body, err := io.ReadAll(io.LimitReader(in, int64(length)+1)) // grows with what arrives, not with what is declared
	if err != nil {
		return nil, err
	} else if uint64(len(body)) <= length || body[length] != 0 {
		return nil, malformed("the body does not end where content-length says")
	}
	return body[:length], nil
}

// The characters that have escapes, and the letters that stand for them. 1.1 lacks the last.
const escaped, escapeLetters = "\\\n:\r", `\ncr`

func (v version) parseHeader(line string) (header, error) {
	name, value, found := strings.Cut(line, ":")
	name, nameOK := v.unescape(name)
	value, valueOK := v.unescape(value)
	if !found || name == "" || !nameOK || !valueOK {
		return header{}, malformed(`a header must be name:value, with no escapes but \\, \n, \c and \r`)
	}
	return header{name, value}, nil
}

func (v version) unescape(text string) (string, bool) {
	if v == v10 {
		return text, true
	}
	var plain strings.Builder
	for {
		before, after, found := strings.Cut(text, `\`)
		if plain.WriteString(before); !found {
			return plain.String(), true
		}
		if after == "" || !strings.Contains(escapeLetters, after[:1]) {
			return "", false
		}
		plain.WriteByte(escaped[strings.IndexByte(escapeLetters, after[0])])
		text = after[1:]
	}
}

// canWrite reports whether the version has a way to spell a header that its reader will get back.
func (v version) canWrite(h header) bool {
	text := h.name + h.value
	switch {
	case h.name == "" || strings.Contains(text, "\x00") || !utf8.ValidString(h.name) || !utf8.ValidString(h.value):
		return false
	case v == v10:
		return !strings.ContainsAny(text, "\r\n") && !strings.Contains(h.name, ":")
	}
	return v == v12 || !strings.Contains(text, "\r")
}

func (v version) appendEscaped(out []byte, text string) []byte {
	for _, c := range []byte(text) {
		if i := strings.IndexByte(escaped, c); i >= 0 && v != v10 {
			out = append(out, '\\', escapeLetters[i])
		} else {
			out = append(out, c)
		}
	}
	return out
}

// encode leaves out the headers that the version cannot spell, so that no text can forge a header or a frame.
func (f *frame) encode(v version) []byte {
	out := append(append(make([]byte, 0, len(f.body)+256), f.command...), '\n')
	if len(f.body) > 0 {
		out = append(strconv.AppendInt(append(out, "content-length:"...), int64(len(f.body)), 10), '\n')
	}
	for _, h := range f.headers {
		if v.canWrite(h) {
			out = append(v.appendEscaped(append(v.appendEscaped(out, h.name), ':'), h.value), '\n')
		}
	}
	return append(append(append(out, '\n'), f.body...), 0)
}
