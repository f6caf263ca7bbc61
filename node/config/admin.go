package config

import (
	"errors"

	"feedgate/internal/units"
)

// Admin is the admin section.
type Admin struct {
	TLSCert                 string         `yaml:"tlsCert" help:"PEM certificate chain; with tlsKey it turns HTTPS on for the admin listener. Reloaded when it changes."`
	TLSKey                  string         `yaml:"tlsKey" help:"PEM private key of admin.tlsCert. Reloaded when it changes."`
	RemoveExpiredFilesAfter units.Duration `yaml:"removeExpiredFilesAfter" help:"Delete a file everywhere once all its entries have been expired this long. 0 keeps files. The leader's setting counts."`
}

func defaultAdmin() Admin { return Admin{} }

func (c Config) validateAdmin() error {
	if (c.Admin.TLSCert == "") != (c.Admin.TLSKey == "") {
		return errors.New("admin.tlsCert and admin.tlsKey go together: set both for HTTPS, or neither")
	}
	return nil
}
