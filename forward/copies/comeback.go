package copies

import (
	"context"
	"slices"
	"time"

	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/internal/pause"
)

// claimWait is how long a node that has come back holds its delivery for a takeover that is under way.
const claimWait = time.Minute

// AwaitTakeovers returns when delivery may begin: once this node knows what others have taken over of its data and has
// told the Forwarder, or once it is clear that nobody can say.
func (o *owner) AwaitTakeovers(ctx context.Context) {
	if owed, err := o.forwarder.Owed(); err == nil && owed.Items == 0 {
		return
	}
	for began := time.Now(); ; {
		claims, told := o.learnClaims(ctx)
		_ = o.skipTakenOver(claims) // run repeats it, and reports a failure
		if waited := time.Since(began); told && !o.underWay(claims) || !told && waited > o.AskWait || waited > claimWait {
			return
		}
		if !pause.For(ctx, redial, nil) {
			return
		}
	}
}

// learnClaims asks the others too, because a node that was replaced or removed never catches up.
func (o *owner) learnClaims(ctx context.Context) (claims []claim, told bool) {
	if o.Cluster.InTouch() {
		return o.claims.of(o.Spool.ID()), true
	}
	for _, a := range askOthers(ctx, o.Cluster, "", question{Spool: o.Spool.ID(), Claims: true}) {
		if a.InTouch {
			return a.Claims, true
		}
		claims = append(claims, a.Claims...)
	}
	return append(claims, o.claims.of(o.Spool.ID())...), false
}

// underWay reports whether a running node has yet to finish one of the claims.
func (o *owner) underWay(claims []claim) bool {
	members := o.Cluster.Members()
	return slices.ContainsFunc(claims, func(c claim) bool {
		return c.Stage != copied && slices.ContainsFunc(members, func(m cluster.Member) bool { return m.Alive && m.Tags[spoolTag] == c.By.Spool })
	})
}

// skipTakenOver lets go only of what has two copies elsewhere. Until then this node's is one of the two.
func (o *owner) skipTakenOver(claims []claim) error {
	o.skipping.Lock()
	defer o.skipping.Unlock()
	for _, c := range claims {
		if c.Stage != copied || !c.hasData() || o.skipped[c.Name+c.By.Copy] {
			continue
		}
		taken := forward.TakenOver{Destinations: c.Destinations, Spans: c.Spans, Zips: map[string]bool{}, Complete: c.Report.Complete}
		for _, identity := range c.Zips {
			taken.Zips[identity] = true
		}
		if err := o.forwarder.Skip(taken); err != nil {
			return err
		}
		o.skipped[c.Name+c.By.Copy] = true
	}
	return nil
}
