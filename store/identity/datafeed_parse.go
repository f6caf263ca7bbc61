package identity

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"

	"feedgate/internal/meta"
	"feedgate/store/identity/dn"
	"feedgate/store/identity/jsondoc"
	"feedgate/store/identity/keyhash"
)

// Bounds on one identity's streamMetaData, which is copied to everything that it sends.
const (
	maxMetaEntries = 256
	maxMetaBytes   = 64 << 10
)

// lastExpiryMs ends the year 9999. Later expiries mean "never", and could not be written as a date.
const lastExpiryMs = 253402300799999

func dataFeedKind() kind {
	return kind{
		name:    "data feed identities",
		sign:    `a JSON object with "dataFeedIdentities"`,
		matches: func(s source) bool { return s.json.Has("dataFeedIdentities") || s.json.Has("dataFeedKeys") },
		parse:   parseDataFeed,
	}
}

func parseDataFeed(s source, b *builder) error {
	var current, older jsondoc.Value
	if err := s.json.Bind(jsondoc.Fields{"dataFeedIdentities": &current, "dataFeedKeys": &older}, b.warnUnknown(0)); err != nil {
		return err
	}
	if current.Missing() && older.Missing() {
		return fmt.Errorf("line %d: the list of identities is null; write [] for none", max(current.Line(), older.Line()))
	}
	identities, position := newPacker(), 0
	for _, list := range []jsondoc.Value{current, older} {
		for item := range list.Items() {
			position++
			id, err := parseIdentity(item, position, b)
			if err != nil {
				b.reject(position, item.Line(), err)
			} else if id.Owner = id.Meta.Get(s.options.OwnerMetaKey); id.Owner == "" {
				b.skip(position, item.Line(), fmt.Sprintf("it has no owner; add %q to its streamMetaData", s.options.OwnerMetaKey))
			} else {
				identities.add(id)
			}
		}
	}
	b.file.identities = identities.pack(b.file)
	return nil
}

// identityFields are the members of one entry.
type identityFields struct {
	kind, expiry, meta, dn, hash, salt, algorithm, algorithmID jsondoc.Value
}

func (f *identityFields) bind(item jsondoc.Value, unknown func(string, jsondoc.Value)) error {
	if !item.IsObject() {
		return errors.New("expected an object in { }")
	}
	fields := jsondoc.Fields{
		"type": &f.kind, "expiryDateEpochMs": &f.expiry, "streamMetaData": &f.meta, "certificateDn": &f.dn,
		"hash": &f.hash, "salt": &f.salt, "hashAlgorithm": &f.algorithm, "hashAlgorithmId": &f.algorithmID,
	}
	if err := item.Bind(fields, unknown); err != nil {
		return err
	}
	for name, value := range item.Members() {
		if (value.IsObject() || value.IsList()) && !strings.EqualFold(name, "streamMetaData") && fields.Has(name) {
			return fmt.Errorf("%s must be one value, not a list or an object", name)
		}
	}
	return nil
}

// text is for the fields that bind has checked.
func text(v jsondoc.Value) string {
	s, _ := v.Text()
	return s
}

func parseIdentity(item jsondoc.Value, position int, b *builder) (*Identity, error) {
	var f identityFields
	err := f.bind(item, b.warnUnknown(position))
	if err != nil {
		return nil, err
	}
	id := &Identity{file: b.file, position: int32(position), line: int32(item.Line())}
	if err = f.parseCredential(id); err != nil {
		return nil, err
	}
	if id.expiryMs, err = parseExpiry(text(f.expiry)); err != nil {
		return nil, err
	}
	if id.Meta, err = parseMeta(f.meta); err != nil {
		return nil, err
	}
	return id, nil
}

func (f *identityFields) parseCredential(id *Identity) (err error) {
	kind, sum, name := strings.ToUpper(text(f.kind)), text(f.hash), text(f.dn)
	switch {
	case sum != "" && name != "":
		return errors.New("it has both hash and certificateDn; make them two entries")
	case kind == TypeDN && name == "":
		return errors.New("certificateDn is missing")
	case kind == TypeDN, kind == "" && name != "":
		if id.DN, err = dn.Parse(name); err != nil {
			return fmt.Errorf("certificateDn: %w", err)
		}
		return nil
	case kind != TypeKey && kind != "":
		return fmt.Errorf("type is unknown; use %s or %s", TypeKey, TypeDN)
	}
	algorithm, err := f.parseAlgorithm()
	if err != nil {
		return err
	}
	hash, err := keyhash.Parse(algorithm, sum, text(f.salt))
	id.Key = &hash
	return err
}

