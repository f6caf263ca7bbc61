package identity_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"feedgate/store/identity"
	"feedgate/store/identity/dn"
	"feedgate/test/testutil"
)

const (
	bcryptSum = "$2a$10$X0NKk/ixROMUaE1NFInJ8ODx4OjiEfaNBSVLwT6nV5Zu9v1CKvR.m"
	argon2Sum = "62c9ef0f42965503a7538187ff792727f04cc0471efc51c90db2b1411e88d3c54c63127960f4bc275e8353fead3a1978"
	keyEntry  = `{"type": "DATA_FEED_KEY", "expiryDateEpochMs": 1900000000000, "hash": "` + argon2Sum +
		`", "hashAlgorithm": "ARGON2", "salt": "pepper", "streamMetaData": {"AccountId": "1000", "Site": "Zürich"}}`
	dnEntry = `{"type": "CERTIFICATE_DN", "certificateDn": "/C=UK/CN=Zoë", "expiryDateEpochMs": 1900000000000, ` +
		`"streamMetaData": {"AccountId": "2002"}}`
)

var secret = "sdk_000_" + strings.Repeat("S", 128)

// fileOf puts entry n on line n+1.
func fileOf(entries ...string) string {
	return "{\"dataFeedIdentities\": [\n" + strings.Join(entries, ",\n") + "\n]}"
}

