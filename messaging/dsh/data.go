package dsh

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"feedgate/auth/jsonreply"
	"feedgate/messaging/memory"
	"feedgate/messaging/topics"
)

const (
	singlePath   = "/data/v0/single"
	httpProtocol = "DSH_HTTP"

	typeText, typeBinary, typeJSON, typeBase64 = "text/plain", "application/octet-stream", "application/json", "base64"
	typeForm                                   = "application/x-www-form-urlencoded" // what curl sends unless told

	maxFilters     = 100
	maxValues      = 10_000
	maxValuesBytes = 8 << 20
)

func (s *Service) admitHTTP(r *http.Request) (*Device, error) {
	device, err := s.Admit(r.Context(), bearer(r), httpProtocol, s.o.Client(r))
	if err != nil {
		return nil, err
	} else if err := s.o.Memory.Admit(r, device.Account()); err != nil {
		return nil, jsonreply.Refuse(http.StatusServiceUnavailable, "%v", err)
	}
	return device, nil
}

func (s *Service) serveSingle(w http.ResponseWriter, r *http.Request) error {
	if !slices.Contains([]string{http.MethodGet, http.MethodPost, http.MethodDelete}, r.Method) {
		w.Header().Set("Allow", "GET, POST, DELETE")
		return jsonreply.Refuse(http.StatusMethodNotAllowed, "use GET, POST or DELETE")
	}
	device, err := s.admitHTTP(r)
	if err != nil {
		return err
	}
	name, key, err := topics.ParsePath(strings.TrimPrefix(r.URL.Path, singlePath))
	switch {
	case err != nil:
		return jsonreply.Refuse(http.StatusNotFound, "%v", err)
	case r.Method == http.MethodPost:
		return s.publish(r, device, name, key)
	case r.Method == http.MethodDelete:
		return device.Forget(r.Context(), name, key)
	}
	return s.read(w, r, device, name, key)
}

func (s *Service) publish(r *http.Request, device *Device, name topics.Name, key topics.Key) error {
	query := r.URL.Query()
	retain, err := strconv.ParseBool(cmp.Or(query.Get("retained"), "true"))
	if qos := cmp.Or(query.Get("qos"), "1"); err != nil || qos != "0" && qos != "1" {
		return invalid("qos must be 0 or 1, and retained true or false")
	}
	hold := s.o.Memory.Hold(device.Account())
	defer hold.Release()
	data, err := readPayload(r, hold, s.MaxPayload())
	if err != nil {
		return err
	}
	return device.Publish(r.Context(), name, key, data, retain)
}

func readPayload(r *http.Request, hold *memory.Hold, limit int) ([]byte, error) {
	contentType, room := mediaType(r.Header.Get("Content-Type")), limit
	if encoding := r.Header.Get("Content-Encoding"); encoding != "" && encoding != "identity" ||
		!slices.Contains([]string{"", typeText, typeBinary, typeBase64, typeForm}, contentType) {
		return nil, jsonreply.Refuse(http.StatusUnsupportedMediaType,
			"Content-Type must be text/plain, application/octet-stream or base64, with no Content-Encoding")
	}
	if contentType == typeBase64 {
		room = 2*limit + 8 // with line breaks
	}
	data, err := hold.ReadAll(r.Context(), io.LimitReader(r.Body, int64(room)+1))
	switch {
	case memory.IsRefusal(err):
		return nil, err
	case err != nil:
		return nil, invalid("the body was cut off")
	case len(data) > room:
		return nil, tooLarge(limit)
	case contentType == typeBase64:
		if data, err = base64.StdEncoding.AppendDecode(nil, data); err != nil {
			return nil, invalid("the body is not base64")
		}
	}
	return data, nil
}

