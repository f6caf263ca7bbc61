package main

import (
	"context"
	"fmt"

	"feedgate/internal/prompt"
	"feedgate/store/identity/passhash"
)

type schemeCommands struct {
	Password passwordCommand `cmd:"" group:"Identities" help:"Hash a password for users.json, tbwg.users.json or the settings."`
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
