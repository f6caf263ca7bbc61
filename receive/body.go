package receive

import (
	"cmp"
	"errors"
	"io"
	"strings"

	"feedgate/receive/internal/allowance"
	"feedgate/receive/internal/payload"
	"feedgate/store/spool"
)

// form is how a body is packed: the encoding is undone first, and what is left is a zip, gzip or the data itself.
type form struct {
	encoding  payload.Encoding
	zip, gzip bool
}

func parseForm(compression, contentEncoding string) (form, error) {
	var f form
	switch strings.ToLower(strings.TrimSpace(contentEncoding)) {
	case "", "identity":
	case "gzip", "x-gzip":
		f.encoding = payload.Gzip
	case "deflate":
		f.encoding = payload.Deflate
	case "zstd":
		f.encoding = payload.Zstd
	default:
		return f, unknownCompression.because("Content-Encoding must be one of gzip, deflate and zstd, or absent")
	}
	switch compression = strings.TrimSpace(compression); {
	case compression == "" || strings.EqualFold(compression, "NONE"):
	case strings.EqualFold(compression, "GZIP"):
		f.gzip = true
	case strings.EqualFold(compression, "ZIP"):
		f.zip = true
	default:
		return f, unknownCompression.because("Compression must be one of GZIP, ZIP and NONE, or absent")
	}
	if f.encoding == payload.Gzip && !f.zip {
		f = form{gzip: true} // a sender that gives both headers means one gzip
	}
	return f, nil
}

// source reads a raw body. It keeps the first failure, which decoders would pass off as corrupt data.
type source struct {
	reader    io.Reader
	signature io.Writer   // or nil
	watch     *stallWatch // or nil
	limits    *payload.Limits
	unpaid    *purse             // is charged if the body proves long
	account   *allowance.Account // is charged for each byte, or is nil
	staged    bool               // the request's own body has been read, and this is the copy
	count     int64
	err       error // io.EOF once all is read
}

func (s *source) Read(p []byte) (n int, err error) {
	if s.err != nil {
		return 0, s.err
	}
	if s.watch == nil {
		n, err = s.reader.Read(p)
	} else {
		n, err = s.watch.read(s.reader, p)
	}
	if s.count += int64(n); s.count > s.limits.Raw() {
		err = s.limits.SizeError()
	}
	if s.account != nil {
		s.account.Charge(n)
	}
	if s.unpaid != nil && s.count >= smallBody {
		err, s.unpaid = cmp.Or(s.unpaid.reserve(streamCost), err), nil
	}
	if s.signature != nil {
		if _, signErr := s.signature.Write(p[:n]); signErr != nil {
			err = signErr
		}
	}
	s.err = err
	return n, err
}

// sink is an upload that keeps its first failure, for the same reason.
type sink struct {
	upload *spool.Upload
	err    error
}

func (s *sink) Write(p []byte) (int, error) {
	n, err := s.upload.Write(p)
	if s.err == nil {
		s.err = err
	}
	return n, err
}

func (s *sink) Size() int64 { return s.upload.Size() }

func (s *sink) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 || offset >= s.upload.Size() { // a zip's offsets are its sender's
		return 0, io.EOF
	}
	n, err := s.upload.ReadAt(p, offset)
	if s.err == nil && !errors.Is(err, io.EOF) {
		s.err = err
	}
	return n, err
}
