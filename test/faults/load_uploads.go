package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"feedgate/fsm"
	"feedgate/node/localcluster"
	"feedgate/test/faults/history"
)

// uploads sends random bytes and text to every node, and expects each 200 at both destinations.
type uploads struct{ *lab }

func newUploads(l *lab) workload { return uploads{l} }

func (u uploads) clients() (clients []client) {
	for _, n := range u.Nodes {
		upload := func(ctx context.Context, random *rand.Rand) time.Duration {
			body, headers, began := randomBody(random), maps.Clone(u.sender), time.Now()
			headers["Feed"] = pick(random, []string{"TEST", heldFeed, refusedFeed})
			u.acknowledge(n, send(ctx, n, headers, string(body), 2*requestTimeout), body, began)
			return 40 * time.Millisecond
		}
		clients = append(clients, upload, upload)
	}
	retry := func(ctx context.Context, _ *rand.Rand) time.Duration {
		if u.stroom.is(taking) {
			u.retryAll(ctx)
		}
		return 3 * time.Second
	}
	return append(clients, retry, u.burst)
}

// burst opens so many uploads on one node that it compresses the later ones on arrival. Their bodies are held back, so
// that they overlap however fast the node is.
func (u uploads) burst(ctx context.Context, random *rand.Rand) time.Duration {
	n, headers := pick(random, u.Nodes), maps.Clone(u.sender)
	headers["Feed"] = pick(random, []string{"TEST", heldFeed, refusedFeed})
	ctx, cancel := context.WithTimeout(ctx, 2*requestTimeout)
	defer cancel()
	var senders sync.WaitGroup
	for range 16 {
		body := compressibleBody(random)
		senders.Go(func() {
			began, length := time.Now(), localcluster.Headers{"Content-Length": strconv.Itoa(len(body))}
			late := io.MultiReader(delay(200*time.Millisecond), bytes.NewReader(body))
			u.acknowledge(n, localcluster.Stream(ctx, http.MethodPost, "http://"+n.Listen+"/datafeed", late, headers, length), body, began)
		})
	}
	senders.Wait()
	return time.Second
}

// delay is an empty reader that takes this long to say so.
type delay time.Duration

func (d delay) Read([]byte) (int, error) {
	time.Sleep(time.Duration(d))
	return 0, io.EOF
}

func (l *lab) retryAll(ctx context.Context) {
	for _, n := range l.Nodes {
		l.change(ctx, n, http.MethodPost, "failed/retry", []byte("{}"))
	}
}

// ownFile is the size from which a body may be copied after it is in the log, though still before the answer.
const ownFile = 128 << 10

// acknowledge records a reply.
func (l *lab) acknowledge(n *node, reply localcluster.Reply, body []byte, began time.Time) {
	r := history.Receipt{Item: history.Item{ID: reply.Body, Hash: fsm.Hash(body)}, Node: n.Name, Began: began, Ended: time.Now()}
	twoCopies := reply.Status == http.StatusOK && reply.Header.Get("Feedgate-Copies") == "2"
	if reply.Status != http.StatusServiceUnavailable && !twoCopies || len(body) > ownFile {
		l.unsure.Add(r)
	}
	switch r.TwoCopies = twoCopies; reply.Status {
	case http.StatusOK:
		l.receipts.Add(r)
	case http.StatusServiceUnavailable:
		l.refused.Add(reply.Header.Get("Feedgate-Receipt-Id"))
	}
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

// compressibleBody is now and then large enough to be compressed in several pieces.
func compressibleBody(random *rand.Rand) (body []byte) {
	size := 16<<10 + random.IntN(16<<10)
	if random.IntN(50) == 0 {
		size += random.IntN(1 << 20)
	}
	for len(body) < size {
		body = fmt.Appendf(body, "an event of the kind that fills a log, and has the number %d\n", random.Uint32())
	}
	return body[:size]
}

// settle returns once every node has delivered all that it has.
func (u uploads) settle(ctx context.Context) error {
	if _, err := u.awaitTwoCopies(ctx); err != nil {
		return err
	}
	return u.await(ctx, func(ctx context.Context) (err error) {
		u.retryAll(ctx)
		for _, n := range slices.Repeat(u.Nodes, 2) { // a node may take over more after it has been drained
			err = errors.Join(err, u.patiently(ctx, func(ctx context.Context) error {
				_, err := u.api(ctx, n, http.MethodPost, "drain", nil, nil)
				return err
			}))
		}
		return err
	})
}

func (u uploads) check(ctx context.Context, counts tally) error {
	if err := u.settle(ctx); err != nil {
		return err
	}
	var inDirectories []history.Item
	for _, n := range u.Nodes {
		if err := localcluster.EachDelivered(n.Output, func(item localcluster.Item) { inDirectories = append(inDirectories, asFound(item)) }); err != nil {
			return err
		}
	}
	receipts := u.receipts.Events()
	required, excused := history.MustSurvive(receipts, u.destroyed.Events())
	if len(required) == 0 {
		return errIdle
	}
	status, err := u.copiesOf(ctx, 0)
	reported := 0
	for _, loss := range status.Losses {
		reported += int(loss.Items)
	}
	if _, explained := history.MustSurvive(u.unsure.Events(), u.destroyed.Events()); reported > len(explained) {
		err = fmt.Errorf("%w: status reports %+v, and only %d uploads can have had one copy", history.ErrViolated, status.Losses, len(explained))
	}
	counts["Items that status reports as lost"] += reported
	counts["Faults that hit a node as it began a takeover"] += int(u.midway.Load())
	counts["Uploads refused with 503"] += len(u.refused.Events())
	counts["Uploads answered with 200"] += len(receipts)
	counts["Uploads answered with 200: with one copy"] += len(slices.DeleteFunc(slices.Clone(receipts), func(r history.Receipt) bool { return r.TwoCopies }))
	counts["Uploads answered with 200: with one copy, on a disk that was then destroyed"] += len(excused)
	u.keep("receipts.json", receipts)
	for _, found := range [][]history.Item{inDirectories, u.stroom.items.Events()} {
		err = errors.Join(err, history.Delivered(required, found), history.NotDelivered(u.refused.Events(), found))
	}
	return err
}
