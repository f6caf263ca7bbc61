package dn_test

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/hex"
	"reflect"
	"strings"
	"testing"
	"unicode"

	"pgregory.net/rapid"

	"feedgate/store/identity/dn"
)

// awkwardDER is the subject of a certificate made with OpenSSL 3.0. The first group below has what OpenSSL prints for it.
const awkwardDER = "30818431133011060a0992268993f22c6401191603636f6d31133011060355040a0c0a41636d652c20496e632e31253010060a" +
	"0992268993f22c6401010c027a313011060355040b0c0a522f44202b20225141223113301106035504030c0a5a6fc3ab205c20233120311c" +
	"301a06092a864886f70d010901160d7a406578616d706c652e636f6d"

// Each group is one name, which its first spelling gives in canonical form. No two groups are the same name.
var groups = [][]string{
	{
		`emailAddress=z@example.com,CN=Zoë \\ #1\20,OU=R/D \+ \"QA\"+UID=z1,O=Acme\, Inc.,DC=com`,
		`subject=DC = com, O = "Acme, Inc.", UID = z1 + OU = "R/D + \"QA\"", CN = "Zo\C3\AB \\ #1 ", emailAddress = z@example.com`,
		`subject=emailAddress=z@example.com,CN=Zo\C3\AB \\ #1\ ,OU=R/D \+ \"QA\"+UID=z1,O=Acme\, Inc.,DC=com`,
		`subject=/DC=com/O=Acme, Inc./UID=z1+OU=R\/D \+ "QA"/CN=Zo\xC3\xAB \ #1 /emailAddress=z@example.com`,
		`/DC=com/O=Acme, Inc./UID=z1+OU=R/D + "QA"/CN=Zoë \ #1 /Email=z@example.com`,
		`1.2.840.113549.1.9.1=#160d7a406578616d706c652e636f6d, CN="Zoë \\ #1 ", OU="R/D + \"QA\"" + UID=z1, O="Acme, Inc.", DC=com`,
		`E=z@example.com, OID.2.5.4.3="Zoë \\ #1 ", userid=z1+ou=R/D + "QA", O=Acme, Inc., dc=com`,
	},
	{
		"CN=Sender,O=Acme,C=UK", "/C=UK/O=Acme/CN=Sender", "C = UK, O = Acme, CN = Sender", "CN=Sender, O=Acme, C=UK",
		"subject=C = UK, O = Acme, CN = Sender", "subject=C=UK, O=Acme, CN=Sender", "subject= /C=UK/O=Acme/CN=Sender",
		"Subject: C = UK, O = Acme, CN = Sender", "  commonName=Sender ,  o=Acme,countryName=UK\n", "CN=#1e0c00530065006e006400650072,O=Acme,C=UK",
	},
	{"C=UK,O=Acme,CN=Sender", "/CN=Sender/O=Acme/C=UK"},
	{"CN=sender,O=Acme,C=UK"},
	{"CN=Sender,O=Acme"},
	{"CN=Sender+O=Acme,C=UK", "O=Acme+CN=Sender,C=UK"},
	{`CN=Sender\,O=Acme,C=UK`, `CN="Sender,O=Acme",C=UK`, `CN=Sender\2CO=Acme,C=UK`, "/C=UK/CN=Sender,O=Acme"},
	{`O=Acme/CN=Sender,C=UK`, `/C=UK/O=Acme\/CN=Sender`},
	{`CN=Sender\20,O=Acme,C=UK`},
	{`CN=Sender\00,O=Acme,C=UK`},
	{`CN=a\20`, `CN=a\ `, `CN=a\`},
	{"CN=a", "CN=#0c0161"},
	{`CN=\#0c0161`, "/CN=#0c0161"},
	{"CN=#040161"},
	{`CN=\#040161`},
	{`CN=\\x61`, `/CN=\x61`},
	{"CN=https://host/path?a=b", "/CN=https://host/path?a=b"},
	{"1.2.3=a", "OID.1.2.3=a", "/1.2.3=a"},
	{"SN=1", "surname=1"},
	{"serialNumber=1", "SERIALNUMBER=1"},
}

func TestEverySpellingOfANameIsEqualAndNoOtherIs(t *testing.T) {
	seen := map[dn.Name]bool{}
	for _, group := range groups {
		first, _ := dn.Parse(group[0])
		if first.String() != group[0] || seen[first] {
			t.Errorf("Parse(%q) = %q, seen before: %v", group[0], first, seen[first])
		}
		seen[first] = true
		for _, text := range group {
			if got, err := dn.Parse(text); err != nil || got != first {
				t.Errorf("Parse(%q) = %q, %v; want %q", text, got, err, first)
			}
		}
	}
}

func TestACertificateEqualsWhatOpenSSLPrintsForIt(t *testing.T) {
	der, _ := hex.DecodeString(awkwardDER)
	name, err := dn.FromDER(der)
	if err != nil || name.String() != groups[0][0] || name.CommonName() != `Zoë \ #1 ` {
		t.Errorf("FromDER() = %q with CN %q, %v", name, name.CommonName(), err)
	}
	for n := range len(der) {
		if _, err := dn.FromDER(der[:n]); err == nil {
			t.Errorf("accepted the first %d bytes", n)
		}
	}
}

func TestCommonNameIsTheMostSpecific(t *testing.T) {
	name, _ := dn.Parse("/DC=com/CN=Users/CN=Jo")
	if got := name.CommonName(); got != "Jo" {
		t.Errorf("CommonName() = %q", got)
	}
}

func TestMalformedNamesAreRefused(t *testing.T) {
	for _, text := range []string{
		"", "/", "Sender", "=a", "subject=", "CN=a,", `CN="a`, `CN="a"b`, `CN=a\q`, `CN=\ff`, "CN=#zz", "CN=#0c05", "1..2=a",
		"CN=" + strings.Repeat("a", 9000),
	} {
		if got, err := dn.Parse(text); err == nil {
			t.Errorf("Parse(%q) = %q", text, got)
		}
	}
}

func TestCertificatesAreEqualOnlyIfTheirSubjectsAre(t *testing.T) {
	value := rapid.Custom(func(t *rapid.T) string {
		pieces := rapid.SampledFrom([]string{"a", " ", ",", "+", "/", `\`, `"`, "#", "CN=", "O=", "20", "é", "\n"})
		return strings.Join(rapid.SliceOfN(pieces, 0, 4).Draw(t, "value"), "")
	})
	subject := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) pkix.RelativeDistinguishedNameSET {
		set := pkix.RelativeDistinguishedNameSET{{Type: asn1.ObjectIdentifier{2, 5, 4, 3}, Value: value.Draw(t, "CN")}}
		if rapid.Bool().Draw(t, "multi") {
			set = append(set, pkix.AttributeTypeAndValue{Type: asn1.ObjectIdentifier{2, 5, 4, 10}, Value: value.Draw(t, "O")})
		}
		return set
	}), 1, 3)
	seen := map[dn.Name]pkix.RDNSequence{}
	for seed := range 3000 {
		sequence := pkix.RDNSequence(subject.Example(seed))
		der, err := asn1.Marshal(sequence)
		if err != nil {
			t.Fatal(err)
		}
		name, err := dn.FromDER(der)
		if other, clash := seen[name]; err != nil || clash && !reflect.DeepEqual(other, sequence) {
			t.Fatalf("%q gives %q, %v; so did %q", sequence, name, err, other)
		}
		seen[name] = sequence
		for _, text := range []string{name.String(), strings.ReplaceAll(sequence.String(), "\n", `\0a`)} {
			if again, err := dn.Parse(text); again != name {
				t.Fatalf("Parse(%q) = %q, %v; want %q", text, again, err, name)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	der, _ := hex.DecodeString(awkwardDER)
	f.Add(string(der))
	for _, group := range groups {
		for _, text := range group {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		name, err := dn.Parse(text)
		if err != nil {
			if name, err = dn.FromDER([]byte(text)); err != nil {
				return
			}
		}
		if again, err := dn.Parse(name.String()); again != name || name.Reversed().Reversed() != name {
			t.Fatalf("%q reads back as %q, %v", name, again, err)
		}
		if strings.ContainsFunc(name.String(), unicode.IsControl) {
			t.Fatalf("%q holds a control character", name)
		}
	})
}

func TestRareAttributesMatchByOpenSSLsNameAndByNumber(t *testing.T) {
	for name, number := range map[string]string{"INN": "1.2.643.3.131.1.1", "snils": "1.2.643.100.3", "c3": "2.5.4.98", "id-pda-gender": "1.3.6.1.5.5.7.9.3"} {
		byName, nameErr := dn.Parse("/" + name + "=7/CN=s")
		byNumber, numberErr := dn.Parse("CN=s," + number + "=#0c0137")
		if byName != byNumber || nameErr != nil || numberErr != nil {
			t.Errorf("%v (%v) is not %v (%v)", byName, nameErr, byNumber, numberErr)
		}
	}
}
