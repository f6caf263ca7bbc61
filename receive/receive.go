// Package receive answers Stroom's /datafeed protocol.
//
// A 200 is sent only after the spool has synced all of a request's items; any other outcome stores none of them.
// What the meta says of who sent an item comes from the credential alone, and no credential becomes meta.
package receive

import (
	"cmp"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"net/netip"
	"path"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"feedgate/auth"
	"feedgate/internal/budget"
	"feedgate/internal/deflater"
	"feedgate/internal/meta"
	"feedgate/receive/internal/allowance"
	"feedgate/receive/receiptcheck"
	"feedgate/store/identity"
	"feedgate/store/spool"
)

// Options is what a Receiver is made from. Those up to Spool, and Logger, are required.
type Options struct {
	Config   Config
	NodeName string
	// Dir keeps the receipt ids' high mark, and signed bodies while they arrive.
	Dir string
	// FreeSpace returns the bytes that may still be written to Dir.
	FreeSpace func() int64
	Memory    *budget.Budget
	Gate      Gate
	// View returns the identities and permissions in force. Items are authorized again only if it has changed.
	View func() *identity.View
	// Current returns why View can no longer be trusted, or nil. It is asked before each commit.
	Current func() error
	// Draining reports whether the node is waiting for the uploads in flight. Those that crawl are then ended.
	Draining func() bool
	Spool    *spool.Spool
	// Ready returns nil, or why senders get 503. It is called for every request, so it must be cheap.
	Ready func() error
	// Authorize is called for every item, with its finished meta, which it must not change or keep. An
	// *auth.Refusal is sent as it is; any other error is a 500. Outside a zip it comes before the body is read,
	// unless the credential signs the body.
	Authorize func(p *auth.Principal, item meta.Map) error
	// MaySend refuses a sender whom Authorize would refuse any item. It comes before a zip is read.
	MaySend func(p *auth.Principal) error
	// Checker says which items are dropped or refused, once they are authorized. It may be nil.
	Checker *receiptcheck.Checker
	// Acknowledged is true of a sender whose data another protocol has already accepted, so that neither Checker nor a
	// limit applies. It may be nil.
	Acknowledged func(*auth.Principal) bool
	// Cluster returns the id of this node's cluster, whose own aggregates are refused. It may be nil.
	Cluster func() string
	// Observe is called once for each request to a datafeed path, and each Store. It must not block.
	Observe func(Outcome)
	// Routes serves other protocols by path prefix, the longest first, after the Receiver's own paths.
	// A prefix matches whole segments.
	Routes map[string]http.Handler
	Build  Build
	Logger *slog.Logger
}

// Gate decides who a sender is; *auth.Gate is one. owner is the sender's own claim.
type Gate interface {
	Authenticate(r *http.Request, owner string) (*auth.Principal, *auth.Request, error)
}

// Build describes the program, for /status.
type Build struct {
	Version string
	Time    time.Time // zero if unknown
}

// Outcome is what became of one request.
type Outcome struct {
	Time         time.Time // when it arrived
	Duration     time.Duration
	ReceiptID    string    // given to refused requests too
	Sender       string    // the proven user or owner, or the owner of a lapsed credential, or ""
	Account      string    // whom it is counted under; "" if nobody is known
	Identity     string    // the id of a data feed identity, or ""
	IdentityMeta *meta.Map // its streamMetaData, if it is in force
	Scheme       string
	Source       string // the file and entry that proved the sender
	Client       netip.Addr
	Feed         string      // a valid name or ""; of a zip with several, the first
	Feeds        []FeedShare // if there are several; there may be very many, so it is not to be kept
	Items        int         // stored
	Copies       int         // how many nodes have synced them
	Bytes        int64       // of the body as sent, so far as it was read
	Decoded      int64       // the size of the items' data
	Limited      bool        // a limits file has refused it
	Status       int         // HTTP's
	Code         int         // Stroom's
	Reason       string      // "" on success

	Dropped                     int    // items that were answered like a success, and not stored
	DroppedFeed, DroppedBecause string // of the first
}

// FeedShare is one feed's part of a request.
type FeedShare struct {
	Name    string
	Items   int
	Decoded int64
}

// Receiver is the http.Handler of the senders' listener.
type Receiver struct {
	options    Options
	settings   atomic.Pointer[settings]
	receipts   receiptClock
	prefixes   []string // of options.Routes, longest first
	status     []byte
	exchanges  sync.Pool
	allowances *allowance.Table
	begun      atomic.Int64 // requests, ever
	traffic    traffic
	deflaters  *deflater.Pool
	unproven   *budget.Share             // of disk
	oversize   *oversize                 // see purse
	fullAt     atomic.Pointer[time.Time] // when the spool last refused data

	refusalLines, faultLines, dropLines *rate.Limiter
}

