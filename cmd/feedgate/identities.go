package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"feedgate/cmd/feedgate/internal/check"
	"feedgate/internal/durable"
	"feedgate/internal/units"
	"feedgate/node/config"
	"feedgate/store/identity/issue"
)

// issueFlags are common to the commands that write an identity file.
type issueFlags struct {
	Owner string   `required:"" help:"The account that the identity belongs to."`
	Meta  []string `sep:"none" placeholder:"K=V" help:"A meta entry to set on all that it sends. May be repeated."`
	configFlag
	identitiesFlag
}

// write makes an identity that lasts for life, or has no set expiry if that is 0, and saves its file.
func (f issueFlags) write(t terminal, life units.Duration, create func(issue.Options) (issue.Identity, error)) (issue.Identity, error) {
	c, err := config.LoadPlaces(f.Config)
	if err != nil {
		return issue.Identity{}, err
	}
	options := issue.Options{Owner: f.Owner, OwnerMetaKey: c.Identity().OwnerMetaKey, Meta: f.Meta}
	if life > 0 {
		options.Expiry = time.Now().Add(life.Std())
	}
	made, err := create(options)
	if err != nil {
		return made, err
	}
	override(&c.Receive.DataFeedIdentitiesDir, f.IdentitiesDir)
	path := filepath.Join(c.Receive.DataFeedIdentitiesDir, made.FileName)
	if err := durable.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return made, err
	}
	if err := durable.WriteFileForOwner(path, made.Data); err != nil {
		return made, err
	}
	fmt.Fprintf(t.Err, "Wrote %s. It expires at %s; delete the file to revoke it.\n", path, made.Expiry.UTC().Format(time.RFC3339))
	return made, nil
}

type keyCommands struct {
	New keyNewCommand `cmd:"" help:"Write an identity file for a new key, and print the key once."`
}

type keyNewCommand struct {
	issueFlags
	Expires       units.Duration `default:"26h" help:"How long the key lasts, such as 26h or 90d."`
	Algorithm     string         `default:"argon2" help:"argon2 or bcrypt."`
	NoAlgorithmID bool           `name:"no-algorithm-id" help:"Leave out the 000_ or 001_, as Stroom has since 7.9."`
}

func (k keyNewCommand) Help() string {
	return "Example:\n\n\tKEY=$(feedgate key new --owner 1000 --expires 90d --meta System=billing)"
}

func (k keyNewCommand) Run(t terminal) error {
	made, err := k.write(t, k.Expires, func(o issue.Options) (issue.Identity, error) {
		return issue.Key(issue.KeyOptions{Options: o, Algorithm: k.Algorithm, NoAlgorithmID: k.NoAlgorithmID})
	})
	if err != nil {
		return err
	}
	fmt.Fprintln(t.Err, "The key is shown only this once:")
	_, err = fmt.Fprintln(t.Out, made.Key)
	return err
}

type dnCommands struct {
	Add dnAddCommand `cmd:"" help:"Write an identity file for a certificate's subject."`
}

type dnAddCommand struct {
	Subject string `arg:"" name:"dn-or-file" help:"A DN in any spelling, or a certificate file: PEM, DER, or a store whose password is in FEEDGATE_STORE_PASSWORD."`
	storePasswordFlag
	issueFlags
	Expires units.Duration `placeholder:"365d" help:"How long the identity lasts (default as long as the certificate, or 365d for a DN)."`
}

func (d dnAddCommand) Help() string {
	return "Examples:\n\n\tfeedgate dn add --owner 2002 'CN=Sender,O=Acme,C=UK'\n\tfeedgate dn add --owner 2002 sender.pem"
}

func (d dnAddCommand) Run(t terminal) error {
	create, life := issue.DN, cmp.Or(d.Expires, units.Duration(365*24*time.Hour))
	if _, err := os.Stat(d.Subject); err == nil || !strings.Contains(d.Subject, "=") {
		create, life = issue.Certificate, d.Expires
	}
	made, err := d.write(t, life, func(o issue.Options) (issue.Identity, error) {
		o.StorePassword = d.StorePassword
		return create(d.Subject, o)
	})
	if err == nil {
		_, err = fmt.Fprintln(t.Out, made.DN)
	}
	return err
}

type checkCommand struct {
	Files []string `arg:"" name:"file" help:"Identity files, or settings files (.yml, .yaml)."`
	configFlag
}

func (c checkCommand) Run(t terminal) error {
	settings, err := config.LoadPlaces(c.Config)
	if err != nil {
		return err
	}
	return check.Files(t.Out, c.Files, settings)
}
