package receive

import (
	"errors"
	"io"
	"net/netip"
	"strconv"
	"time"

	"feedgate/auth"
	"feedgate/internal/meta"
	"feedgate/receive/internal/payload"
	"feedgate/receive/receiptcheck"
	"feedgate/store/spool"
)

// What a pooled exchange may keep of an unusually large request.
const (
	keptMetaBytes = 16 << 10
	keptItems     = 16
)

// exchange is the state of one request. It is pooled, so that a small request allocates next to nothing.
type exchange struct {
	rc       *Receiver
	settings *settings
	arrival  arrival
	receipt  receiptcheck.Request
	event    bool
	outcome  Outcome
	form     form
	source   source
	sink     sink
	watch    stallWatch
	times    timeWriter
	limits   payload.Limits
	purse    purse
	pace     pace
	unproven bool // a signature has yet to hold
	doomed   bool // it cannot

	claims  meta.Map // the request's headers and query
	item    meta.Map // the item in hand
	items   []spool.Item
	scratch []byte
	pending spool.Pending
}

func newExchange(rc *Receiver) *exchange {
	x := &exchange{rc: rc, settings: rc.settings.Load()}
	x.limits = x.settings.limits
	x.limits.Reserve = x.purse.reserve
	x.watch.idle, x.watch.check = x.settings.config.BodyIdleTimeout.Std(), x.check
	return x
}

// check is look, once it is known whether the spool is full. One that is gets no upload to refuse: admit and /readyz turn
// senders away first.
func (x *exchange) check() error {
	if upload := x.sink.upload; upload != nil && upload.Size() >= hoardSize && errors.Is(x.rc.options.Spool.Accepting(), spool.ErrFull) {
		x.rc.fullAt.Store(new(time.Now()))
	}
	return x.look()
}

func (rc *Receiver) begin(body io.Reader) *exchange {
	x := rc.exchanges.Get().(*exchange)
	if x.settings != rc.settings.Load() {
		x = newExchange(rc)
	}
	rc.begun.Add(1)
	x.receipt, x.event = receiptcheck.Request{}, false
	now := time.Now()
	x.scratch = rc.receipts.appendNext(x.scratch[:0], now, rc.options.NodeName)
	idLength := len(x.scratch)
	x.scratch = x.times.append(x.scratch, now)
	both := string(x.scratch)
	x.outcome = Outcome{Time: now, ReceiptID: both[:idLength]}
	x.arrival = arrival{receiptID: both[:idLength], time: both[idLength:]}
	x.source = source{reader: body, limits: &x.limits}
	x.purse, x.pace, x.unproven, x.doomed = purse{share: rc.options.Memory.Proven, oversize: rc.oversize}, pace{}, false, false
	return x
}

func (x *exchange) release() {
	x.claims.Reset()
	x.item.Reset()
	clear(x.items)
	if x.items = x.items[:0]; cap(x.items) > keptItems {
		x.items = nil
	}
	if cap(x.scratch) > keptMetaBytes {
		x.scratch = nil
	}
	x.form, x.arrival, x.source, x.sink, x.pending, x.watch.writer = form{}, arrival{}, source{}, sink{}, spool.Pending{}, nil
	x.rc.exchanges.Put(x)
}

// Store stores data as one item, for a sender that another protocol has authenticated, and returns its receipt id
// once it is synced. claims is treated like a request's headers, and Authorize and Observe apply. Empty data stores
// nothing. The caller has verified any p.Body, and guards data against stalling. The error is an *auth.Refusal.
func (rc *Receiver) Store(p *auth.Principal, client netip.Addr, claims meta.Map, data io.Reader) (receiptID string, err error) {
	return rc.store(p, client, claims, data, form{})
}

// SchemeDirectory is that of zips which an operator has put in a directory. They keep the senders that they name.
const SchemeDirectory = "DIRECTORY"

// StoreZip is Store for a Stroom zip.
func (rc *Receiver) StoreZip(p *auth.Principal, claims meta.Map, zip io.Reader) (receiptID string, err error) {
	return rc.store(p, netip.Addr{}, claims, zip, form{zip: true})
}

func (rc *Receiver) store(p *auth.Principal, client netip.Addr, claims meta.Map, data io.Reader, f form) (receiptID string, err error) {
	x := rc.begin(data)
	x.form = f
	x.setClient(client)
	x.arrival.principal = p
	x.setProven()
	if err = rc.Ready(); err != nil {
		err = notReady(err)
	} else if err = x.settings.keys.admitAll(&x.claims, claims); err == nil {
		err = x.take(-1)
	}
	outcome, refusal := x.finish(err)
	if refusal != nil {
		return "", refusal
	}
	return outcome.ReceiptID, nil
}

func (x *exchange) setClient(client netip.Addr) {
	if x.outcome.Client = client; client.IsValid() {
		x.arrival.address = client.String()
	}
}

