package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"

	"feedgate/admin"
	"feedgate/cmd/feedgate/internal/show"
	"feedgate/store/identity"
	"feedgate/store/identity/issue"
)

const revokeHelp = "The cluster keeps a record of it, so a file that lists the identity again does not bring it back. " +
	"The command returns once every live node has the change.\n\n"

type revokeFlags struct {
	Undo bool `help:"End the revocation, so that the files decide again."`
	Wait bool `hidden:""` // it always waits, and scripts give this to every other change
	viewFlags
}

func (f revokeFlags) revoke(ctx context.Context, t terminal, choice admin.CredentialChoice) error {
	path := "/api/revocations"
	if f.Undo {
		path += "/undo"
	}
	change, err := ask[admin.RevocationChange](ctx, f.adminFlags, commitWait, http.MethodPost, path, choice)
	if err != nil {
		return err
	}
	return present(t, f.jsonFlag, change, func(w io.Writer, c admin.RevocationChange) { show.RevocationChange(w, c, f.Undo) })
}

type keyRevokeCommand struct {
	ID    string `arg:"" help:"An id from feedgate identities, or - to read the key itself from standard input."`
	Owner string `help:"The key's owner, which helps to find a key that feedgate did not make."`
	revokeFlags
}

func (keyRevokeCommand) Help() string {
	return revokeHelp + examples("feedgate key revoke 3f2a9c41d07b", "feedgate key revoke - < leaked.txt", "feedgate key revoke --undo 3f2a9c41d07b")
}

func (k keyRevokeCommand) Run(ctx context.Context, t terminal) error {
	if k.ID != "-" && !identity.IsID(k.ID) {
		return errors.New("give an id from `feedgate identities`, or - with the key on standard input")
	} else if k.ID != "-" {
		return k.revoke(ctx, t, admin.CredentialChoice{ID: k.ID, Owner: k.Owner})
	}
	key, err := readSecret(t, "-")
	if err != nil {
		return err
	}
	return k.revoke(ctx, t, admin.CredentialChoice{Key: strings.TrimSpace(key), Owner: k.Owner})
}

type dnRevokeCommand struct {
	Subject string `arg:"" name:"id-dn-or-file" help:"An id from feedgate identities, a DN in any spelling, or a certificate file."`
	Owner   string `help:"Only this owner's identity, of a DN that has several."`
	revokeFlags
}

func (dnRevokeCommand) Help() string {
	return revokeHelp + examples("feedgate dn revoke 'CN=Sender,O=Acme,C=UK'", "feedgate dn revoke sender.pem --owner 2002", "feedgate dn revoke --undo 3f2a9c41d07b")
}

func (d dnRevokeCommand) Run(ctx context.Context, t terminal) error {
	choice := admin.CredentialChoice{DN: d.Subject, Owner: d.Owner}
	if identity.IsID(d.Subject) {
		choice.ID, choice.DN = d.Subject, ""
	} else if isCertificateFile(d.Subject) {
		name, _, err := issue.Subject(d.Subject, d.StorePassword)
		if err != nil {
			return err
		}
		choice.DN = name.String()
	}
	return d.revoke(ctx, t, choice)
}

type revocationsCommand struct {
	Owner string `help:"Only this owner's."`
	listFlags
}

func (revocationsCommand) Help() string {
	return examples("feedgate revocations", "feedgate revocations --owner 1000 --json")
}

func (r revocationsCommand) Run(ctx context.Context, t terminal) error {
	return list(ctx, t, r.listFlags, "/api/revocations", map[string]string{"owner": r.Owner}, show.Revocations)
}
