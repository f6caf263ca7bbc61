package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"feedgate/admin"
	"feedgate/admin/termtext"
	"feedgate/cmd/feedgate/internal/show"
	"feedgate/internal/durable"
	"feedgate/internal/units"
	"feedgate/node/config"
	"feedgate/store/dirsync"
	"feedgate/store/identity/issue"
)

// issueFlags are common to the commands that make an identity file.
type issueFlags struct {
	Owner string   `required:"" help:"The account that the identity belongs to."`
	Meta  []string `sep:"none" placeholder:"K=V" help:"A meta entry to set on all that it sends. May be repeated."`
	identitiesFlag
	changeFlags
}

const issueHelp = "With --wait, or a flag that finds a node such as --admin-url or --data-dir, the file is given to that node. " +
	"Otherwise it is written into the identities directory.\n\n"

// throughNode lets variables alone decide only if no directory is named, since a node's own environment has both kinds.
func (f issueFlags) throughNode(line *kong.Context) bool {
	given := slices.ContainsFunc(line.Path, func(p *kong.Path) bool {
		return p.Flag != nil && !p.Resolved && slices.Contains([]string{"admin-url", "admin-ca", "admin-token", "admin-user", "secret-file", "data-dir"}, p.Flag.Name)
	})
	return given || f.Wait || f.AdminURL+f.AdminToken+f.AdminUser != "" && f.IdentitiesDir+f.Config == ""
}

type creation func(issue.Options) (issue.Identity, error)

// issue makes an identity that lasts for life, or has no set expiry if that is 0, and puts its file in place.
func (f issueFlags) issue(ctx context.Context, t terminal, line *kong.Context, life units.Duration, create creation) error {
	load := f.load
	if !f.throughNode(line) {
		load = f.dataFlags.load // a misspelt setting could be the directory's
	}
	c, err := load()
	if err != nil {
		return err
	}
	options := issue.Options{Owner: f.Owner, OwnerMetaKey: c.Identity().OwnerMetaKey, Meta: f.Meta}
	if life > 0 {
		options.Expiry = time.Now().Add(life.Std())
	}
	var issued admin.Issued
	if f.throughNode(line) {
		issued, err = f.put(ctx, t, options, create)
	} else {
		override(&c.Receive.DataFeedIdentitiesDir, config.Home(f.IdentitiesDir))
		issued, err = writeIdentity(t, c.Receive.DataFeedIdentitiesDir, options, create)
	}
	if err != nil {
		return err
	}
	fmt.Fprintf(t.Err, "Its id is %s, and it expires at %s.\n", issued.ID, issued.Expiry.UTC().Format(time.RFC3339))
	if issued.Key != "" {
		fmt.Fprintln(t.Err, "The key is shown only this once.")
	}
	if f.JSON {
		return termtext.JSON(t.Out, issued)
	}
	_, err = io.WriteString(t.Out, cmp.Or(issued.Key, issued.DN)+"\n")
	return err
}

// put makes the identity here, so that a key never crosses the network.
func (f issueFlags) put(ctx context.Context, t terminal, o issue.Options, create creation) (admin.Issued, error) {
	caller, err := ask[admin.Caller](ctx, f.adminFlags, replyWait, http.MethodGet, "/api/whoami", nil)
	if err != nil {
		return admin.Issued{}, err
	}
	o.OwnerMetaKey = cmp.Or(caller.OwnerMetaKey, o.OwnerMetaKey) // the first release does not say
	made, err := create(o)
	if err != nil {
		return admin.Issued{}, err
	}
	issued := admin.IssuedFrom(made)
	change, err := f.changeFile(ctx, http.MethodPut, made.FileName, made.Data, "")
	if err != nil {
		return issued, fmt.Errorf("nothing was issued; if the file appears later, delete it: %w", err)
	} else if len(change.Revoked) > 0 {
		return issued, fmt.Errorf("%s is committed, but that DN is revoked for this owner; `feedgate dn revoke --undo %s` ends that", made.FileName, issued.ID)
	}
	show.FileChange(t.Err, change)
	issued.Nodes = append(issued.Nodes, change.Nodes...)
	return issued, nil
}

