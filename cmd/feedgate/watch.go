package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"feedgate/admin/termtext"
	"feedgate/cmd/feedgate/internal/show"
)

// replyWait keeps a command from hanging on a node that has frozen.
const replyWait = 30 * time.Second

type jsonFlag struct {
	JSON bool `name:"json" help:"Print JSON instead of a table."`
}

func present[Reply any](t terminal, f jsonFlag, reply Reply, table func(io.Writer, Reply)) error {
	if f.JSON {
		return termtext.JSON(t.Out, reply)
	}
	table(t.Out, reply)
	return nil
}

// viewFlags are those of a command that shows one reply.
type viewFlags struct {
	jsonFlag
	adminFlags
}

// ask makes one call, and gives up after wait.
func ask[Reply any](ctx context.Context, f adminFlags, wait time.Duration, method, path string, request any) (reply Reply, err error) {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	err = f.call(ctx, method, path, request, &reply)
	return reply, err
}

func view[Reply any](ctx context.Context, t terminal, f viewFlags, method, path string, request any, table func(io.Writer, Reply)) (Reply, error) {
	reply, err := ask[Reply](ctx, f.adminFlags, replyWait, method, path, request)
	if err != nil {
		return reply, err
	}
	return reply, present(t, f.jsonFlag, reply, table)
}

type listFlags struct {
	Limit  int `default:"1000" help:"Show at most this many, up to 10000."`
	Offset int `placeholder:"N" help:"Skip this many first."`
	viewFlags
}

func list[Reply any](ctx context.Context, t terminal, f listFlags, route string, filters map[string]string, table func(io.Writer, Reply)) error {
	query := url.Values{"limit": {strconv.Itoa(f.Limit)}, "offset": {strconv.Itoa(f.Offset)}}
	for name, value := range filters {
		if value != "" {
			query.Set(name, value)
		}
	}
	_, err := view(ctx, t, f.viewFlags, http.MethodGet, route+"?"+query.Encode(), nil, table)
	return err
}

type statusCommand struct {
	Check bool `help:"Exit with 1 if there is any problem."`
	viewFlags
}

func (s statusCommand) Run(ctx context.Context, t terminal) error {
	overview, err := view(ctx, t, s.viewFlags, http.MethodGet, "/api/cluster", nil, show.Overview)
	if err == nil && s.Check && !overview.Healthy {
		return errors.New("the cluster has problems")
	}
	return err
}

type refusalsCommand struct {
	Text string `arg:"" optional:"" help:"Only those with this text in the sender, client, feed, reason or receipt id."`
	listFlags
}

func (r refusalsCommand) Run(ctx context.Context, t terminal) error {
	return list(ctx, t, r.listFlags, "/api/refusals", map[string]string{"q": r.Text}, show.Refusals)
}

type historyCommand struct {
	File string `arg:"" optional:"" help:"Only the changes to this file."`
	listFlags
}

func (h historyCommand) Run(ctx context.Context, t terminal) error {
	return list(ctx, t, h.listFlags, "/api/history", map[string]string{"file": h.File}, show.History)
}

type identitiesCommand struct {
	Text          string `arg:"" optional:"" help:"Only those with this text in the owner, DN or file name, or with this id."`
	Owner         string `help:"Only this owner's."`
	File          string `placeholder:"NAME" help:"Only those in this file."`
	Type          string `help:"Only this type, such as DATA_FEED_KEY, CERTIFICATE_DN, USER or PERMISSION."`
	ExpiresWithin string `xor:"expiry" placeholder:"12h" help:"Only live ones that expire within this duration, or by this RFC 3339 time."`
	Expired       bool   `xor:"expiry" help:"Only those that have expired."`
	Revoked       bool   `xor:"expiry" help:"Only those that are revoked, and still in a file."`
	Lapsing       bool   `help:"Leave out each one whose owner has a later one to take its place."`
	Sort          string `default:"expiry" enum:"expiry,owner,type,file" help:"expiry, owner, type or file."`
	listFlags
}

func (i identitiesCommand) Run(ctx context.Context, t terminal) error {
	filters := map[string]string{"q": i.Text, "owner": i.Owner, "file": i.File, "type": i.Type, "sort": i.Sort}
	filters["lapsing"], filters["revoked"] = strconv.FormatBool(i.Lapsing), strconv.FormatBool(i.Revoked)
	if i.Expired {
		filters["expiresBy"] = "0"
	} else if i.ExpiresWithin != "" {
		filters["expiresAfter"], filters["expiresBy"] = "0", i.ExpiresWithin
	}
	return list(ctx, t, i.listFlags, "/api/identities", filters, show.Identities)
}
