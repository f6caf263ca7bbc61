package main

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net/http"
	"time"

	"feedgate/fsm"
	"feedgate/node/localcluster"
	"feedgate/test/faults/history"
)

// uploads sends random bytes to every node, and expects each 200 in an output directory.
type uploads struct {
	*lab
	acknowledged history.Log[history.Item]
}

func newUploads(l *lab) workload { return &uploads{lab: l} }

func (u *uploads) clients() (clients []client) {
	for _, n := range u.Nodes {
		upload := func(ctx context.Context, random *rand.Rand) time.Duration {
			body := randomBody(random)
			if reply := send(ctx, n, u.sender, string(body), 2*requestTimeout); reply.Status == http.StatusOK {
				u.acknowledged.Add(history.Item{ID: reply.Body, Hash: fsm.Hash(body)})
			}
			return 40 * time.Millisecond
		}
		clients = append(clients, upload, upload)
	}
	return clients
}

// randomBody is now and then large enough for the spool to give it a file of its own.
func randomBody(random *rand.Rand) (body []byte) {
	size := 1 + random.IntN(4<<10)
	if random.IntN(200) == 0 {
		size = 1 + random.IntN(2<<20)
	}
	for len(body) < size {
		body = binary.LittleEndian.AppendUint64(body, random.Uint64())
	}
	return body[:size]
}

func (u *uploads) check(ctx context.Context, counts tally) error {
	var found []history.Item
	for _, n := range u.Nodes {
		if err := u.drain(ctx, n); err != nil {
			return err
		}
		if err := localcluster.EachDelivered(n.Output, func(item localcluster.Item) {
			found = append(found, history.Item{ID: item.Meta.Get("ReceiptId"), Hash: fsm.Hash(item.Data)})
		}); err != nil {
			return err
		}
	}
	acknowledged := u.acknowledged.Events()
	if len(acknowledged) == 0 {
		return errIdle
	}
	counts["Uploads answered with 200"] += len(acknowledged)
	return history.Delivered(acknowledged, found)
}
