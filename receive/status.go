package receive

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"feedgate/auth"
	"feedgate/internal/budget"
	"feedgate/internal/meta"
	"feedgate/receive/internal/payload"
	"feedgate/store/spool"
)

// status pairs an HTTP status with Stroom's code. Those for credentials are in package auth.
type status struct{ http, code int }

var (
	noFeed             = status{http.StatusNotAcceptable, 100}
	invalidType        = status{http.StatusNotAcceptable, 102}
	missingHeader      = status{http.StatusNotAcceptable, 103}
	invalidFeed        = status{http.StatusNotAcceptable, 111}
	unknownCompression = status{http.StatusNotAcceptable, 200}
	corruptBody        = status{http.StatusInternalServerError, 400}
	tooLarge           = status{http.StatusRequestEntityTooLarge, 410}
	otherFault         = status{http.StatusInternalServerError, 999}
	unavailable        = status{http.StatusServiceUnavailable, 999}
	noSuchPath         = status{http.StatusNotFound, 999}
	lengthRequired     = status{http.StatusLengthRequired, 999}
	wrongMethod        = status{http.StatusMethodNotAllowed, 999}
)

const (
	plainText  = "text/plain; charset=utf-8"
	retryAfter = 5 * time.Second
	// lingerTime is how long the rest of a refused body is read and thrown away.
	lingerTime = 5 * time.Second
	// shortBody is the largest unread body that is skipped to keep its connection, and skipTime the wait for it.
	shortBody = 64 << 10
	skipTime  = time.Second
)

func (s status) because(format string, args ...any) *auth.Refusal {
	return &auth.Refusal{HTTPStatus: s.http, StroomCode: s.code, Reason: fmt.Sprintf(format, args...)}
}

func notReady(cause error) *auth.Refusal {
	refusal := unavailable.because("this node cannot take data now, send again later: %v", cause)
	refusal.RetryAfter = retryAfter
	return refusal
}

// refusalFor maps every error of a request to its reply. expected is false for a fault of this node, whose cause is
// for the log and not for the sender.
func refusalFor(err error) (refusal *auth.Refusal, expected bool) {
	if refusal, ok := errors.AsType[*auth.Refusal](err); ok {
		return refusal, true
	}
	if bad, ok := errors.AsType[*payload.Error](err); ok {
		switch bad.Fault {
		case payload.TooLarge:
			return tooLarge.because("%s", bad.Reason), true
		case payload.Unsupported:
			return unknownCompression.because("%s", bad.Reason), true
		}
		return corruptBody.because("%s", bad.Reason), true
	}
	if errors.Is(err, spool.ErrFull) || errors.Is(err, spool.ErrTooFewCopies) || errors.Is(err, budget.ErrFull) {
		return notReady(err), true
	}
	return otherFault.because("the data was not stored, send it again; this node's log has the cause"), false
}

// BusyHeader returns Stroom's headers for the 503 that a connection over the server's limit gets.
func (rc *Receiver) BusyHeader() http.Header {
	header := http.Header{}
	describe(header, unavailable.because("too many open connections or requests, send again shortly"))
	return header
}

// describe sets a refusal's headers, and returns its body.
func describe(h http.Header, r *auth.Refusal) []byte {
	code := strconv.Itoa(r.StroomCode)
	line := "Stroom Status " + code + " - " + meta.CleanValue(r.Reason)
	h.Set("Stroom-Status", code)
	h.Set("Stroom-Error", line)
	h.Set("Content-Type", plainText)
	h.Set("X-Content-Type-Options", "nosniff")
	if r.RetryAfter > 0 {
		h.Set("Retry-After", strconv.FormatInt(int64((r.RetryAfter+time.Second-1)/time.Second), 10))
	}
	if r.HTTPStatus == http.StatusUnauthorized {
		h.Set("WWW-Authenticate", `Bearer realm="feedgate"`)
	}
	return []byte(line + "\n")
}

func refuseUnread(w http.ResponseWriter, r *http.Request, refusal *auth.Refusal) {
	replyUnread(w, r, refusal.HTTPStatus, describe(w.Header(), refusal))
}

// replyUnread answers a request whose body is not wanted. Left to itself, net/http would wait without limit for a
// short body, and reset the connection under a long one, so that its sender never saw the answer.
func replyUnread(w http.ResponseWriter, r *http.Request, status int, body []byte) {
	if r.ProtoMajor > 1 || r.ContentLength == 0 {
		reply(w, status, body)
		return
	}
	if r.ContentLength > 0 && r.ContentLength <= shortBody && !strings.EqualFold(r.Header.Get("Expect"), "100-continue") {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(skipTime))
		reply(w, status, body)
		return
	}
	replyAndClose(w, r, status, body, lingerTime)
}

// replyAndClose answers at once, then discards what more comes for up to linger, and ends the HTTP/1 connection.
func replyAndClose(w http.ResponseWriter, r *http.Request, status int, body []byte, linger time.Duration) {
	control := http.NewResponseController(w)
	w.Header().Set("Connection", "close")
	reply(w, status, body)
	if control.SetReadDeadline(time.Now().Add(linger)) == nil && control.Flush() == nil {
		_, _ = io.Copy(io.Discard, r.Body)
	}
}

func reply(w http.ResponseWriter, status int, body []byte) {
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = w.Write(body)
}
