package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	holderLosses  = 12
	slowestTarget = 2 * time.Second
)

// measureHolderLoss keeps senders busy on one node while its holder is killed, frozen or cut off.
func measureHolderLoss(ctx context.Context, l *lab) ([]row, error) {
	var mu sync.Mutex
	var sent, failed, single int
	var slowest time.Duration
	for round := range holderLosses {
		if _, err := l.awaitTwoCopies(ctx); err != nil {
			return nil, err
		}
		owner := round % clusterSize
		sender := func(_ context.Context, random *rand.Rand) time.Duration {
			body, began := string(randomBody(random)), time.Now()
			reply := send(ctx, l.Nodes[owner], l.sender, body, steadyDeadline)
			mu.Lock()
			defer mu.Unlock()
			if sent, slowest = sent+1, max(slowest, time.Since(began)); reply.Status != http.StatusOK {
				failed++
			} else if reply.Header.Get("Feedgate-Copies") != "2" {
				single++
			}
			return 5 * time.Millisecond
		}
		stop := background(ctx, func(ctx context.Context) { drive(ctx, uint64(round), slices.Repeat([]client{sender}, 8)) })
		sleep(ctx, 300*time.Millisecond)
		end, err := []injector{kill, pause, isolate}[round*3/holderLosses](ctx, l, l.holderOf(ctx, owner))
		if err != nil {
			stop()
			return nil, err
		}
		sleep(ctx, 2*time.Second)
		stop()
		if err := errors.Join(end(), l.awaitHealth(ctx)); err != nil {
			return nil, err
		}
	}
	rows := []row{{fmt.Sprintf("Requests on a node while its holder is killed, frozen or cut off, %d times", holderLosses),
		fmt.Sprintf("%d, of which %d failed and %d got one copy; the slowest took %s", sent, failed, single, slowest.Round(time.Millisecond))}}
	if failed > 0 || slowest > slowestTarget {
		return rows, fmt.Errorf("the loss of a holder must fail no request, and slow none beyond %s", slowestTarget)
	}
	return rows, nil
}