// New checks the settings and returns a Receiver, which the caller must Close.
func New(o Options) (*Receiver, error) {
	if o.NodeName == "" || o.Dir == "" || o.FreeSpace == nil || o.Memory == nil || o.Gate == nil || o.View == nil ||
		o.Current == nil || o.Draining == nil || o.Spool == nil || o.Logger == nil {
		return nil, errors.New("a receiver lacks one of its required options")
	}
	rc := &Receiver{
		options:    o,
		prefixes:   slices.SortedFunc(maps.Keys(o.Routes), func(a, b string) int { return cmp.Compare(len(b), len(a)) }),
		status:     statusBody(o.Build, time.Now()),
		allowances: allowance.NewTable(),
		deflaters:  deflater.NewPool(runtime.GOMAXPROCS(0)),
		unproven:   budget.NewShare(int64(o.Config.MaxUnprovenSize)),
		oversize:   &oversize{turn: budget.NewShare(2)},

		refusalLines: rate.NewLimiter(2, 100),
		faultLines:   rate.NewLimiter(1, 20),
		dropLines:    rate.NewLimiter(1, 20),
	}
	if err := rc.Configure(o.Config, o.Checker); err != nil {
		return nil, err
	}
	rc.exchanges.New = func() any { return newExchange(rc) }
	rc.receipts.resume(openReceiptLease(o.Dir, o.Logger))
	return rc, nil
}

// Close releases the Receiver once no request is left.
func (rc *Receiver) Close() error { return rc.receipts.lease.close(rc.receipts.last.Load()) }

// ServeHTTP routes by itself: http.ServeMux redirects paths that it would clean, and senders do not follow.
func (rc *Receiver) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p := r.URL.Path
	switch {
	case isDatafeed(p), strings.Contains(p, "//") && isDatafeed(path.Clean(p)):
		rc.serveDatafeed(w, r, false)
	case p == eventPath || p == eventPath+"/":
		rc.serveDatafeed(w, r, true)
	case p == "/status" || p == "/stroom/noauth/status" || p == "/healthz" || p == "/readyz":
		rc.serveProbe(w, r)
	default:
		for _, prefix := range rc.prefixes {
			if isUnder(p, prefix) {
				rc.options.Routes[prefix].ServeHTTP(w, r)
				return
			}
		}
		refuseUnread(w, r, noSuchPath.because("there is nothing at this path: send data to /datafeed"))
	}
}

func isDatafeed(path string) bool {
	return isUnder(path, "/datafeed") || isUnder(path, "/stroom/datafeed") || isUnder(path, "/stroom/noauth/datafeed")
}

func isUnder(path, prefix string) bool {
	rest, found := strings.CutPrefix(path, prefix)
	return found && (rest == "" || rest[0] == '/' || strings.HasSuffix(prefix, "/"))
}

// Ready returns nil if data would be taken now, or else why not.
func (rc *Receiver) Ready() error {
	if rc.options.Ready != nil {
		if err := rc.options.Ready(); err != nil {
			return err
		}
	}
	return rc.options.Spool.Accepting()
}

func (rc *Receiver) serveProbe(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead && r.Method != http.MethodOptions {
		w.Header().Set("Allow", "GET, HEAD, OPTIONS")
		refuseUnread(w, r, wrongMethod.because("use GET here, and send data to /datafeed"))
		return
	}
	body, contentType := []byte("ok\n"), plainText
	switch r.URL.Path {
	case "/status", "/stroom/noauth/status":
		body, contentType = rc.status, "application/json"
	case "/readyz":
		if err := rc.Ready(); err != nil {
			refuseUnread(w, r, notReady(err))
			return
		}
	}
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Cache-Control", "no-store")
	replyUnread(w, r, http.StatusOK, body)
}

// statusBody follows Stroom, whose upTime is the moment of the start and not a duration.
func statusBody(b Build, started time.Time) []byte {
	body := strconv.AppendInt([]byte(`{"upTime":`), started.UnixMilli(), 10)
	body = appendJSONString(append(body, `,"buildVersion":`...), b.Version)
	body = strconv.AppendInt(append(body, `,"buildTime":`...), max(0, b.Time.UnixMilli()), 10)
	return append(body, "}\n"...)
}
