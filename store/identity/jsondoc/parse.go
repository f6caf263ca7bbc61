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
)

// Parse returns the top value of text, which has \n line ends.
func Parse(text string) (Value, error) {
	if strings.TrimSpace(text) == "" {
		return Value{}, errors.New("line 1: the file is empty")
	}
	if err := checkBounds(text); err != nil {
		return Value{}, err
	}
	// The parser wants a line end after a closing comment.
	root, err := hujson.Parse(append(append(make([]byte, 0, len(text)+1), text...), '\n'))
	if err != nil {
		return Value{}, explain(err, text)
	}
	return Value{node: &root, lines: findLines(text)}, nil
}

// checkBounds runs before the parser, which recurses and allocates without limit.
func checkBounds(text string) error {
	var depth, values int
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
			depth--
		case '{', '[':
			values++
			if depth++; depth > maxDepth {
				return fmt.Errorf("line %d: the JSON is nested more than %d deep", lastLine(text[:i]), maxDepth)
			}
		}
	}
	if values > maxValues {
		return fmt.Errorf("line 1: the file holds more than %d JSON values; split it into several files", maxValues)
	}
	return nil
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

// lines holds the offset of each line end.
type lines []int

func findLines(text string) *lines {
	ends := make(lines, 0, strings.Count(text, "\n"))
	for i := range len(text) {
		if text[i] == '\n' {
			ends = append(ends, i)
		}
	}
	return &ends
}

func (l lines) at(offset int) int {
	before, _ := slices.BinarySearch(l, offset)
	return before + 1
}
