package stroomkey

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

// Request asks about a key.
type Request struct {
	Key   string      `json:"apiKey"`
	Needs Permissions `json:"requiredAppPermissions"`
}

// Permissions are what a key's owner must have. The zero value asks for nothing.
type Permissions struct {
	Names []string
	All   bool // one of them is not enough
}

func (p Permissions) String() string {
	if len(p.Names) == 0 {
		return ""
	}
	return fmt.Sprintf("%q %t", slices.Sorted(slices.Values(p.Names)), p.All && len(p.Names) > 1)
}

type permissionsJSON struct {
	Type     string   `json:"type"`
	Operator string   `json:"operator,omitempty"`
	Name     string   `json:"appPermission,omitempty"`
	Names    []string `json:"appPermissions,omitempty"`
}

// MarshalJSON writes one of Stroom's three forms.
func (p Permissions) MarshalJSON() ([]byte, error) {
	switch {
	case len(p.Names) == 0:
		return json.Marshal(permissionsJSON{Type: "empty", Operator: "EMPTY"})
	case len(p.Names) == 1:
		return json.Marshal(permissionsJSON{Type: "single", Name: p.Names[0]})
	case p.All:
		return json.Marshal(permissionsJSON{Type: "multiple", Operator: "ALL_OF", Names: p.Names})
	}
	return json.Marshal(permissionsJSON{Type: "multiple", Operator: "ONE_OF", Names: p.Names})
}

// UnmarshalJSON refuses a form that it does not know, which it could only take for less than was asked.
func (p *Permissions) UnmarshalJSON(data []byte) error {
	form := permissionsJSON{Type: "empty"}
	switch err := json.Unmarshal(data, &form); {
	case err != nil:
		return err
	case form.Type == "empty" && form.Name == "" && len(form.Names) == 0:
		*p = Permissions{}
	case form.Type == "single" && form.Name != "":
		*p = Permissions{Names: []string{form.Name}}
	case form.Type == "multiple" && len(form.Names) > 0 && (form.Operator == "ONE_OF" || form.Operator == "ALL_OF"):
		*p = Permissions{Names: form.Names, All: form.Operator == "ALL_OF"}
	default:
		return errors.New("requiredAppPermissions must be of the type empty, single, or multiple with ONE_OF or ALL_OF")
	}
	return nil
}
