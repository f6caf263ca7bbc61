package config

import (
	"errors"
	"time"

	"feedgate/internal/units"
)

// Admin is the admin section.
type Admin struct {
	TLSCert                 string         `yaml:"tlsCert" path:"file" help:"The certificate chain that turns HTTPS on for the admin listener: PEM, JKS or PKCS #12. It is read again when it changes."`
	TLSKey                  string         `yaml:"tlsKey" path:"file" help:"The PEM key of admin.tlsCert, if it is in a file of its own."`
	TLSKeyPassword          string         `yaml:"tlsKeyPassword" secret:"true" help:"The password of a store in admin.tlsCert, which must hold one key."`
	RemoveExpiredFilesAfter units.Duration `yaml:"removeExpiredFilesAfter" default:"never removed" help:"Delete a file everywhere once all its entries have been expired this long. The leader's setting counts."`
	QuietFeedsAfter         units.Duration `yaml:"quietFeedsAfter" help:"Report a feed that has been silent for this much longer than is usual for it. 0 reports none."`
}

func defaultAdmin() Admin { return Admin{QuietFeedsAfter: units.Duration(time.Hour)} }

func (c Config) validateAdmin() error {
	if c.Admin.TLSCert == "" && c.Admin.TLSKey != "" {
		return errors.New("admin.tlsKey needs its certificate in admin.tlsCert")
	}
	return nil
}
