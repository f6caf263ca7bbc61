package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"
)

// longEvery is how many faults there are to each long partition.
const longEvery = 50

// episode is one fault, or two at once on different nodes, which can cost the quorum.
type episode struct {
	faults   []fault
	atLeader bool // the first victim is the leader, if there is one
	victim   int  // otherwise
	hold     time.Duration
	recover  bool // wait for full health afterwards; if not, the next fault hits a cluster that is still recovering
}

// plan returns the episodes for a seed. It deals from a shuffled deck, so that even a short run meets every kind.
func plan(seed uint64, count int) (episodes []episode) {
	random := rand.New(rand.NewPCG(seed, 0))
	var deck []fault
	for dealt := range count {
		if len(deck) == 0 {
			deck = shortFaults()
			random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		next := longPartition()
		if dealt%longEvery != longEvery*3/4 {
			next, deck = deck[0], deck[1:]
		}
		if last := len(episodes) - 1; last >= 0 && episodes[last].hasRoomFor(next) && random.IntN(3) == 0 {
			episodes[last].faults = append(episodes[last].faults, next)
			continue
		}
		episodes = append(episodes, episode{
			faults: []fault{next}, atLeader: random.IntN(2) == 0, victim: random.IntN(clusterSize),
			hold: time.Duration(300+random.IntN(2500)) * time.Millisecond, recover: next.alone || random.IntN(2) == 0,
		})
	}
	return episodes
}

func (e episode) hasRoomFor(f fault) bool {
	return len(e.faults) == 1 && !e.faults[0].alone && !f.alone
}

func (e episode) play(ctx context.Context, l *lab, log *slog.Logger) error {
	if e.faults[0].alone {
		if err := l.awaitHealth(ctx); err != nil {
			return fmt.Errorf("before %s: %w", e.faults[0].name, err)
		}
	}
	if err := l.allRunning(); err != nil { // or a kill would hide a crash
		return err
	}
	err := e.hurt(ctx, l, log)
	log.Info("faults ended")
	if err == nil && e.recover {
		err = l.awaitHealth(ctx)
		log.Info("recovered", "err", err)
	}
	if err != nil {
		return fmt.Errorf("after %s: %w", e.faults[0].name, err)
	}
	sleep(ctx, 300*time.Millisecond)
	return ctx.Err()
}

func (e episode) hurt(ctx context.Context, l *lab, log *slog.Logger) (err error) {
	leader := l.leader(ctx)
	if e.atLeader && leader >= 0 {
		e.victim = leader
	}
	for i, f := range e.faults {
		victim := after(e.victim, i)
		log.Info(f.name, "node", l.Nodes[victim].Name, "leader", victim == leader)
		end, failed := f.inject(ctx, l, victim)
		if end != nil {
			defer func() { err = errors.Join(err, end()) }()
		}
		if failed != nil {
			return failed
		}
		e.hold = max(e.hold, f.atLeast)
	}
	sleep(ctx, e.hold)
	return nil
}
