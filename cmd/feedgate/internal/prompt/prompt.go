// Package prompt reads a password from a person or a pipe.
package prompt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"feedgate/internal/textfile"
)

const maxInputBytes = 8 << 10

// Password asks twice, without echo, if in is a terminal. Otherwise it reads one line, and keeps its spaces.
func Password(ctx context.Context, in io.Reader, remarks io.Writer) (string, error) {
	file, isFile := in.(*os.File)
	if !isFile || !term.IsTerminal(int(file.Fd())) {
		return fromPipe(in)
	}
	first, err := ask(ctx, int(file.Fd()), remarks, "Password: ")
	if err != nil {
		return "", err
	}
	second, err := ask(ctx, int(file.Fd()), remarks, "Again: ")
	if err == nil && first != second {
		err = errors.New("the two passwords differ")
	}
	return first, err
}

func fromPipe(in io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(in, maxInputBytes))
	if err != nil {
		return "", err
	}
	text, err := textfile.Decode(raw)
	if text = strings.TrimRight(text, "\n"); err == nil && strings.Contains(text, "\n") {
		err = errors.New("standard input has several lines; give one password")
	}
	return text, err
}

// ask gives the terminal its echo back if it is interrupted.
func ask(ctx context.Context, terminal int, remarks io.Writer, question string) (string, error) {
	state, err := term.GetState(terminal)
	if err != nil {
		return "", err
	}
	fmt.Fprint(remarks, question)
	defer fmt.Fprintln(remarks)
	var answer []byte
	done := make(chan error, 1)
	go func() {
		var err error
		answer, err = term.ReadPassword(terminal)
		done <- err
	}()
	select {
	case err := <-done:
		return string(answer), err
	case <-ctx.Done():
		return "", errors.Join(ctx.Err(), term.Restore(terminal, state))
	}
}