// take submits the body to the spool, or none of it. It refuses all that it can before reading, which is also before the
// "100 Continue" that a sender may be waiting for.
func (x *exchange) take(length int64) error {
	judged := x.rc.options.View()
	if err := x.checkHeaders(length); err != nil {
		return err
	}
	if err := x.checkLimit(judged); err != nil {
		return err
	}
	if !x.form.zip && (length != 0 || x.event) {
		if drop, err := x.checkReceipt(); err != nil {
			return err
		} else if drop {
			return x.discard()
		}
	}
	if err := x.reserveBuffers(length); err != nil {
		return err
	}
	if x.form.encoding != payload.Identity || x.event {
		length = -1
	}
	upload, err := x.rc.options.Spool.Begin(length)
	if err != nil {
		return err
	}
	defer upload.Abort()
	x.sink.upload = upload
	x.rc.traffic.uploads.Add(1)

	data, err := x.copyBody(length)
	if err != nil {
		return x.rootCause(err)
	}
	if x.form.zip {
		judged = x.rc.options.View()
	}
	if err := x.index(data); err != nil {
		return x.rootCause(err)
	}
	if err := x.recheck(judged); err != nil {
		return err
	}
	x.pending, err = upload.Submit(x.items)
	return err
}

func (x *exchange) setProven() {
	p := x.arrival.principal
	x.outcome.Sender, x.outcome.Scheme, x.outcome.Source = p.User, p.Scheme, p.Source
	x.outcome.Account = p.Account()
	if id := p.Identity(); id != nil {
		x.outcome.Identity, x.outcome.IdentityMeta = id.ID, &id.Meta
	}
	if x.purse.holder = p.User; p.User == "" {
		x.purse.holder = auth.Network(x.outcome.Client).String()
	}
}

func (x *exchange) checkLength(length int64) error {
	if x.event {
		return nil // it has a limit of its own
	} else if length > x.limits.Raw() || x.form == (form{}) && length > int64(x.limits.Size) {
		return x.limits.SizeError()
	}
	return nil
}

// checkHeaders leaves the finished meta in x.item, unless the body is a zip, whose meta files have the last word.
func (x *exchange) checkHeaders(length int64) error {
	if err := x.checkLength(length); err != nil {
		return err
	}
	if x.form.zip {
		if feed := x.claims.Get(feedKey); feed != "" && x.arrival.principal.Meta.Get(feedKey) == "" {
			if err := checkFeed(feed); err != nil {
				return err
			}
		}
		return x.maySend()
	}
	x.item.CopyFrom(x.claims)
	if err := x.stampItem(); err != nil {
		return err
	}
	return x.authorizeItem()
}

func (x *exchange) stampItem() error {
	err := x.settings.stamper.stamp(&x.item, &x.arrival)
	if err == nil && x.outcome.Feed == "" {
		x.outcome.Feed = x.item.Get(feedKey)
	}
	return err
}

func (x *exchange) authorizeItem() error {
	if authorize := x.rc.options.Authorize; authorize != nil {
		return authorize(x.arrival.principal, x.item)
	}
	return nil
}

// copyBody reads the body to its end. It returns where the data lies, unless it is a zip.
func (x *exchange) copyBody(length int64) (spool.Part, error) {
	if x.event {
		return x.copyEvent()
	}
	var body io.Reader = &x.source
	if x.form.encoding != payload.Identity {
		decoded, err := payload.Decode(body, x.form.encoding, x.limits)
		if err != nil {
			return spool.Part{}, err
		}
		defer decoded.Close()
		body = decoded
	}
	switch {
	case x.form.zip:
		return spool.Part{}, payload.CopyZip(&x.sink, body, x.limits)
	case x.form.gzip:
		return payload.CopyGzip(&x.sink, body, x.limits)
	case x.worthPacking(length):
		return payload.Pack(&x.sink, body, x.limits, x.rc.deflaters)
	}
	return payload.Copy(&x.sink, body, x.limits)
}

// rootCause prefers a failure of the disk or the connection to what a decoder made of it.
func (x *exchange) rootCause(err error) error {
	switch cause := x.source.err; {
	case x.sink.err != nil:
		return x.sink.err
	case x.purse.err != nil:
		return x.purse.err
	case cause == nil || payload.IsEnd(cause):
		return err
	case errors.Is(cause, errStalled):
		return otherFault.because("nothing came for receive.bodyIdleTimeout (%s) after %d bytes: send it again",
			x.settings.config.BodyIdleTimeout, x.source.count)
	}
	if refusal, expected := refusalFor(x.source.err); expected {
		return refusal
	}
	kind := corruptBody
	if x.form == (form{}) {
		kind = otherFault
	}
	return kind.because("the body was cut off after %d bytes: send it again", x.source.count)
}

// index fills x.items.
func (x *exchange) index(data spool.Part) error {
	if x.form.zip && x.sink.Size() > 0 {
		return x.indexZip()
	}
	if data.Size > 0 {
		x.item.Set(sizeKey, strconv.FormatInt(data.Size, 10))
		x.scratch = x.item.AppendEncoded(x.scratch[:0])
		x.addItem(spool.Item{Meta: x.scratch, Data: data})
	}
	return nil
}

func (x *exchange) addItem(item spool.Item) {
	item.Feed, item.Type = x.item.Get(feedKey), x.item.Get(typeKey)
	x.items = append(x.items, item)
}
