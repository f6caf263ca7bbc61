package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"feedgate/admin"
	"feedgate/fsm"
	"feedgate/node/localcluster"
	"feedgate/test/faults/history"
)

// fileOps has clients on every node race to read, replace and delete the same few files through the admin API.
type fileOps struct {
	*lab
	names  []string
	start  time.Time
	serial atomic.Int64
	ops    history.Log[history.FileOp]
}

func newFileOps(l *lab) workload {
	return &fileOps{lab: l, names: []string{"raced-1.json", "raced-2.json"}, start: time.Now()}
}

func (f *fileOps) clients() (clients []client) {
	for _, n := range f.Nodes {
		lastRead := map[string]history.FileOp{}
		clients = append(clients, func(ctx context.Context, random *rand.Rand) time.Duration {
			name := pick(random, f.names)
			if random.IntN(4) > 0 { // otherwise build on an old read, which should often conflict
				if read, err := f.read(ctx, n, name, requestTimeout); err == nil {
					lastRead[name] = read
				}
			}
			if random.IntN(3) > 0 {
				f.compareAndSet(ctx, random, n, name, lastRead[name])
			}
			return time.Duration(random.IntN(200)) * time.Millisecond
		})
	}
	return clients
}

func (f *fileOps) read(ctx context.Context, n *node, name string, timeout time.Duration) (history.FileOp, error) {
	op := history.FileOp{Name: name, Call: time.Since(f.start), Outcome: history.Read}
	held, err := get[admin.FileVersion](ctx, f.lab, n, "files/"+name+"?consistent=true", timeout)
	if err == nil {
		op.Return, op.Version, op.Content = time.Since(f.start), held.Version, history.Content{Hash: held.Hash, Deleted: held.Deleted}
		f.ops.Add(op)
	}
	return op, err
}

func (f *fileOps) compareAndSet(ctx context.Context, random *rand.Rand, n *node, name string, prev history.FileOp) {
	op := history.FileOp{Name: name, Prev: prev.Content, Content: history.Content{Hash: prev.Content.Hash, Deleted: true}}
	method, body := http.MethodDelete, []byte(nil)
	if prev.Version == 0 || prev.Content.Deleted || random.IntN(4) > 0 {
		method = http.MethodPut
		body, _ = localcluster.DNIdentity(fmt.Sprint("raced-", f.serial.Add(1)))
		if random.IntN(100) == 0 { // large enough to be committed in chunks
			body = append(body, slices.Repeat([]byte("\n"), fsm.ChunkSize)...)
		}
		op.Content = history.Content{Hash: fsm.Hash(body)}
	}
	op.Call = time.Since(f.start)
	switch f.change(ctx, n, method, fmt.Sprintf("files/%s?prev=%d", name, prev.Version), body) {
	case http.StatusOK:
		op.Outcome = history.Committed
	case http.StatusConflict:
		op.Outcome = history.Conflict
	default:
		op.Outcome = history.Unknown
	}
	op.Return = time.Since(f.start)
	f.ops.Add(op)
}

func (f *fileOps) check(ctx context.Context, counts tally) error {
	for _, name := range f.names {
		for _, n := range f.Nodes {
			if err := f.await(ctx, func(ctx context.Context) error {
				_, err := f.read(ctx, n, name, f.patience)
				return err
			}); err != nil {
				return err
			}
		}
	}
	ops := f.ops.Events()
	f.keep("file-operations.json", ops)
	outcomes := map[history.Outcome]int{}
	for _, op := range ops {
		outcomes[op.Outcome]++
	}
	if outcomes[history.Committed] == 0 {
		return errIdle
	}
	counts["File operations: consistent reads"] += outcomes[history.Read]
	counts["File operations: committed"] += outcomes[history.Committed]
	counts["File operations: conflicts"] += outcomes[history.Conflict]
	counts["File operations: outcome unknown"] += outcomes[history.Unknown]
	return history.Linearizable(ops)
}
