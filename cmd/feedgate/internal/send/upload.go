package send

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"feedgate/internal/meta"
)

const (
	longestWait       = 30 * time.Second
	longestRetryAfter = 5 * time.Minute
	// askFirstAbove is the size from which a refusal is worth a round trip before the body.
	askFirstAbove = 256 << 10
)

// finalError is a failure that another try would repeat.
type finalError struct{ error }

// busyError is a failure whose node said when to come back.
type busyError struct {
	error
	retryAfter time.Duration
}

func (s *sender) sendFile(ctx context.Context, name string) (receipt string, err error) {
	in, err := s.open(name)
	if err != nil {
		return "", err
	}
	defer in.file.Close()
	header := s.header.Clone()
	header.Set("Compression", in.compression)
	header.Set("GUID", cmp.Or(header.Get("GUID"), uuid.NewString()))
	if in.size > askFirstAbove {
		header.Set("Expect", "100-continue")
	}

	backOff, wait := s.RetryWait, time.Duration(0)
	for try := 1; ; try++ {
		node := s.nodes[s.next]
		if receipt, err = s.post(ctx, node, header, in); err == nil {
			return receipt, nil
		}
		err = fmt.Errorf("%s: %w", node.Host, err)
		if _, final := errors.AsType[*finalError](err); final || ctx.Err() != nil {
			return "", err
		}
		s.next = (s.next + 1) % len(s.nodes)
		if try/len(s.nodes) > max(0, s.Retries) {
			return "", err
		}
		fmt.Fprintf(s.Stderr, "%s: trying again after: %v\n", meta.CleanValue(name), err)
		if busy, ok := errors.AsType[*busyError](err); ok {
			wait = max(wait, busy.retryAfter)
		}
		if try%len(s.nodes) != 0 {
			continue
		}
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case <-time.After(max(wait, backOff/2+rand.N(backOff))):
			backOff, wait = min(2*backOff, longestWait), 0
		}
	}
}

func (s *sender) post(ctx context.Context, node *url.URL, header http.Header, in *input) (receipt string, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	idle := time.AfterFunc(s.Timeout, func() { cancel(fmt.Errorf("no progress and no answer for %s", s.Timeout)) })
	defer idle.Stop()
	bar := s.newBar(in)
	defer func() { _ = bar.Clear() }()

	body, bodyWriter := io.Pipe()
	written := make(chan struct{})
	go func() {
		defer close(written)
		bodyWriter.CloseWithError(in.writeTo(bodyWriter, writerFunc(func(p []byte) {
			idle.Reset(s.Timeout)
			_ = bar.Add(len(p))
		})))
	}()
	defer func() {
		_ = body.Close()
		<-written
	}()

	request, err := http.NewRequestWithContext(ctx, http.MethodPost, node.String(), body)
	if err != nil {
		return "", &finalError{err}
	}
	if request.Header = header; !in.compress {
		request.ContentLength = in.size
	}
	response, err := s.client.Do(request)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err // the URL may hold a credential
	}
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	return readReply(response)
}

func readReply(r *http.Response) (receipt string, err error) {
	raw, err := io.ReadAll(io.LimitReader(r.Body, 512))
	text := meta.CleanValue(string(raw))
	if r.StatusCode == http.StatusOK {
		return cmp.Or(text, "(no receipt id)"), err
	}
	err = fmt.Errorf("HTTP %d: %s", r.StatusCode, cmp.Or(meta.CleanValue(r.Header.Get("Stroom-Error")), text, http.StatusText(r.StatusCode)))
	if r.StatusCode < http.StatusInternalServerError && r.StatusCode != http.StatusTooManyRequests {
		return "", &finalError{err}
	}
	seconds, _ := strconv.ParseUint(r.Header.Get("Retry-After"), 10, 16)
	return "", &busyError{err, min(time.Duration(seconds)*time.Second, longestRetryAfter)}
}

func (s *sender) newBar(in *input) *progressbar.ProgressBar {
	file, isFile := s.Stderr.(*os.File)
	return progressbar.NewOptions64(max(1, in.size),
		progressbar.OptionSetVisibility(isFile && term.IsTerminal(int(file.Fd()))),
		progressbar.OptionSetWriter(s.Stderr),
		progressbar.OptionSetDescription(meta.CleanValue(filepath.Base(in.name))),
		progressbar.OptionShowBytes(true),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionClearOnFinish())
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) {
	f(p)
	return len(p), nil
}
