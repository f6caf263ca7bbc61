package admin

import (
	"maps"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

func TestOpenAPIHasEachRouteWithItsAuthority(t *testing.T) {
	document, err := openapi3.NewLoader().LoadFromData([]byte(openAPI))
	if err == nil {
		err = document.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	described, served := map[string]any{}, map[string]any{}
	for path, item := range document.Paths.Map() {
		for method, operation := range item.Operations() {
			if strings.HasPrefix(path, "/api/") {
				described[method+" "+path] = operation.Extensions["x-authority"]
			}
		}
	}
	for _, r := range new(server).routes() {
		served[r.pattern] = map[authority]string{readOnly: "read", administer: "admin"}[r.needs]
	}
	if !maps.Equal(described, served) {
		t.Fatalf("openapi.yaml describes\n%v\nbut the node serves\n%v", described, served)
	}
}
