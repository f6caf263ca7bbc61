package main

import (
	"context"
	"fmt"
	"net/http"

	"feedgate/auth/oauth"
	"feedgate/cmd/feedgate/internal/prompt"
	"feedgate/store/identity/passhash"
)

type schemeCommands struct {
	Password         passwordCommand `cmd:"" group:"Identities" help:"Hash a password for users.json, tbwg.users.json or the settings."`
	RotateSigningKey rotateCommand   `cmd:"" group:"Identities" help:"Have the built-in OAuth2 server sign with a new key, on every node."`
}

type passwordCommand struct {
	Algorithm string `enum:"bcrypt,argon2id" default:"bcrypt" help:"bcrypt, which TimeBase reads too, or argon2id, which takes more than 72 bytes."`
}

func (passwordCommand) Help() string {
	return `It asks at a terminal, and otherwise reads one line from standard input:

	feedgate password
	printf '{"amy": "%s"}' "$(feedgate password < amy.txt)" > users.json`
}

func (c passwordCommand) Run(ctx context.Context, t terminal) error {
	password, err := prompt.Password(ctx, t.In, t.Err)
	if err != nil {
		return err
	}
	newHash := passhash.NewBcrypt
	if c.Algorithm == "argon2id" {
		newHash = passhash.NewArgon2
	}
	hash, err := newHash(password)
	if err == nil {
		_, err = fmt.Fprintln(t.Out, hash)
	}
	return err
}

type rotateCommand struct {
	EndTokens bool `help:"Also end every token that has been issued, as after a leak."`
	adminFlags
}

func (rotateCommand) Help() string {
	return `Tokens that were signed before go on working until they expire, unless they are ended:

	feedgate rotate-signing-key
	feedgate rotate-signing-key --end-tokens`
}

func (c rotateCommand) Run(ctx context.Context, t terminal) error {
	var rotation oauth.Rotation
	if err := c.call(ctx, http.MethodPost, "/api/signing-key/rotate", map[string]bool{"endTokens": c.EndTokens}, &rotation); err != nil {
		return err
	}
	_, err := fmt.Fprintf(t.Out, "The signing key is now %s. Earlier keys whose tokens still work: %d.\n", rotation.KeyID, rotation.Retired)
	return err
}
