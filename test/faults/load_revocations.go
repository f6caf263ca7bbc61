package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync/atomic"
	"time"

	"feedgate/admin"
	"feedgate/fsm"
	"feedgate/node/localcluster"
	"feedgate/test/faults/history"
)

// revocations issues identities and revokes them, by directory and by API, and keeps presenting them to every node.
type revocations struct {
	*lab
	serial   atomic.Int64
	heldOpen atomic.Int64            // uploads that were opened before a revocation, and refused
	doomed   history.Log[credential] // those that were accepted once, and that an operator has since set out to revoke
	applied  history.Log[history.Revocation]
	attempts history.Log[history.Attempt]
}

// credential is an identity with a file of its own.
type credential struct {
	file    string
	data    []byte
	headers localcluster.Headers
}

func newRevocations(l *lab) workload { return &revocations{lab: l} }

func (r *revocations) clients() []client {
	clients := []client{r.operate, r.operate, r.operate}
	for _, n := range r.Nodes {
		clients = append(clients, func(ctx context.Context, random *rand.Rand) time.Duration {
			if doomed := r.doomed.Events(); len(doomed) > 0 {
				recent := doomed[max(0, len(doomed)-pick(random, []int{3, 10, len(doomed)})):]
				r.present(ctx, n, pick(random, recent), requestTimeout)
			}
			return 30 * time.Millisecond
		})
	}
	return clients
}

// newCredential makes mostly DNs, which cost nothing, and some keys, which nodes remember across restarts.
func (r *revocations) newCredential(random *rand.Rand) (credential, error) {
	owner := fmt.Sprint("owner-", r.serial.Add(1))
	if random.IntN(12) == 0 {
		key, err := newKey(owner)
		return credential{owner + ".json", key.Data, localcluster.Bearer(key.Key)}, err
	}
	data, headers := localcluster.DNIdentity(owner)
	return credential{owner + ".json", data, headers}, nil
}

// operate takes one identity through its life. Any step may be lost to a fault: only what nodes are seen to apply counts.
func (r *revocations) operate(ctx context.Context, random *rand.Rand) time.Duration {
	const rest = 200 * time.Millisecond
	c, err := r.newCredential(random)
	if err != nil {
		return rest
	}
	r.write(ctx, random, c.file, c.data)
	if !r.soonAccepted(ctx, random, c) {
		return rest
	}
	sleep(ctx, time.Duration(random.IntN(400))*time.Millisecond)
	r.doomed.Add(c)
	defer r.holdOpen(ctx, pick(random, r.Nodes), c)()
	if random.IntN(3) == 0 { // an edit revokes the entries that it replaces
		successor, _ := localcluster.DNIdentity("after-" + c.file)
		r.write(ctx, random, c.file, successor)
		sleep(ctx, rest)
	}
	if n := pick(random, r.Nodes); random.IntN(2) == 0 || n.Delete(c.file) != nil {
		r.change(ctx, n, http.MethodDelete, "files/"+c.file, nil)
	}
	return rest
}

func (r *revocations) write(ctx context.Context, random *rand.Rand, file string, data []byte) {
	if n := pick(random, r.Nodes); random.IntN(2) == 0 || n.Drop(file, data) != nil {
		r.change(ctx, n, http.MethodPut, "files/"+file, data)
	}
}

func (r *revocations) soonAccepted(ctx context.Context, random *rand.Rand, c credential) bool {
	for end := time.Now().Add(2 * requestTimeout); time.Now().Before(end) && sleep(ctx, 50*time.Millisecond); {
		if send(ctx, pick(random, r.Nodes), c.headers, "", requestTimeout).Status == http.StatusOK {
			return true
		}
	}
	return false
}

// holdOpen begins an upload while the identity is good. finish sends its body once the node has applied the revocation.
func (r *revocations) holdOpen(ctx context.Context, n *node, c credential) (finish func()) {
	ctx, cancel := context.WithTimeout(ctx, 3*requestTimeout)
	upload, err := n.Open(ctx, c.headers, "held open")
	if err != nil {
		return cancel
	}
	return func() {
		defer cancel()
		for !r.hasApplied(ctx, n, c, requestTimeout) && sleep(ctx, 20*time.Millisecond) {
		}
		r.attempt(n, c, func() localcluster.Reply {
			reply := upload.Finish()
			if reply.Status == http.StatusUnauthorized {
				r.heldOpen.Add(1)
			}
			return reply
		})
	}
}

// present asks whether the node has applied the revocation, and then tries the identity on it.
func (r *revocations) present(ctx context.Context, n *node, c credential, timeout time.Duration) {
	r.hasApplied(ctx, n, c, timeout)
	r.attempt(n, c, func() localcluster.Reply { return send(ctx, n, c.headers, "", timeout) })
}

func (r *revocations) hasApplied(ctx context.Context, n *node, c credential, timeout time.Duration) bool {
	held, err := get[admin.FileVersion](ctx, r.lab, n, "files/"+c.file, timeout)
	applied := err == nil && held.Version > 0 && (held.Deleted || held.Hash != fsm.Hash(c.data))
	if applied {
		r.applied.Add(history.Revocation{Subject: history.Subject{Node: n.Name, Identity: c.file}, By: time.Now()})
	}
	return applied
}

func (r *revocations) attempt(n *node, c credential, send func() localcluster.Reply) {
	subject, start := history.Subject{Node: n.Name, Identity: c.file}, time.Now()
	if status := send().Status; status == http.StatusOK || status == http.StatusUnauthorized {
		r.attempts.Add(history.Attempt{Subject: subject, Start: start, Accepted: status == http.StatusOK})
	}
}

func (r *revocations) check(ctx context.Context, counts tally) error {
	for _, c := range r.doomed.Events() {
		for _, n := range r.Nodes {
			r.present(ctx, n, c, r.patience)
		}
	}
	revoked := map[string]bool{}
	for _, revocation := range r.applied.Events() {
		revoked[revocation.Identity] = true
	}
	tested, err := history.StaysRevoked(r.applied.Events(), r.attempts.Events())
	if tested == 0 {
		err = errors.Join(err, errIdle)
	}
	counts["Identities revoked"] += len(revoked)
	counts["Requests with an identity that the node had revoked"] += tested
	counts["Uploads refused that were opened before a revocation"] += int(r.heldOpen.Load())
	return err
}
