// Package jsondoc reads JSON as people write it: with comments, trailing commas, stray spaces, member names in any
// case, and numbers and strings in each other's place. Every value knows its line. Errors never quote a value, and
// the strings that it returns share no memory with the document.
package jsondoc

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tailscale/hujson"
)

const (
	maxDepth  = 32
	maxValues = 4_000_000
	// entryDepth is that of the entries in {"list": [{...}, {...}]}.
	entryDepth = 3
)

// Parse returns the top value of text, which has \n line ends.
func Parse(text string) (Value, error) {
	if strings.TrimSpace(text) == "" {
		return Value{}, errors.New("line 1: the file is empty")
	}
	skeleton, err := outline(text)
	if err != nil {
		return Value{}, err
	}
	root, err := hujson.Parse(skeleton)
	if err != nil {
		return Value{}, explain(err, text)
	}
	return Value{node: &root, document: newDocument(text), depth: 1}, nil
}

// outline checks the bounds, because the parser recurses and allocates without limit. It returns text with the inside
// of each well-formed object or list at entryDepth blanked. A syntax tree is over ten times the size of its text, so
// those are parsed again one at a time, when they are read.
func outline(text string) ([]byte, error) {
	// The parser wants a line end after a closing comment.
	skeleton := append(append(make([]byte, 0, len(text)+1), text...), '\n')
	var depth, values, entryStart int
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			for i++; i < len(text) && text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case '/':
			i += commentLength(text[i:]) - 1
		case ',':
			values++
		case '}', ']':
			if depth == entryDepth {
				blankIfWellFormed(skeleton[entryStart : i+1])
			}
			depth--
		case '{', '[':
			values++
			if depth++; depth == entryDepth {
				entryStart = i
			} else if depth > maxDepth {
				return nil, fmt.Errorf("line %d: the JSON is nested more than %d deep", lastLine(text[:i]), maxDepth)
			}
		}
		if values > maxValues {
			return nil, fmt.Errorf("line %d: the file holds more than %d JSON values; split it into several files", lastLine(text[:i]), maxValues)
		}
	}
	return skeleton, nil
}

// blankIfWellFormed leaves a fault in place, for the parser to report with its line in the whole file.
func blankIfWellFormed(entry []byte) {
	if _, err := hujson.Parse(entry); err != nil {
		return
	}
	for i := 1; i < len(entry)-1; i++ {
		if entry[i] != '\n' {
			entry[i] = ' '
		}
	}
}

// commentLength measures the comment that text starts with. It returns 1 for a lone slash.
func commentLength(text string) int {
	var closing string
	switch {
	case strings.HasPrefix(text, "//"):
		closing = "\n"
	case strings.HasPrefix(text, "/*"):
		closing = "*/"
	default:
		return 1
	}
	_, after, _ := strings.Cut(text[2:], closing)
	return len(text) - len(after)
}

func lastLine(text string) int { return 1 + strings.Count(text, "\n") }

// explain rewords the parser's error, which may quote a secret.
func explain(err error, text string) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("line %d: the JSON ends too soon: the file is cut off, or a closing quote or bracket is missing",
			lastLine(strings.TrimRight(text, "\n")))
	}
	var line, column int
	cause := errors.Unwrap(err)
	if _, scanErr := fmt.Sscanf(err.Error(), "hujson: line %d, column %d:", &line, &column); scanErr != nil || cause == nil {
		return errors.New("the file is not JSON")
	}
	return fmt.Errorf("line %d, column %d: %s", line, column, reword(cause.Error()))
}

func reword(cause string) string {
	switch {
	case strings.HasPrefix(cause, `invalid literal: "`):
		return `this string has no closing quote, or holds a tab or a lone backslash (write \\ for a backslash)`
	case strings.HasPrefix(cause, "invalid literal"):
		return "this is not a JSON value; text needs double quotes, and a number cannot start with 0"
	case strings.ContainsAny(cause, "“”‘’„"), strings.Contains(cause, `'\''`):
		return `JSON needs straight double quotes (")`
	case strings.Contains(cause, "'`'"):
		return "a backtick is not JSON; delete the ``` lines of a Markdown code block"
	case strings.Contains(cause, "'#'"):
		return "a comment starts with //, not #"
	case strings.Contains(cause, `'\u`):
		return "there is an invisible character here, such as a no-break space; delete it"
	case strings.Contains(cause, "after top-level value"):
		return "there is more text after the end of the JSON; a file holds one object"
	case strings.Contains(cause, "after object name"):
		return "expected a colon"
	case strings.Contains(cause, "after object value"):
		return "expected a comma or }"
	case strings.Contains(cause, "after array value"):
		return "expected a comma or ]"
	case strings.Contains(cause, "object name"):
		return "expected a name in double quotes"
	}
	return "expected a JSON value"
}

type document struct {
	text     string
	lineEnds []int
}

func newDocument(text string) *document {
	d := &document{text, make([]int, 0, strings.Count(text, "\n"))}
	for i := range len(text) {
		if text[i] == '\n' {
			d.lineEnds = append(d.lineEnds, i)
		}
	}
	return d
}

func (d *document) lineAt(offset int) int {
	before, _ := slices.BinarySearch(d.lineEnds, offset)
	return before + 1
}
