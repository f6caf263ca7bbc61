package certheader

import (
	"encoding/base64"
	"errors"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"feedgate/internal/tlsfile"
	"feedgate/store/identity/dn"
)

// parseWhole reads the first certificate of a header: PEM that is folded or URL-encoded, bare Base64 as Traefik,
// HAProxy and Caddy give it, the same between colons as in RFC 9440, or Envoy's list with a Cert field.
func parseWhole(text string) (*Certificate, error) {
	if isFieldList(text) {
		return parseFields(text)
	}
	if plain, err := url.PathUnescape(text); err == nil {
		text = plain
	}
	if _, rest, armoured := strings.Cut(text, "CERTIFICATE-----"); armoured {
		text, _, _ = strings.Cut(rest, "-----END")
	}
	text, _, _ = strings.Cut(text, ",")
	der, _ := base64.StdEncoding.DecodeString(strings.Trim(strings.Join(strings.Fields(text), ""), ":"))
	subject, notAfter, ok := tlsfile.Subject(der)
	if !ok {
		return nil, errors.New("expected a certificate as PEM or Base64")
	}
	name, err := dn.FromDER(subject)
	return &Certificate{name.String(), name, notAfter}, err
}

// traefikStart begins Traefik's list of fields, which is URL-encoded as a whole.
const traefikStart = "Subject%3D"

// isFieldList tells Envoy's and Traefik's lists from a DN, which begins with none of their names.
func isFieldList(text string) bool {
	name, _, _ := strings.Cut(text, "=")
	return name == "By" || name == "Hash" || name == "Cert" || name == "Chain" || strings.HasPrefix(text, `Subject="`) || strings.HasPrefix(text, traefikStart)
}

// field matches one field of a list, and what ends it.
var field = regexp.MustCompile(`^(\w+)=(?:"((?:[^"\\]|\\.)*)"|([^";,]*))([;,]|$)`)

// firstElement returns the fields of the first certificate in a list, and whether another follows.
func firstElement(text string) (fields map[string]string, more bool, err error) {
	fields = map[string]string{}
	for text != "" {
		found := field.FindStringSubmatch(text)
		if found == nil {
			return nil, false, errors.New(`expected fields such as Hash=...;Subject="..."`)
		}
		// Envoy writes the alternative names last, and a certificate's holder may have chosen their text.
		_, again := fields[found[1]]
		if (found[1] == "Subject" || found[1] == "Cert") && (again || fields["URI"]+fields["DNS"] != "") {
			return nil, false, errors.New("a field is repeated, or follows an alternative name")
		}
		if fields[found[1]], text = found[2]+found[3], text[len(found[0]):]; found[4] == "," {
			return fields, true, nil
		}
	}
	return fields, false, nil
}

func parseFields(text string) (*Certificate, error) {
	if strings.HasPrefix(text, traefikStart) {
		return parseTraefik(text)
	}
	switch fields, more, err := firstElement(text); {
	case err != nil:
		return nil, err
	case more: // the earlier ones may be the client's own words
		return nil, errors.New("it lists several certificates; set Envoy's forward_client_cert_details to SANITIZE_SET")
	case fields["Cert"] != "" && !isFieldList(fields["Cert"]):
		return parseWhole(fields["Cert"])
	case fields["Subject"] == "":
		return nil, errors.New("it has no Subject; set Envoy's set_current_client_cert_details to {subject: true}")
	default:
		return parseSubject(fields["Subject"])
	}
}

// parseTraefik reads a list whose first element is the client's. Its subject has the most general part first, and
// SN for serialNumber.
func parseTraefik(text string) (*Certificate, error) {
	plain, _ := url.QueryUnescape(text)
	fields, _, err := firstElement(plain)
	if err != nil {
		return nil, err
	}
	name, err := dn.Parse(strings.ReplaceAll(","+fields["Subject"], ",SN=", ",serialNumber=")[1:])
	c := &Certificate{DN: name.Reversed().String(), Name: name.Reversed()}
	if seconds, err := strconv.ParseInt(fields["NA"], 10, 64); err == nil {
		c.NotAfter = time.Unix(seconds, 0)
	}
	return c, err
}