func (f *identityFields) parseAlgorithm() (chosen keyhash.Algorithm, err error) {
	for _, name := range []string{text(f.algorithm), text(f.algorithmID)} {
		if name == "" {
			continue
		}
		a, err := keyhash.ParseAlgorithm(name)
		if err != nil {
			return 0, err
		}
		if chosen != 0 && chosen != a {
			return 0, errors.New("hashAlgorithm and hashAlgorithmId disagree; keep one")
		}
		chosen = a
	}
	return chosen, nil
}

// parseExpiry refuses what would be a present-day time in another unit. Small numbers are simply long past.
func parseExpiry(written string) (int64, error) {
	if written == "" {
		return 0, errors.New("expiryDateEpochMs is missing; give the expiry in milliseconds since 1970")
	}
	ms, err := strconv.ParseFloat(written, 64) // exact for every date up to lastExpiryMs
	switch {
	case err != nil || strings.Trim(written, "0123456789.eE+-") != "":
		return 0, errors.New("expiryDateEpochMs is not a number; give the expiry in milliseconds since 1970, in digits only")
	case 1e9 <= ms && ms < 1e11:
		return 0, fmt.Errorf("expiryDateEpochMs looks like seconds; for %s, write %d",
			time.Unix(int64(ms), 0).UTC().Format(time.RFC3339), int64(ms)*1000)
	case 1e15 <= ms && ms < 5e15, 1e18 <= ms && ms < 5e18:
		return 0, errors.New("expiryDateEpochMs looks like microseconds or nanoseconds; give milliseconds, which is 13 digits")
	}
	return int64(math.Max(0, math.Min(ms, lastExpiryMs))), nil
}

func parseMeta(object jsondoc.Value) (meta.Map, error) {
	if !object.Missing() && !object.IsObject() {
		return meta.Map{}, errors.New("streamMetaData must be an object in { }")
	}
	var entries meta.Map
	size := 0
	for key, member := range object.Members() {
		value, scalar := member.Text()
		if !scalar {
			return meta.Map{}, fmt.Errorf("the meta entry %s must be one value, not a list or an object", jsondoc.Quote(key))
		}
		if err := checkMetaEntry(entries, key, value); err != nil {
			return meta.Map{}, err
		}
		entries.Set(key, value)
		if size += len(key) + len(value); size > maxMetaBytes || entries.Len() > maxMetaEntries {
			return meta.Map{}, fmt.Errorf("streamMetaData has more than %d entries or %d bytes", maxMetaEntries, maxMetaBytes)
		}
	}
	return entries, nil
}

func checkMetaEntry(earlier meta.Map, key, value string) error {
	switch {
	case key == "" || strings.Contains(key, ":") || strings.ContainsFunc(key, unicode.IsControl):
		return fmt.Errorf("the meta key %s is empty, or holds a colon or a control character", jsondoc.Quote(key))
	case strings.ContainsFunc(value, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }):
		return fmt.Errorf(`the meta entry %s holds a line break or another control character (write \\ for a backslash)`, jsondoc.Quote(key))
	case keyhash.WellFormed(strings.TrimPrefix(value, "Bearer ")) || keyhash.WellFormed(key):
		return errors.New("streamMetaData holds a data feed key, which would be delivered with the data; remove it")
	}
	if _, repeated := earlier.Lookup(key); !repeated {
		return nil
	}
	for other := range earlier.All() {
		if other != key && strings.EqualFold(other, key) {
			return fmt.Errorf("the meta keys %s and %s differ only in case; keep one", jsondoc.Quote(other), jsondoc.Quote(key))
		}
	}
	return fmt.Errorf("the meta key %s is given twice; keep one", jsondoc.Quote(key))
}
