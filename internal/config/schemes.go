package config

import (
	"errors"
	"fmt"
	"io"
	"strings"
)

// Schemes holds the sections of the other ways to authenticate.
type Schemes struct{}

// Authorization is the part of the receive section that decides what a sender may do.
type Authorization struct {
	Authorizer string `yaml:"authorizer" help:"none, or authority to deny whatever authority.json does not grant."`
}

// Enforced reports whether the permission files apply.
func (a Authorization) Enforced() bool { return strings.EqualFold(a.Authorizer, "authority") }

func defaultSchemes() Schemes { return Schemes{} }

func defaultAuthorization() Authorization { return Authorization{Authorizer: "none"} }

func (c Config) validateSchemes() error {
	if a := c.Receive.Authorization; !a.Enforced() && !strings.EqualFold(a.Authorizer, "none") {
		return errors.New("receive.authorizer must be none or authority")
	}
	return nil
}

// digestSchemes adds the settings that should be the same on every node.
func (c Config) digestSchemes(w io.Writer) { fmt.Fprintln(w, c.Receive.Authorization.Enforced()) }
