package teststroom

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"feedgate/internal/downstream"
	"feedgate/internal/units"
	"feedgate/test/testutil"
)

// API stands in for the calls that Stroom answers a proxy. It refuses a field that Stroom does not have.
type API struct {
	URL *url.URL

	mu     sync.Mutex
	state  State
	calls  map[string][]string // bodies, by path
	resume chan struct{}       // not nil while it hangs
}

// State is what an API answers from.
type State struct {
	Feeds map[string]string   // Receive, Drop or Reject; any other feed is not defined
	Rules string              // the document, or "" for a 500
	Keys  map[string][]string // by API key: its owner, and then the owner's permissions
	Fails int                 // if set, the status of every answer
}

// ProxyKey is the only credential that an API takes from its caller.
const ProxyKey = "the-proxys-own-key"

// Key returns a well-formed API key, a different one for each letter.
func Key(letter rune) string {
	random := strings.Repeat(string(letter), 128)
	sum := sha256.Sum256([]byte(random))
	return fmt.Sprintf("sak_%x_%s", sum[:5], random)
}

// StartAPI returns one that runs until the test ends.
func StartAPI(t testing.TB, state State) *API {
	a := &API{state: state, calls: map[string][]string{}}
	server := httptest.NewServer(a)
	t.Cleanup(func() {
		a.Hang(false)
		server.Close()
	})
	a.URL, _ = url.Parse(server.URL)
	return a
}

// Settings returns a downstreamHost section, to which more can be added, indented.
func (a *API) Settings() string {
	return fmt.Sprintf("downstreamHost:\n  scheme: http\n  hostname: %s\n  port: %s\n  apiKey: %s\n", a.URL.Hostname(), a.URL.Port(), ProxyKey)
}

// Change alters what it answers.
func (a *API) Change(change func(*State)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	change(&a.state)
}

// Hang has it take calls and not answer them, or answer again.
func (a *API) Hang(hang bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if hang && a.resume == nil {
		a.resume = make(chan struct{})
	} else if !hang && a.resume != nil {
		close(a.resume)
		a.resume = nil
	}
}

// Calls returns the bodies that a path has been sent.
func (a *API) Calls(path string) []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.calls[path])
}

func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	a.mu.Lock()
	a.calls[r.URL.Path] = append(a.calls[r.URL.Path], string(body))
	resume := a.resume
	a.mu.Unlock()
	if resume != nil {
		<-resume
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	status, answer := a.answer(r, string(body))
	w.WriteHeader(status)
	_, _ = io.WriteString(w, answer)
}

func (a *API) answer(r *http.Request, body string) (status int, answer string) {
	question := json.NewDecoder(strings.NewReader(body))
	question.DisallowUnknownFields()
	switch call := r.Method + " " + r.URL.Path; {
	case a.state.Fails != 0:
		return a.state.Fails, ""
	case r.Header.Get("Authorization") != "Bearer "+ProxyKey:
		return http.StatusUnauthorized, ""
	case call == "POST /api/feedStatus/v1/getFeedStatus":
		var q struct{ FeedName, SenderDn string }
		return a.feedStatus(question.Decode(&q), &q.FeedName)
	case call == "POST /api/feedStatus/v2/getFeedStatus":
		var q struct {
			FeedName     string
			UserDesc     struct{ SubjectID, DisplayName string }
			AttributeMap map[string]string
		}
		return a.feedStatus(question.Decode(&q), &q.FeedName)
	case call == "GET /api/ruleset/v2/fetchHashedRules" && a.state.Rules != "":
		return http.StatusOK, a.state.Rules
	case call == "POST /api/apikey/v2/verifyApiKey":
		return a.verify(question)
	}
	return http.StatusInternalServerError, ""
}

func (a *API) feedStatus(unread error, feed *string) (int, string) {
	switch status := a.state.Feeds[*feed]; {
	case unread != nil:
		return http.StatusBadRequest, unread.Error()
	case status == "":
		return http.StatusOK, `{"status":"Reject","message":"Feed is not defined","stroomStatusCode":"FEED_IS_NOT_DEFINED"}`
	case status == "Reject":
		return http.StatusOK, `{"status":"Reject","message":"Not receiving","stroomStatusCode":"FEED_IS_NOT_SET_TO_RECEIVE_DATA"}`
	default:
		return http.StatusOK, fmt.Sprintf(`{"status":%q}`, status)
	}
}

func (a *API) verify(question *json.Decoder) (int, string) {
	var q struct {
		APIKey                 string
		RequiredAppPermissions struct {
			Type, Operator, AppPermission string
			AppPermissions                []string
		}
	}
	if err := question.Decode(&q); err != nil {
		return http.StatusBadRequest, err.Error()
	}
	owner, needs := a.state.Keys[q.APIKey], q.RequiredAppPermissions
	if owner == nil {
		return http.StatusNoContent, ""
	}
	has := func(name string) bool { return slices.Contains(owner[1:], name) }
	lacks := func(name string) bool { return !has(name) }
	if needs.Type == "single" && lacks(needs.AppPermission) || needs.Operator == "ONE_OF" && !slices.ContainsFunc(needs.AppPermissions, has) ||
		needs.Operator == "ALL_OF" && slices.ContainsFunc(needs.AppPermissions, lacks) {
		return http.StatusNoContent, ""
	}
	return http.StatusOK, fmt.Sprintf(`{"subjectId":%q,"displayName":%q}`, owner[0], "Name of "+owner[0])
}

// Client returns a client of this API, as a node with these settings would have. change may be nil.
func (a *API) Client(t testing.TB, change func(*downstream.Config)) *downstream.Client {
	c := downstream.DefaultConfig()
	port, _ := strconv.Atoi(a.URL.Port())
	c.Scheme, c.Hostname, c.Port, c.APIKey = "http", a.URL.Hostname(), uint16(port), ProxyKey
	c.Timeout, c.SenderWait = units.Duration(testutil.Patience), units.Duration(testutil.Patience)
	if change != nil {
		change(&c)
	}
	logger, _ := testutil.NewLogger(t)
	client, err := downstream.NewClient(c, nil, logger)
	if err != nil {
		t.Fatal(err)
	}
	return client
}