func (s *Service) read(w http.ResponseWriter, r *http.Request, device *Device, name topics.Name, key topics.Key) error {
	if err := device.MaySubscribe(name, topics.Filter(key)); err != nil {
		return err
	}
	contentType := accepted(r.Header.Get("Accept"))
	if contentType == "" {
		return jsonreply.Refuse(http.StatusNotAcceptable, "Accept must be text/plain, application/json, application/octet-stream or base64")
	}
	for m, err := range s.o.Engine.Retained(r.Context(), name, topics.Filter(key)) {
		if err != nil {
			return err
		}
		if contentType == typeBase64 {
			m.Data = base64.StdEncoding.AppendEncode(nil, m.Data)
		}
		reply(w, contentType, m.Data)
		return nil
	}
	return jsonreply.Refuse(http.StatusNotFound, "no value is retained for this topic")
}

// accepted returns the first type in an Accept header that a value can be sent as, or "".
func accepted(header string) string {
	for offer := range strings.SplitSeq(header, ",") {
		switch offer = mediaType(offer); offer {
		case typeText, typeBinary, typeJSON, typeBase64:
			return offer
		case "text/*":
			return typeText
		case "", "*/*", "application/*":
			return typeBinary
		}
	}
	return ""
}

func mediaType(header string) string {
	name, _, _ := strings.Cut(header, ";")
	return strings.ToLower(strings.TrimSpace(name))
}

type multiRequest struct {
	ContentType string   `json:"content-type"`
	Filters     []string `json:"topic-filters"`
}

type value struct {
	Topic   string `json:"topic"`
	Payload string `json:"payload"`
}

type selection struct {
	name   topics.Name
	filter topics.Filter
}

// serveMulti answers whole or not at all: a part would look like the absence of the rest.
func (s *Service) serveMulti(w http.ResponseWriter, r *http.Request) error {
	if err := jsonreply.Admit(w, r, http.MethodPost); err != nil {
		return err
	}
	device, err := s.admitHTTP(r)
	if err != nil {
		return err
	}
	var request multiRequest
	if err := readJSON(r, &request); err != nil {
		return err
	}
	contentType := cmp.Or(mediaType(request.ContentType), typeText)
	if contentType != typeText && contentType != typeBase64 || request.Filters == nil || len(request.Filters) > maxFilters {
		return invalid("content-type must be text/plain or base64, and topic-filters a list of at most %d", maxFilters)
	}
	selections := make([]selection, len(request.Filters))
	for i, text := range request.Filters {
		name, filter, err := topics.ParseFilter(text)
		if err == nil {
			err = device.MaySubscribe(name, filter)
		}
		if err != nil {
			return err
		}
		selections[i] = selection{name, filter}
	}
	hold := s.o.Memory.Hold(device.Account())
	defer hold.Release()
	values, err := s.collect(r, hold, selections, contentType)
	if err != nil {
		return err
	}
	body, err := json.Marshal(values)
	if err == nil {
		reply(w, typeJSON, body)
	}
	return err
}

func (s *Service) collect(r *http.Request, hold *memory.Hold, selections []selection, contentType string) ([]value, error) {
	values, seen, count, size := []value{}, map[string]bool{}, 0, 0
	for _, selected := range selections {
		for m, err := range s.o.Engine.Retained(r.Context(), selected.name, selected.filter) {
			v := value{selected.name.Path(m.Key), string(m.Data)}
			count, size = count+1, size+len(v.Topic)+len(v.Payload)
			switch {
			case err != nil:
				return nil, err
			case count > maxValues || size > maxValuesBytes:
				return nil, invalid("the filters match more than %d values or %d MiB; narrow them", maxValues, maxValuesBytes>>20)
			case seen[v.Topic]:
				continue
			case contentType == typeBase64:
				v.Payload = base64.StdEncoding.EncodeToString(m.Data)
			case !utf8.Valid(m.Data):
				return nil, invalid("the value of %.200q is not text; ask for content-type base64", v.Topic)
			}
			if err := hold.Take(r.Context(), 2*(len(v.Topic)+len(v.Payload))); err != nil { // with its copy in the reply
				return nil, err
			}
			seen[v.Topic], values = true, append(values, v)
		}
	}
	return values, nil
}
