package receive

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/google/uuid"

	"feedgate/auth"
	"feedgate/internal/meta"
)

const (
	feedKey       = "Feed"
	typeKey       = "Type"
	userIDKey     = "UploadUserId"
	usernameKey   = "UploadUsername"
	dnKey         = "RemoteDN"
	certExpiryKey = "RemoteCertExpiry"
	addressKey    = "RemoteAddress"
	hostKey       = "RemoteHost"
	guidKey       = "GUID"
	sizeKey       = "StreamSize"

	// anonymous is Stroom's name for a sender without a credential. Without it, Stroom would name the forwarder.
	anonymous = "UNAUTHENTICATED_USER"

	secondLayout = "2006-01-02T15:04:05"
	timeLayout   = secondLayout + ".000Z"
)

// arrival is what this node knows for itself about a request.
type arrival struct {
	principal   *auth.Principal
	certificate *auth.Certificate // or nil
	address     string            // or ""
	receiptID   string
	forwarder   string // the id of the cluster that forwarded it, or ""
	time        string
}

// stamper turns what a sender says about an item into its meta.
type stamper struct {
	config       Config
	node         string
	cluster      func() string // returns the id of this node's
	ownerKey     string
	identityKeys []string     // the entries that say who sent an item
	provenKeys   []string     // those, and ownKeys
	template     feedTemplate // nil unless names are generated
}

func newStamper(c Config, node string) (*stamper, error) {
	s := &stamper{config: c, node: node, ownerKey: c.Auth.DataFeedOwnerMetaKey}
	s.identityKeys = []string{s.ownerKey, userIDKey, usernameKey, dnKey, certExpiryKey}
	s.provenKeys = slices.Concat(s.identityKeys, ownKeys)
	if !c.FeedNameGenerationEnabled {
		return s, nil
	}
	var err error
	s.template, err = parseFeedTemplate(c.FeedNameTemplate)
	return s, err
}

// stamp lays the identity's entries and the receiver's own over the sender's in m, and checks the result.
func (s *stamper) stamp(m *meta.Map, a *arrival) error {
	claimedOwner := m.Get(s.ownerKey)
	forwarded := s.forwards(a.principal)
	if forwarded && namesUser(*m) {
		s.overlayFixed(m, a.principal)
	} else {
		s.setIdentity(m, a)
		if forwarded && claimedOwner != "" {
			m.Set(s.ownerKey, claimedOwner)
		}
	}
	if !forwarded || m.Get(guidKey) == "" || m.Get(addressKey) == "" {
		setOrDelete(m, addressKey, a.address)
		setOrDelete(m, hostKey, a.address) // a reverse look-up would make receiving wait for DNS
	}
	if m.Get(guidKey) == "" {
		m.Set(guidKey, newGUID())
	}
	addHop(m, "ReceiptId", "ReceiptIdPath", a.receiptID)
	addHop(m, "ReceivedTime", "ReceivedTimeHistory", a.time)
	m.Set("ReceivedPath", extend(m.Get("ReceivedPath"), s.node))
	if err := notePath(m, a.forwarder, s.cluster); err != nil {
		return err
	}
	return s.settleFeed(m, claimedOwner)
}

// forwards reports whether a sender may pass on what an earlier receiver has recorded.
func (s *stamper) forwards(p *auth.Principal) bool {
	return p.User != "" && slices.Contains(s.config.TrustedForwarders, p.User) || p.Scheme == SchemeDirectory
}

// newGUID returns a version 4 UUID. It need only be unique, so it comes from the runtime's generator, which the
// system seeds, and costs no call into the system.
func newGUID() string {
	var id uuid.UUID
	binary.BigEndian.PutUint64(id[:8], rand.Uint64()&^0xf000|0x4000)
	binary.BigEndian.PutUint64(id[8:], rand.Uint64()>>2|1<<63)
	return id.String()
}

// namesUser reports whether an earlier receiver recorded who sent an item. If so, its identity entries pass as a
// set, so that a forwarder's own owner or certificate never fills a gap in them.
func namesUser(m meta.Map) bool {
	return m.Get(userIDKey) != "" || m.Get(usernameKey) != "" || m.Get(dnKey) != ""
}

// overlayFixed sets the identity's streamMetaData, less the entries that say who sent an item.
func (s *stamper) overlayFixed(m *meta.Map, p *auth.Principal) {
	for key, value := range p.Meta.All() {
		if !slices.ContainsFunc(s.identityKeys, func(k string) bool { return len(k) == len(key) && strings.EqualFold(k, key) }) {
			m.Set(key, value)
		}
	}
}

func (s *stamper) setIdentity(m *meta.Map, a *arrival) {
	s.overlayFixed(m, a.principal)
	var dn, expiry string
	if c := a.certificate; c != nil {
		if dn = c.DN; !c.NotAfter.IsZero() {
			expiry = c.NotAfter.UTC().Format(timeLayout)
		}
	}
	setOrDelete(m, dnKey, dn)
	setOrDelete(m, certExpiryKey, expiry)
	user := cmp.Or(a.principal.User, anonymous)
	m.Set(usernameKey, user)
	if scheme := a.principal.Scheme; s.config.UploadUserPrefix != "" && (scheme == auth.SchemeDataFeedKey || scheme == auth.SchemeCertificateIdentity) {
		user = s.config.UploadUserPrefix + user
	}
	m.Set(userIDKey, user)
	if t := a.principal.Terms; t != nil && t.Subject != "" {
		m.Set(userIDKey, t.Subject)
		m.Set(usernameKey, cmp.Or(t.DisplayName, t.Subject))
	}
	setOrDelete(m, s.ownerKey, a.principal.Owner)
}

// dropRequestIdentity is for an item whose own meta names its sender: the request's headers are not about it.
func (s *stamper) dropRequestIdentity(m *meta.Map, own meta.Map) {
	if namesUser(own) {
		for _, key := range s.identityKeys {
			m.Delete(key)
		}
	}
}

func setOrDelete(m *meta.Map, key, value string) {
	if value == "" {
		m.Delete(key)
	} else {
		m.Set(key, value)
	}
}

// addHop replaces the value under key, and keeps the earlier one in the list under historyKey.
func addHop(m *meta.Map, key, historyKey, value string) {
	history := m.Get(historyKey)
	if earlier := m.Get(key); !strings.HasSuffix(history, earlier) {
		history = extend(history, earlier)
	}
	m.Set(key, value)
	m.Set(historyKey, extend(history, value))
}

func extend(list, value string) string {
	if list == "" {
		return value
	}
	return list + "," + value
}
