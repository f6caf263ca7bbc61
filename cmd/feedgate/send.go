package main

import (
	"context"

	"feedgate/cmd/feedgate/internal/send"
	"feedgate/internal/units"
)

type sendCommand struct {
	Files       []string       `arg:"" name:"file" help:"Files to send, each as one request; - is standard input."`
	Feed        string         `help:"The feed."`
	Type        string         `help:"The stream type."`
	Meta        []string       `sep:"none" placeholder:"K=V" help:"Another meta entry. May be repeated."`
	URL         []string       `name:"url" env:"FEEDGATE_URL" default:"http://127.0.0.1:8090" help:"Nodes to try in turn. May be repeated, or a list with commas."`
	Key         string         `env:"FEEDGATE_KEY" help:"A data feed key or token. The variable or --key-file keeps it out of the process list."`
	KeyFile     string         `placeholder:"FILE" help:"A file that holds the key."`
	TLSCert     string         `placeholder:"FILE" help:"A client certificate: PEM, or a JKS or PKCS #12 store whose password is in FEEDGATE_STORE_PASSWORD."`
	TLSKey      string         `placeholder:"FILE" help:"Its private key, if that is not in the same file."`
	CA          string         `name:"ca" placeholder:"FILE" help:"Authorities to trust in place of the system's."`
	Compression string         `default:"auto" help:"auto sends zips and gzips as they are and gzips the rest; or gzip, zip, none."`
	Retries     int            `default:"5" help:"Further rounds over all nodes."`
	RetryWait   units.Duration `default:"1s" help:"The wait before the first retry, doubled for each later one."`
	Timeout     units.Duration `default:"2m" help:"How long to wait without progress."`
	storePasswordFlag
}

func (s sendCommand) Help() string {
	return "Example:\n\n\tFEEDGATE_KEY=sdk_... feedgate send --feed AUDIT --url https://a:8090,https://b:8090 *.log"
}

func (s sendCommand) Run(ctx context.Context, t terminal) error {
	if s.KeyFile != "" {
		key, err := readText(t, s.KeyFile, maxSecretSize)
		if err != nil {
			return err
		}
		override(&s.Key, key)
	}
	return send.Run(ctx, send.Options{
		URLs: s.URL, Feed: s.Feed, Type: s.Type, Meta: s.Meta, Key: s.Key, TLSCert: s.TLSCert, TLSKey: s.TLSKey, CA: s.CA,
		StorePassword: s.StorePassword,
		Compression:   s.Compression, Retries: s.Retries, RetryWait: s.RetryWait.Std(), Timeout: s.Timeout.Std(),
		Stdin: t.In, Stdout: t.Out, Stderr: t.Err,
	}, s.Files)
}
