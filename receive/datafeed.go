package receive

import (
	"errors"
	"io"
	"net/http"
	"net/netip"
	"time"

	"feedgate/auth"
	"feedgate/internal/httpserver"
	"feedgate/receive/internal/payload"
)

// The headers of every 200. net/http only reads them.
var (
	acceptedStatus = []string{"0"}
	acceptedType   = []string{plainText}
	acceptedCopies = [...][]string{1: {"1"}, 2: {"2"}}
)

// serveDatafeed also serves the event API, which differs in its body and in the form of its 200.
func (rc *Receiver) serveDatafeed(w http.ResponseWriter, r *http.Request, event bool) {
	x := rc.begin(r.Body)
	x.watch.writer, x.source.watch, x.event = w, &x.watch, event

	err := x.admit(w, r)
	if err == nil {
		httpserver.IgnoreHangUp(r)                                     // a body that has arrived whole is stored, whoever waits for the answer
		_ = http.NewResponseController(w).SetReadDeadline(time.Time{}) // x.watch takes over
		if x.arrival.principal.Body != nil {
			err = x.takeSigned(r)
		} else {
			err = x.take(r.ContentLength)
		}
	} else if peer, parseErr := netip.ParseAddrPort(r.RemoteAddr); parseErr == nil && !x.outcome.Client.IsValid() {
		x.outcome.Client = peer.Addr().Unmap()
	}
	bodyEnd := x.source.err
	if x.source.staged {
		bodyEnd = io.EOF
	}
	outcome, refusal := x.finish(err)
	if refusal != nil {
		w.Header().Set("Feedgate-Receipt-Id", outcome.ReceiptID)
		refuse(w, r, refusal, bodyEnd)
		return
	}
	header := w.Header()
	header["Stroom-Status"], header["Content-Type"] = acceptedStatus, acceptedType
	header["Feedgate-Copies"] = acceptedCopies[outcome.Copies]
	if event {
		header["Content-Type"] = eventType
	}
	if _, _ = io.WriteString(w, outcome.ReceiptID); !event {
		_, _ = io.WriteString(w, "\n")
	}
}

// admit reads the headers and authenticates the sender. Readiness comes first: a node that lacks the identities must
// say "later" and not "wrong key".
func (x *exchange) admit(w http.ResponseWriter, r *http.Request) error {
	rc := x.rc
	if r.Method != http.MethodPost && r.Method != http.MethodPut {
		w.Header().Set("Allow", "POST, PUT")
		return wrongMethod.because("send data with POST or PUT")
	}
	// net/http would read such a body as empty, and the 200 would tell its sender to delete the data.
	if !r.ProtoAtLeast(1, 1) && r.Header["Content-Length"] == nil {
		return lengthRequired.because("HTTP/1.0 needs a Content-Length: send one, or use HTTP/1.1")
	}
	compression, err := x.settings.keys.admitRequest(&x.claims, r)
	if err != nil {
		return err
	}
	if err := rc.Ready(); err != nil {
		return notReady(err)
	}
	principal, request, err := rc.options.Gate.Authenticate(r, x.claims.Get(x.settings.stamper.ownerKey))
	if request != nil {
		x.setClient(request.Client)
		x.arrival.certificate = request.Certificate
	}
	if err != nil {
		return err
	}
	if x.arrival.principal = principal; principal.Body == nil {
		if err := x.prove(r); err != nil {
			return err
		}
	}
	if x.arrival.forwarder, err = checkForwarder(r, x.settings.stamper.cluster); err != nil {
		return err
	}
	if x.event {
		compression = ""
	}
	if x.form, err = parseForm(compression, oneValue(r.Header["Content-Encoding"])); x.event && x.form.gzip {
		x.form = form{encoding: payload.Gzip}
	}
	return err
}

// prove names the sender, and charges the request to it.
func (x *exchange) prove(r *http.Request) error {
	x.setProven()
	return httpserver.Proven(r, x.purse.holder)
}

// refuse answers a request whose body was read until bodyEnd, which is nil if there may be more.
func refuse(w http.ResponseWriter, r *http.Request, refusal *auth.Refusal, bodyEnd error) {
	status, body := refusal.HTTPStatus, describe(w.Header(), refusal)
	switch {
	case payload.IsEnd(bodyEnd) || r.ProtoMajor > 1:
		reply(w, status, body)
	case errors.Is(bodyEnd, errStalled):
		replyAndClose(w, r, status, body, 0)
	case bodyEnd != nil:
		replyAndClose(w, r, status, body, lingerTime)
	default:
		replyUnread(w, r, status, body)
	}
}
