package receive

import (
	"bytes"
	"io"
	"net/http"
	"os"

	"feedgate/auth"
	"feedgate/internal/httpserver"
	"feedgate/receive/internal/payload"
)

// staged is a signed body as it was sent, kept apart from the spool until its signature holds. A short one is in
// memory, and a longer one in a file without a name.
type staged struct {
	rc     *Receiver
	holder string
	memory []byte
	file   *os.File
	size   int64 // of file, as charged
	err    error // why it is not being kept
}

// takeSigned reads a body to its end before it does anything else with it. So a sender without the secret gets the same
// reply, whichever key it names and whatever room there is.
func (x *exchange) takeSigned(r *http.Request) error {
	p := x.arrival.principal
	if err := x.checkLength(r.ContentLength); err != nil {
		return err
	}
	body := &staged{rc: x.rc, holder: auth.Network(x.outcome.Client).String()}
	defer body.close()
	_, doomed := p.Body.(auth.Decoy)
	x.source.signature, x.unproven, x.doomed = p.Body, true, doomed
	if err := body.fill(r, &x.source, !doomed); err != nil {
		return x.rootCause(err)
	}
	if err := p.Body.Verify(); err != nil {
		return err
	}
	x.unproven = false
	if err := x.prove(r); err != nil {
		return err
	}
	if body.err != nil {
		return body.err
	}
	x.outcome.Bytes = x.source.count
	x.source = source{reader: body.reader(), limits: &x.limits, staged: true}
	return x.take(x.outcome.Bytes)
}

func (s *staged) fill(r *http.Request, src io.Reader, keep bool) error {
	size := int64(httpserver.UnprovenBuffer)
	if r.ContentLength >= 0 {
		size = min(size, r.ContentLength+1)
	}
	buffer := make([]byte, size)
	for first := true; ; first = false {
		n, err := payload.Fill(src, buffer)
		if err != nil && !payload.IsEnd(err) {
			return err
		}
		if first && err != nil {
			s.memory = buffer[:n]
		} else if keep && s.err == nil {
			if s.err = s.write(buffer[:n]); s.err != nil {
				s.close()
			}
		}
		if err != nil {
			return nil
		}
		httpserver.Moved(r)
	}
}

func (s *staged) write(p []byte) (err error) {
	o, n := &s.rc.options, int64(len(p))
	if s.size+n > s.rc.unproven.Most() {
		return tooLarge.because("a signed body may take half of receive.maxUnprovenSize (%s): send it in parts", o.Config.MaxUnprovenSize)
	}
	// What is staged must leave as much again for the spool. A wait for room would show a stranger that the key exists.
	if s.rc.unproven.Stats().Used+n > o.FreeSpace() || !s.rc.unproven.TryTake(s.holder, n) {
		return notReady(errNoStagingRoom)
	}
	if s.size += n; s.file == nil {
		if s.file, err = os.CreateTemp(o.Dir, "unproven-"); err != nil {
			return err
		}
		if err := os.Remove(s.file.Name()); err != nil {
			return err
		}
	}
	_, err = s.file.Write(p)
	return err
}

func (s *staged) reader() io.Reader {
	if s.file == nil {
		return bytes.NewReader(s.memory)
	}
	return io.NewSectionReader(s.file, 0, s.size)
}

func (s *staged) close() {
	if s.file != nil {
		_ = s.file.Close() // nothing of it is wanted
	}
	s.rc.unproven.Give(s.holder, s.size)
	s.file, s.size = nil, 0
}
