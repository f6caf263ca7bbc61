package main

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"

	"feedgate/admin/explain"
	"feedgate/cmd/feedgate/internal/show"
)

type explainCommand struct {
	Secret    string `arg:"" optional:"" help:"The key, token or password; - reads it from standard input, which keeps it out of the process list."`
	Key       string `env:"FEEDGATE_KEY" help:"A data feed key or token."`
	KeyFile   string `placeholder:"FILE" help:"A file that holds the key, token or password."`
	Header    string `xor:"kind" placeholder:"NAME" help:"Send the key in this header instead, such as x-api-key for an ARGO token."`
	User      string `xor:"kind" placeholder:"NAME" help:"A user, whose password may be in FEEDGATE_PASSWORD. Without one, only the name's permissions are looked at."`
	Password  string `env:"FEEDGATE_PASSWORD" hidden:""`
	DN        string `xor:"kind" name:"dn" help:"The subject of a certificate, which is taken as verified."`
	APIKey    string `xor:"kind" name:"api-key" placeholder:"NAME" help:"The name of a TimeBase API key, whose signature is taken as right."`
	Anonymous bool   `xor:"kind" help:"A sender without a credential."`

	Feed   string            `help:"The feed or topic."`
	System string            `help:"The System meta entry, if the sender sets one."`
	Owner  string            `help:"The owner header, if the sender sets one."`
	Meta   map[string]string `mapsep:"none" placeholder:"K=V" help:"Another meta entry, for the receipt rules. May be repeated."`
	Action string            `default:"put" enum:"put,get,refresh" help:"put, get or refresh."`
	viewFlags
}

func (e explainCommand) Run(ctx context.Context, t terminal) error {
	question, err := e.question(t)
	if err != nil {
		return err
	}
	answer, err := view(ctx, t, e.viewFlags, http.MethodPost, "/api/explain", question, show.Answer)
	if err == nil && !answer.Allowed {
		return errors.New("the sender would be refused")
	}
	return err
}

func (e explainCommand) question(t terminal) (explain.Question, error) {
	q := explain.Question{DN: e.DN, APIKey: e.APIKey, User: e.User, Feed: e.Feed, System: e.System, Owner: e.Owner, Action: e.Action, Meta: e.Meta}
	secret, err := e.secret(t)
	switch key := strings.TrimSpace(cmp.Or(secret, e.Key)); {
	case err != nil:
	case e.DN != "" || e.APIKey != "" || e.Anonymous:
		if secret != "" {
			err = errors.New("--dn, --api-key and --anonymous take no key")
		}
	case e.User != "":
		q.Password = cmp.Or(secret, e.Password)
	case key == "":
		err = errors.New("give a credential: - for standard input, FEEDGATE_KEY, --key-file, --user, --dn, --api-key or --anonymous")
	case e.Header != "":
		q.Headers = map[string]string{e.Header: key}
	default:
		q.Token = key
	}
	return q, err
}

func (e explainCommand) secret(t terminal) (string, error) {
	if e.Secret == "-" {
		return readSecret(t, "-")
	} else if e.KeyFile != "" {
		return readSecret(t, e.KeyFile)
	}
	return e.Secret, nil
}
