package identity_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"feedgate/store/identity"
	"feedgate/store/identity/keyhash"
)

// written is an entry as the test wrote it. Few values are drawn from, and one text serves as owner, salt and meta, so
// that entries share what they can.
type written struct {
	source, owner, name, salt, site string
	expiry                          int64
}

func (w written) String() string {
	return fmt.Sprintf("%s|%s|%s|%s|%s|%d", w.source, w.owner, w.name, w.salt, w.site, w.expiry)
}

func (w written) json() string {
	credential := fmt.Sprintf(`"certificateDn": %q`, w.name)
	if w.name == "" {
		credential = fmt.Sprintf(`"hash": "%096d", "salt": %q`, 0, w.salt)
	}
	return fmt.Sprintf(`{%s, "expiryDateEpochMs": %d, "streamMetaData": {"AccountId": %q, "Site": %q}}`, credential, w.expiry, w.owner, w.site)
}

func readBack(identities []*identity.Identity) (list []string) {
	for _, id := range identities {
		w := written{id.Source(), id.Owner, id.DN.String(), "", id.Meta.Get("Site"), id.Expiry().UnixMilli()}
		if id.Key != nil {
			_, w.salt = id.Key.Fields()
		}
		list = append(list, w.String())
	}
	return slices.Sorted(slices.Values(list))
}

func TestLookUpsFindExactlyWhatTheFilesSay(t *testing.T) {
	luck, texts := rand.New(rand.NewPCG(5, 6)), []string{"CN=a", "CN=ab", "CN=b", "CN=é"}
	salts := append([]string{"", keyhash.DerivedSalt(secret)}, texts...)
	pick := func(from []string) string { return from[luck.IntN(len(from))] }
	view, files := identity.EmptyView(), map[string][]written{}
	for step := range 200 {
		name := fmt.Sprint(luck.IntN(4), ".json")
		var entries []string
		files[name] = nil
		for i := range luck.IntN(12) {
			w := written{source: fmt.Sprint(name, " entry ", i+1), owner: pick(texts), site: pick(salts), expiry: luck.Int64N(5)}
			if w.salt = pick(salts); luck.IntN(2) == 0 {
				w.name, w.salt = pick(texts), ""
			}
			files[name], entries = append(files[name], w), append(entries, w.json())
		}
		if view = view.With(parse(t, name, fileOf(entries...))); luck.IntN(4) == 0 {
			view, files[name] = view.Without(name), nil
		}
		check := func(what string, found []*identity.Identity, wanted func(written) bool) {
			var want []string
			for _, file := range files {
				for _, w := range file {
					if wanted(w) {
						want = append(want, w.String())
					}
				}
			}
			if slices.Sort(want); !slices.Equal(readBack(found), want) {
				t.Fatalf("step %d, %s: got %q, want %q", step, what, readBack(found), want)
			}
		}
		check("derived", view.DerivedFrom(secret), func(w written) bool { return w.salt == salts[1] })
		for _, text := range texts {
			check("DN "+text, view.AppendByDN(nil, nameOf(t, text)), func(w written) bool { return w.name == text })
			check("owner "+text, view.OpaqueKeysOf(text), func(w written) bool { return w.name == "" && w.owner == text && w.salt != salts[1] })
		}
		for _, salt := range salts {
			hash, _ := keyhash.Parse(keyhash.Argon2, fmt.Sprintf("%096d", 0), salt)
			found := view.AppendByHash(nil, hash.ID())
			check("hash with "+salt, found, func(w written) bool { return w.name == "" && w.salt == salt })
			if !slices.Equal(found, view.AppendByHash(nil, hash.ID())) {
				t.Fatalf("step %d: a second look-up made the identities again", step)
			}
		}
	}
}
