package dn

import "strings"

// kinds maps each lower-case spelling of an attribute type to the one that Name uses. It is never modified.
var kinds = indexKinds(append(numberedKinds(),
	"CN 2.5.4.3 commonName",
	"SN 2.5.4.4 surname",
	"serialNumber 2.5.4.5",
	"C 2.5.4.6 countryName",
	"L 2.5.4.7 localityName",
	"ST 2.5.4.8 S stateOrProvinceName",
	"street 2.5.4.9 streetAddress",
	"O 2.5.4.10 organizationName",
	"OU 2.5.4.11 organizationalUnitName",
	"title 2.5.4.12 T",
	"description 2.5.4.13",
	"businessCategory 2.5.4.15",
	"postalAddress 2.5.4.16",
	"postalCode 2.5.4.17",
	"postOfficeBox 2.5.4.18 POBox",
	"physicalDeliveryOfficeName 2.5.4.19",
	"telephoneNumber 2.5.4.20 Phone",
	"name 2.5.4.41",
	"GN 2.5.4.42 G givenName",
	"initials 2.5.4.43 I",
	"generationQualifier 2.5.4.44 generation",
	"x500UniqueIdentifier 2.5.4.45",
	"dnQualifier 2.5.4.46 DNQ",
	"houseIdentifier 2.5.4.51",
	"dmdName 2.5.4.54",
	"pseudonym 2.5.4.65",
	"role 2.5.4.72",
	"organizationIdentifier 2.5.4.97",
	"UID 0.9.2342.19200300.100.1.1 userId",
	"mail 0.9.2342.19200300.100.1.3 rfc822Mailbox",
	"DC 0.9.2342.19200300.100.1.25 domainComponent",
	"emailAddress 1.2.840.113549.1.9.1 E email",
	"unstructuredName 1.2.840.113549.1.9.2",
	"unstructuredAddress 1.2.840.113549.1.9.8",
	"jurisdictionL 1.3.6.1.4.1.311.60.2.1.1 jurisdictionLocalityName",
	"jurisdictionST 1.3.6.1.4.1.311.60.2.1.2 jurisdictionStateOrProvinceName",
	"jurisdictionC 1.3.6.1.4.1.311.60.2.1.3 jurisdictionCountryName",
)...)

func indexKinds(rows ...string) map[string]string {
	index := map[string]string{}
	for _, row := range rows {
		spellings := strings.Fields(row)
		for _, spelling := range spellings {
			index[strings.ToLower(spelling)] = spellings[0]
		}
	}
	return index
}

// canonicalKind returns the one spelling of an attribute type, or "" if text cannot be one. known is false for a word
// that is not in the table; such a type equals only itself.
func canonicalKind(text string) (kind string, known bool) {
	text = strings.ToLower(text)
	if number, prefixed := strings.CutPrefix(text, "oid."); prefixed && isOID(number) {
		text = number
	}
	if kind, ok := kinds[text]; ok {
		return kind, true
	}
	switch {
	case isOID(text):
		return text, true
	case text == "", text[0] < 'a', strings.Contains(text, "."), text == "subject":
		return "", false
	}
	return text, false
}

func isOID(text string) bool {
	for arc := range strings.SplitSeq(text, ".") {
		if arc == "" || strings.Trim(arc, "0123456789") != "" {
			return false
		}
	}
	return strings.Contains(text, ".")
}

// label is the "CN=" that starts an attribute.
type label struct {
	kind   string
	known  bool
	spaced bool // there is a space before the equals sign
}

// cutLabel reads the label that text starts with, after any spaces.
func cutLabel(text string) (l label, rest string, ok bool) {
	text = strings.TrimLeft(text, " ")
	end := 0
	for end < len(text) && isKindByte(text[end]) {
		end++
	}
	rest, ok = strings.CutPrefix(strings.TrimLeft(text[end:], " "), "=")
	if !ok {
		return label{}, "", false
	}
	l.kind, l.known = canonicalKind(text[:end])
	l.spaced = text[end] == ' '
	return l, rest, l.kind != ""
}

func isKindByte(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '.' || c == '-'
}
