package dsh

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"feedgate/auth"
	"feedgate/store/identity"
	"feedgate/store/identity/dshacl"
)

// uses returns every key and filter of up to three levels over a small alphabet.
func uses() [][]string {
	all := [][]string{{}}
	for i := 0; len(all[i]) < 3; i++ {
		for _, level := range []string{"a", "b", "c", "+", "#"} {
			if !slices.Contains(all[i], "#") {
				all = append(all, append(slices.Clone(all[i]), level))
			}
		}
	}
	return all
}

// aList leans towards few and broad permissions, so that requests often succeed.
func aList(t *rapid.T, name string, most int) dshacl.List {
	return append(dshacl.List{}, rapid.SliceOfN(rapid.Custom(func(t *rapid.T) dshacl.Permission {
		levels := rapid.SliceOfN(rapid.SampledFrom([]string{"+", "a", "b"}), 0, 2).Draw(t, "levels")
		if len(levels) == 0 || rapid.Bool().Draw(t, "open") {
			levels = append(levels, "#")
		}
		action := rapid.SampledFrom([]string{dshacl.Subscribe, dshacl.Subscribe, dshacl.Subscribe, dshacl.Publish}).Draw(t, "action")
		return dshacl.New(action, rapid.SampledFrom([]string{"s", "s", "s", "t"}).Draw(t, "stream"), strings.Join(levels, "/"))
	}), 0, most).Draw(t, name)...)
}

func maybeList(t *rapid.T, name string) dshacl.List {
	if rapid.Bool().Draw(t, name+" absent") {
		return nil
	}
	return aList(t, name, 2)
}

func TestClaimsAndLifetimesOnlyNarrow(t *testing.T) {
	const start, day = int64(1_800_000_000), int64(24 * 60 * 60)
	issued, refused := 0, 0
	moment := rapid.Ptr(rapid.Int64Range(start+1, start+60*day), true)
	for range 10 {
		rapid.Check(t, func(t *rapid.T) {
			before := &identity.Tenant{Name: "acme", ACL: aList(t, "ACL", 8)}
			asked := restriction{
				Claims: maybeList(t, "restriction"), Expiry: moment.Draw(t, "ceiling"),
				Lifetime: rapid.Ptr(rapid.Int64Range(1, 1<<62), true).Draw(t, "relexp"),
			}
			first := restRequest{"acme", moment.Draw(t, "REST exp"), map[string]*restriction{mqttTokenEndpoint: &asked}}
			made, err := narrowToREST(before, first, start)
			if checkOutcome(t, err, asked.Claims, before.ACL); err != nil {
				refused++
				return
			}
			var rest restToken // as it comes back from the client
			if text, _ := json.Marshal(made); json.Unmarshal(forBothAlphabets(text), &rest) != nil {
				t.Fatal("the token cannot be read")
			}
			requireBefore(t, rest.Expiry, new(start+30*day), first.Expiry)

			now := rapid.Int64Range(start, earliest(rest.Expiry, asked.Expiry)-1).Draw(t, "now")
			after := before
			if rapid.Bool().Draw(t, "edited") {
				after = &identity.Tenant{Name: "acme", ACL: aList(t, "new ACL", 8)}
			}
			second := mqttRequest{ID: "pump", Claims: maybeList(t, "claims"), Expiry: rapid.Ptr(rapid.Int64Range(now+1, 1<<62), true).Draw(t, "exp")}
			token, err := narrowToMQTT(after, rest, second, now)
			if checkOutcome(t, err, second.Claims, after.ACL, asked.Claims); err != nil {
				refused++
				return
			}
			issued++
			requireBefore(t, token.Expiry, new(now+7*day), &rest.Expiry, asked.Expiry, second.Expiry)
			requireBefore(t, token.Expiry-now, asked.Lifetime)
			requireExactly(t, token.Claims, after.ACL, asked.Claims, second.Claims)
		})
	}
	if issued < 100 || refused < 50 {
		t.Errorf("the cases are one-sided: %d issued, %d refused", issued, refused)
	}
}

// checkOutcome requires a 403 for claims that allow any use which a bound does not, and success if there are none.
func checkOutcome(t *rapid.T, err error, claims dshacl.List, bounds ...dshacl.List) {
	if refusal, ok := errors.AsType[*auth.Refusal](err); err != nil && (len(claims) == 0 || !ok || refusal.HTTPStatus != http.StatusForbidden) {
		t.Fatalf("refused with %v", err)
	}
	if err == nil && claims != nil {
		requireExactly(t, claims, append(bounds, claims)...)
	}
}

// requireExactly compares claims with what all the bounds allow, use by use. A nil bound allows everything.
func requireExactly(t *rapid.T, claims dshacl.List, bounds ...dshacl.List) {
	for _, levels := range uses() {
		for _, use := range [][2]string{{dshacl.Subscribe, "s"}, {dshacl.Subscribe, "t"}, {dshacl.Publish, "s"}, {dshacl.Publish, "t"}} {
			want := !slices.ContainsFunc(bounds, func(b dshacl.List) bool { return b != nil && !b.Allows(use[0], use[1], levels) })
			if got := claims.Allows(use[0], use[1], levels); got != want {
				t.Fatalf("%v says %v to %v %v", claims, got, use, levels)
			}
		}
	}
}

func requireBefore(t *rapid.T, got int64, limits ...*int64) {
	for _, limit := range limits {
		if limit != nil && got > *limit {
			t.Fatalf("%d is past the limit %d", got, *limit)
		}
	}
}

func TestPayloadReadsAsPlainBase64(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.String().Draw(t, "text")
		encoded, _ := json.Marshal(text)
		decoded, err := base64.RawStdEncoding.DecodeString(base64.RawURLEncoding.EncodeToString(forBothAlphabets(encoded)))
		var back string
		if err != nil || json.Unmarshal(decoded, &back) != nil || back != text {
			t.Fatalf("%q came back as %q, %v", text, back, err)
		}
	})
}