func writeIdentity(t terminal, dir string, o issue.Options, create creation) (admin.Issued, error) {
	made, err := create(o)
	if err == nil {
		dir, err = filepath.Abs(dir)
	}
	if err == nil {
		err = durable.MkdirAll(dir, 0o700)
	}
	if err == nil {
		err = durable.WriteFileForOwner(filepath.Join(dir, made.FileName), made.Data)
	}
	if err != nil {
		return admin.Issued{}, err
	}
	if termtext.Linef(t.Err, "Wrote %s.", filepath.Join(dir, made.FileName)); !dirsync.IsKnown(dir) {
		termtext.Linef(t.Err, "Warning: no node uses %s, so no node accepts this identity until one is started on that directory. "+
			"For a running node, give --admin-url, --data-dir or --identities-dir.", dir)
	}
	return admin.IssuedFrom(made), nil
}

type keyCommands struct {
	New    keyNewCommand    `cmd:"" help:"Make a key and its identity file, and print the key once."`
	Revoke keyRevokeCommand `cmd:"" help:"Revoke one key on every node, whichever files list it."`
}

type keyNewCommand struct {
	Expires       units.Duration `default:"26h" help:"How long the key lasts, such as 26h or 90d."`
	Algorithm     string         `default:"argon2" help:"argon2 or bcrypt."`
	NoAlgorithmID bool           `name:"no-algorithm-id" help:"Leave out the 000_ or 001_, as Stroom has since 7.9."`
	issueFlags
}

func (keyNewCommand) Help() string {
	return issueHelp + examples(
		"KEY=$(feedgate key new --owner 1000 --expires 90d --meta System=billing)",
		"feedgate key new --owner 1000 --config /etc/feedgate/feedgate.yml --wait --json",
	)
}

func (k keyNewCommand) Run(ctx context.Context, t terminal, line *kong.Context) error {
	return k.issue(ctx, t, line, k.Expires, func(o issue.Options) (issue.Identity, error) {
		return issue.Key(issue.KeyOptions{Options: o, Algorithm: k.Algorithm, NoAlgorithmID: k.NoAlgorithmID})
	})
}

type dnCommands struct {
	Add    dnAddCommand    `cmd:"" help:"Make an identity file for a certificate's subject."`
	Revoke dnRevokeCommand `cmd:"" help:"Revoke one certificate identity on every node, whichever files list it."`
}

type dnAddCommand struct {
	Subject string         `arg:"" name:"dn-or-file" help:"A DN in any spelling, or a certificate file: PEM, DER, or a store whose password is in FEEDGATE_STORE_PASSWORD."`
	Expires units.Duration `placeholder:"365d" help:"How long the identity lasts (default as long as the certificate, or 365d for a DN)."`
	issueFlags
}

func (dnAddCommand) Help() string {
	return issueHelp + examples("feedgate dn add --owner 2002 'CN=Sender,O=Acme,C=UK'", "feedgate dn add --owner 2002 sender.pem --wait")
}

// isCertificateFile tells a file's name from a DN.
func isCertificateFile(subject string) bool {
	_, err := os.Stat(subject)
	return err == nil || !strings.Contains(subject, "=")
}

func (d dnAddCommand) Run(ctx context.Context, t terminal, line *kong.Context) error {
	create, life := issue.DN, cmp.Or(d.Expires, admin.UsualDNLife)
	if isCertificateFile(d.Subject) {
		create, life = issue.Certificate, d.Expires
	}
	return d.issue(ctx, t, line, life, func(o issue.Options) (issue.Identity, error) {
		o.StorePassword = d.StorePassword
		return create(d.Subject, o)
	})
}
