package send

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/klauspost/compress/gzip"
)

// input is a file that can be read again for each try. What is appended to it meanwhile is not sent.
type input struct {
	name        string
	file        *os.File
	size        int64
	compression string // the header's value
	compress    bool   // gzip it on the way
}

func (s *sender) open(name string) (*input, error) {
	in := &input{name: name}
	var err error
	if name == "-" {
		err = in.keep(s.Stdin)
	} else {
		err = in.openFile()
	}
	if err != nil {
		return nil, err
	}
	in.choose(s.Compression)
	return in, nil
}

func (in *input) openFile() error {
	file, err := os.Open(in.name)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		in.file, in.size = file, info.Size()
		return nil
	}
	defer file.Close()
	if err == nil && info.IsDir() {
		return errors.New("it is a directory: name the files in it")
	}
	return in.keep(file)
}

// keep copies a stream of unknown length to a nameless temporary file.
func (in *input) keep(stream io.Reader) (err error) {
	if in.file, err = os.CreateTemp("", "feedgate-send-*"); err != nil {
		return fmt.Errorf("keep a copy for retries (set TMPDIR): %w", err)
	}
	_ = os.Remove(in.file.Name())
	if in.size, err = io.Copy(in.file, stream); err != nil {
		_ = in.file.Close()
	}
	return err
}

// choose takes a file for a zip only if both its name and its first bytes say so: a spreadsheet is a zip too, and
// must not be unpacked.
func (in *input) choose(compression string) {
	head := make([]byte, 2)
	_, _ = in.file.ReadAt(head, 0)
	is := func(extension, magic string) bool {
		return string(head) == magic && (in.name == "-" || strings.EqualFold(filepath.Ext(in.name), extension))
	}
	switch auto := compression == "auto"; {
	case compression == "none":
		in.compression = "NONE"
	case compression == "zip", auto && is(".zip", "PK"):
		in.compression = "ZIP"
	default:
		in.compression, in.compress = "GZIP", !auto || !is(".gz", "\x1f\x8b")
	}
}

// writeTo writes the request's body, and tells progress of each piece of the file.
func (in *input) writeTo(body io.Writer, progress io.Writer) error {
	var zipper *gzip.Writer
	if in.compress {
		zipper = gzip.NewWriter(body)
		body = zipper
	}
	buffer := make([]byte, min(in.size, 128<<10))
	for at := int64(0); at < in.size; {
		n, err := in.file.ReadAt(buffer[:min(int64(len(buffer)), in.size-at)], at)
		if errors.Is(err, io.EOF) {
			err = errors.New("the file shrank while it was being sent")
		}
		if err != nil {
			return &finalError{err}
		}
		if _, err := io.MultiWriter(body, progress).Write(buffer[:n]); err != nil {
			return err
		}
		at += int64(n)
	}
	if zipper != nil {
		return zipper.Close()
	}
	return nil
}