func parse(t testing.TB, name, text string) *identity.File {
	t.Helper()
	f, err := identity.Parse(name, []byte(text), identity.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func nameOf(t testing.TB, text string) dn.Name {
	t.Helper()
	name, err := dn.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return name
}

func edit(text string, oldNew ...string) string { return strings.NewReplacer(oldNew...).Replace(text) }

func TestEntriesDescribeAFileWithoutItsHashes(t *testing.T) {
	expiry := time.Date(2030, 3, 17, 17, 46, 40, 0, time.UTC)
	want := []identity.Entry{
		{Position: 1, Line: 2, Type: "DATA_FEED_KEY", Owner: "1000", Expiry: expiry, Algorithm: "ARGON2"},
		{Position: 2, Line: 3, Type: "CERTIFICATE_DN", Owner: "2002", Expiry: expiry, DN: "CN=Zoë,C=UK"},
	}
	// Stored revocations depend on these never changing.
	testutil.Must(t, want[0].Credential.UnmarshalText([]byte("9723bfae1360eebb17ddd6f88f8a3976")), want[1].Credential.UnmarshalText([]byte("304944ea9da15d2c84cefebb5d7a2f00")))
	if f := parse(t, "a.json", fileOf(keyEntry, dnEntry)); !reflect.DeepEqual(f.Entries(), want) || len(f.Problems) > 0 {
		t.Errorf("got %+v with %v", f.Entries(), f.Problems)
	}
}

func savedForms() map[string]string {
	clean := fileOf(keyEntry, dnEntry)
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	windows, _ := charmap.Windows1252.NewEncoder().String(edit(clean, "\n", "\r\n"))
	return map[string]string{
		"byte-order mark": "\uFEFF" + clean,
		"UTF-16":          utf16,
		"Windows-1252":    windows,
		"letter case": edit(clean, "dataFeedIdentities", "DataFeedIdentities", `"type"`, `"Type"`, "DATA_FEED_KEY", "data_feed_key",
			"AccountId", "accountID", "ARGON2", "Argon2", argon2Sum, strings.ToUpper(argon2Sum)),
		"stray spaces":         edit(clean, `: "`, ": \" ", `",`, "\u00a0\",", `"hash"`, `" hash "`),
		"numbers and strings":  edit(clean, `"1000"`, "1000", "1900000000000", `"1900000000000"`, `"ARGON2"`, "0"),
		"floating-point times": edit(clean, "1900000000000", "1.9E+12"),
		"escapes":              edit(clean, "ü", `\u00fc`, "/", `\/`),
		"comments and commas":  edit(clean, "[\n", "[ /* [[ \" */ // {\n", `"}}`, `",},}`, "\n]}", ",\n]} // end"),
		"Stroom 7.9": edit(clean, "dataFeedIdentities", "dataFeedKeys", `"type": "DATA_FEED_KEY",`, "",
			`"hashAlgorithm": "ARGON2"`, `"hashAlgorithmId": "000"`),
		"nulls": edit(clean, `"certificateDn"`, `"hash": null, "salt": null, "certificateDn"`, `"ARGON2"`, "null"),
	}
}

func TestFilesAsPeopleSaveThemMeanTheSame(t *testing.T) {
	clean := parse(t, "a.json", fileOf(keyEntry, dnEntry))
	want := identity.EmptyView().With(clean).OpaqueKeysOf("1000")[0]
	for form, text := range savedForms() {
		t.Run(form, func(t *testing.T) {
			f := parse(t, "A.JSON", text)
			if !reflect.DeepEqual(f.Entries(), clean.Entries()) || (len(f.Problems) > 0) != (form == "Windows-1252") { // which is only a guess
				t.Fatalf("got %+v with %v", f.Entries(), f.Problems)
			}
			if got := identity.EmptyView().With(f).OpaqueKeysOf("1000")[0]; *got.Key != *want.Key || got.Meta.Get("site") != "Zürich" {
				t.Errorf("got %+v with %v", got.Key, got.Meta)
			}
		})
	}
}

func TestAListMayBeEmptyOrOneBareEntry(t *testing.T) {
	if n := parse(t, "a.json", fileOf()).Len(); n != 0 {
		t.Errorf("an empty list has %d entries", n)
	}
	if n := parse(t, "a.json", `{"dataFeedIdentities": `+dnEntry+"}").Len(); n != 1 {
		t.Errorf("a bare entry gives %d", n)
	}
}

func badFiles() map[string]string {
	return map[string]string{
		" \n":                                  "line 1: the file is empty",
		"```json\n{}\n```":                     "Markdown code block",
		"# keys\n{}":                           "starts with //",
		"{}":                                   "no known kind",
		"[" + dnEntry + "]":                    "no known kind",
		`{"name": "package"}`:                  `expected a JSON object with "dataFeedIdentities"`,
		`{"dataFeedIdentities": null}`:         "write [] for none",
		secret:                                 "line 1, column 1: this is not a JSON value",
		"{\n\"a\": \"" + secret + "\\q\"}":     "line 2, column 6: this string",
		"{\n“a”: 1}":                           "line 2, column 1: JSON needs straight double quotes",
		"{\n\u00a0\"a\": 1}":                   "line 2, column 1: there is an invisible character",
		fileOf(dnEntry + "\n" + dnEntry):       "line 3, column 1: expected a comma",
		fileOf() + fileOf():                    "more text after the end",
		"\n" + strings.Repeat("[", 1000):       "line 2: the JSON is nested more than 32 deep",
		fileOf("{}"):                           "entry 1 (line 2): hash is missing",
		fileOf("1", "2"):                       "none of the 2 entries is usable",
		`{"dataFeedKeys":[],"DataFeedKeys":1}`: "given twice",
	}
}

func TestABadFileIsAnErrorWithItsLineAndNoSecret(t *testing.T) {
	files := badFiles()
	files["["+strings.Repeat("0,", 4_000_000)+"0]"] = "split it"
	for text, want := range files {
		_, err := identity.Parse("a.json", []byte(text), identity.Options{})
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "line") || strings.Contains(err.Error(), "SSS") {
			t.Errorf("Parse(%.60q) = %v, want %q", text, err, want)
		}
	}
}

func TestNoPartOfAFileParses(t *testing.T) {
	text := fileOf(keyEntry, dnEntry)
	for n := range len(text) {
		if _, err := identity.Parse("a.json", []byte(text[:n]), identity.Options{}); err == nil {
			t.Fatalf("the first %d bytes parse", n)
		}
	}
}

func badEntries() map[string]string {
	bcryptEntry := edit(keyEntry, argon2Sum, bcryptSum, "ARGON2", "BCRYPT_2A")
	return map[string]string{
		`"` + secret + `"`: "expected an object",
		edit(keyEntry, "1900000000000", "1900000000"):             "looks like seconds; for 2030-03-17T17:46:40Z, write 1900000000000",
		edit(keyEntry, "1900000000000", "1900000000000000"):       "microseconds",
		edit(keyEntry, "1900000000000", `"2030-01-01"`):           "not a number",
		edit(keyEntry, "1900000000000", `"Inf"`):                  "not a number",
		edit(keyEntry, `"expiryDateEpochMs": 1900000000000,`, ""): "expiryDateEpochMs is missing",
		edit(keyEntry, "DATA_FEED_KEY", secret):                   "type is unknown",
		edit(keyEntry, "ARGON2", secret):                          "algorithm is unknown",
		edit(keyEntry, `"salt"`, `"hashAlgorithmId": 1, "salt"`):  "disagree",
		edit(keyEntry, argon2Sum, secret):                         "holds a key",
		edit(keyEntry, argon2Sum, argon2Sum[1:]):                  "96 hex digits",
		edit(keyEntry, argon2Sum, bcryptSum):                      "set hashAlgorithm to BCRYPT_2A",
		edit(keyEntry, "ARGON2", "001"):                           "60 characters",
		edit(bcryptEntry, "$10$", "$31$"):                         "cost is 31",
		edit(bcryptEntry, "$10$", "$03$"):                         "cost is 3",
		edit(keyEntry, `"pepper"`, "[]"):                          "salt must be one value",
		edit(keyEntry, `"salt"`, `"HASH"`):                        `"HASH" is given twice`,
		edit(keyEntry, `"salt"`, `"certificateDn"`):               "both hash and certificateDn",
		edit(keyEntry, "Site", "accountid"):                       `"AccountId" and "accountid" differ only in case`,
		edit(keyEntry, "Site", "AccountId"):                       "given twice",
		edit(keyEntry, "Site", "Feed:"):                           "colon",
		edit(keyEntry, "Zürich", `a\nFeed:X`):                     "line break",
		edit(keyEntry, `"Zürich"`, "{}"):                          "must be one value",
		edit(keyEntry, "Zürich", secret):                          "holds a data feed key",
		edit(keyEntry, "Zürich", strings.Repeat("a", 70_000)):     "more than",
		edit(keyEntry, "AccountId", "Account"):                    `no owner; add "AccountId"`,
		edit(dnEntry, "/C=UK/CN=Zoë", secret):                     "certificateDn: expected a DN",
		edit(dnEntry, "/C=UK/CN=Zoë", ""):                         "certificateDn is missing",
	}
}

func TestABadEntryIsReportedWhileTheOthersLoad(t *testing.T) {
	for entry, want := range badEntries() {
		f := parse(t, "a.json", fileOf(dnEntry, entry, keyEntry))
		got := fmt.Sprint(f.Problems)
		if f.Len() != 2 || f.Entries()[1].Position != 3 || len(f.Problems) != 1 || !strings.Contains(got, "entry 2 (line 3) is skipped") ||
			!strings.Contains(got, want) || strings.Contains(got, "SSS") {
			t.Errorf("%d entries with %s, want 2 with %q", f.Len(), got, want)
		}
	}
}

func TestAnyPastOrDistantExpiryLoads(t *testing.T) {
	for written, year := range map[string]int{"0": 1970, "-1": 1970, "1500000000000": 2017, "9223372036854775807": 9999} {
		if got := parse(t, "a.json", fileOf(edit(dnEntry, "1900000000000", written))).Entries()[0].Expiry; got.Year() != year {
			t.Errorf("%s reads as %v", written, got)
		}
	}
}

func TestUnknownFieldsWarnOnceAndLoad(t *testing.T) {
	entry := edit(dnEntry, `"type"`, `"note": {"a": 1}, "`+secret+`": 1, "type"`)
	f := parse(t, "a.json", fileOf(entry, entry))
	want := `[entry 1 (line 2): the unknown field "note" is ignored entry 1 (line 2): the unknown field (a name of 136 bytes) is ignored]`
	if got := fmt.Sprint(f.Problems); f.Len() != 2 || got != want {
		t.Errorf("%d entries with %s", f.Len(), got)
	}
}

func TestTheListOfProblemsIsBounded(t *testing.T) {
	f := parse(t, "a.json", fileOf(dnEntry+strings.Repeat(",1", 1000)))
	if len(f.Problems) != 101 || f.Problems[100].String() != "900 more entries are skipped" {
		t.Errorf("%d problems, the last %q", len(f.Problems), f.Problems[len(f.Problems)-1])
	}
}

func TestTheOwnerMetaKeyNeverDecidesWhetherAFileParses(t *testing.T) {
	f, err := identity.Parse("a.json", []byte(fileOf(keyEntry, dnEntry)), identity.Options{OwnerMetaKey: "site"})
	if err != nil || f.Len() != 1 || f.Entries()[0].Owner != "Zürich" {
		t.Fatalf("got %+v, %v", f, err)
	}
	f, err = identity.Parse("a.json", []byte(fileOf(dnEntry, "{}")), identity.Options{OwnerMetaKey: "site"})
	if err != nil || f.Len() != 0 || len(f.Problems) != 2 {
		t.Errorf("got %+v, %v", f, err)
	}
}

func TestLoadableLeavesOutLeftoversAndUnsafeNames(t *testing.T) {
	for _, name := range []string{"a.json", "A.JSON", "day 1 (copy).json", "zürich.v2.json"} {
		if !identity.Loadable(name) {
			t.Errorf("%q is not loadable", name)
		}
	}
	for _, name := range []string{
		"", ".json", ".a.json", "._a.json", "#a.json", "~$a.json", "a.json~", "a.json.swp", "a.json.bak", "a.txt", "sedAb12",
		"../a.json", "d/a.json", `d\a.json`, "a\n.json", "a\u202e.json", "\xff.json", strings.Repeat("a", 250) + ".json",
	} {
		if identity.Loadable(name) {
			t.Errorf("%q is loadable", name)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range savedForms() {
		f.Add([]byte(text))
	}
	for text := range badFiles() {
		f.Add([]byte(text))
	}
	for entry := range badEntries() {
		f.Add([]byte(fileOf(entry[:min(len(entry), 1000)], dnEntry)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := identity.Parse("a.json", data, identity.Options{})
		message := fmt.Sprint(err)
		if err == nil {
			message = fmt.Sprint(file.Problems)
		}
		if strings.Contains(message, secret[8:48]) || strings.Contains(message, argon2Sum[:40]) || strings.Contains(message, "\n") {
			t.Fatalf("unsafe message %q", message)
		}
		if err != nil {
			return
		}
		view := identity.EmptyView().With(file)
		for _, e := range file.Entries() {
			if e.Owner == "" || e.DN != "" && len(view.AppendByDN(nil, nameOf(t, e.DN))) == 0 {
				t.Fatalf("%+v has no owner, or cannot be found", e)
			}
		}
	})
}
