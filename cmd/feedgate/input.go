package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"feedgate/internal/textfile"
	"feedgate/node/config"
)

const maxSecretSize = 64 << 10

// open takes - for standard input.
func open(t terminal, path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(t.In), nil
	}
	return os.Open(config.Home(path))
}

// readText decodes a file, or standard input, of at most limit bytes.
func readText(t terminal, path string, limit int64) (string, error) {
	if path != "-" {
		return textfile.Read(config.Home(path), limit)
	}
	raw, err := io.ReadAll(io.LimitReader(t.In, limit+1))
	if err != nil {
		return "", err
	} else if int64(len(raw)) > limit {
		return "", fmt.Errorf("standard input has more than %d bytes", limit)
	}
	return textfile.Decode(raw)
}

// readSecret drops only the line's end, because a password may end in a space.
func readSecret(t terminal, path string) (string, error) {
	text, err := readText(t, path, maxSecretSize)
	if text = strings.TrimRight(text, "\r\n"); err == nil && text == "" {
		err = errors.New("the credential that was read is empty")
	}
	return text, err
}
