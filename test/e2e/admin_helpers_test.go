package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
)

// adminAPI calls a node, and checks each reply against the OpenAPI file.
type adminAPI struct {
	t          *testing.T
	node       *localcluster.Node
	credential localcluster.Headers
	document   *openapi3.T
	router     routers.Router
	answered   map[string]string // the latest 200 by operation id
}

func adminOf(t *testing.T, n *localcluster.Node) adminAPI {
	t.Helper()
	document, err := openapi3.NewLoader().LoadFromFile("../../admin/openapi.yaml")
	testnode.Must(t, err)
	for _, schema := range document.Components.Schemas { // so that a member that is not described fails
		schema.Value.AdditionalProperties.Has = new(false)
	}
	router, err := legacy.NewRouter(document)
	testnode.Must(t, err)
	token, err := os.ReadFile(filepath.Join(n.DataDir, "admin-token"))
	testnode.Must(t, err)
	return adminAPI{t, n, localcluster.Bearer(strings.TrimSpace(string(token))), document, router, map[string]string{}}
}

func (a adminAPI) as(credential localcluster.Headers) adminAPI {
	a.credential = credential
	return a
}

// call requires the status, and returns the body. line is a method and a path.
func (a adminAPI) call(status int, line, body string) string {
	a.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	ctx := testnode.Context(a.t)
	reply := localcluster.Do(ctx, method, "http://"+a.node.Admin+path, body, a.credential)
	if reply.Status != status {
		a.t.Fatalf("%s answers %d %s, want %d", line, reply.Status, reply.Body, status)
	}
	request := httptest.NewRequest(method, path, strings.NewReader(body))
	route, parameters, err := a.router.FindRoute(request)
	testnode.Must(a.t, err)
	asked := &openapi3filter.RequestValidationInput{
		Request: request, Route: route, PathParams: parameters,
		Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc},
	}
	if status == http.StatusOK {
		a.answered[route.Operation.OperationID] = reply.Body
		a.checkRequest(asked)
	}
	if err := openapi3filter.ValidateResponse(ctx, &openapi3filter.ResponseValidationInput{
		RequestValidationInput: asked, Status: status, Header: reply.Header, Body: io.NopCloser(strings.NewReader(reply.Body)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true},
	}); err != nil {
		a.t.Fatalf("%s: %v", line, err)
	}
	return reply.Body
}

func (a adminAPI) checkRequest(asked *openapi3filter.RequestValidationInput) {
	a.t.Helper()
	operation := asked.Route.Operation
	for name := range asked.Request.URL.Query() {
		if operation.Parameters.GetByInAndName("query", name) == nil {
			a.t.Errorf("%s has no parameter %s", operation.OperationID, name)
		}
	}
	if operation.RequestBody != nil {
		for contentType := range maps.Keys(operation.RequestBody.Value.Content) {
			asked.Request.Header.Set("Content-Type", contentType)
		}
	}
	testnode.Must(a.t, openapi3filter.ValidateRequest(a.t.Context(), asked))
}

func adminReply[Reply any](a adminAPI, line, body string) (reply Reply) {
	a.t.Helper()
	testnode.Must(a.t, json.Unmarshal([]byte(a.call(http.StatusOK, line, body)), &reply))
	return reply
}

// expiringDN is the entry of the sender CN=name, whose owner is name.
func expiringDN(name string, expiry time.Time) string {
	return fmt.Sprintf(`{"type": "CERTIFICATE_DN", "certificateDn": "CN=%s", "expiryDateEpochMs": %d, "streamMetaData": {"AccountId": %[1]q}}`,
		name, expiry.UnixMilli())
}

func fileOfEntries(entries ...string) string {
	return `{"dataFeedIdentities": [` + strings.Join(entries, ",\n") + `]}`
}
