package node

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/admin"
	"feedgate/admin/explain"
	"feedgate/internal/textfile"
	"feedgate/node/config"
)

// reloadWait is how long a reload waits for a takeover, or an operator's command, that is using the destinations.
const reloadWait = 30 * time.Second

// reloader puts changed settings in force in the running parts.
type reloader struct {
	read   func() (config.Config, error)
	level  *slog.LevelVar
	logger *slog.Logger

	state     replicated
	senders   *authentication
	asked     *stroom
	topics    messaging
	out       delivery
	in        *intake
	explainer *explain.Explainer

	mu      sync.Mutex
	inForce config.Config
	last    atomic.Pointer[admin.Reload]
}

// run reloads at each signal until ctx ends.
func (r *reloader) run(ctx context.Context, signals <-chan os.Signal) error {
	for {
		select {
		case <-signals:
			r.Reload(ctx)
		case <-ctx.Done():
			r.mu.Lock() // the parts stop next, so a reload that an operator began must have ended
			defer r.mu.Unlock()
			r.read = func() (config.Config, error) { return config.Config{}, errStopping }
			return nil
		}
	}
}

// LastReload returns nil before the first.
func (r *reloader) LastReload() *admin.Reload { return r.last.Load() }

// Reload reads the settings again, and logs the outcome.
func (r *reloader) Reload(ctx context.Context) admin.Reload {
	r.mu.Lock()
	defer r.mu.Unlock()
	outcome := admin.Reload{Node: r.inForce.Name(), Time: time.Now().UTC()}
	if change, err := r.change(ctx); err != nil {
		if outcome.Error = err.Error(); r.last.Load() != nil {
			outcome.NeedRestart = r.last.Load().NeedRestart
		}
		r.logger.Error("the settings were not reloaded, and nothing has changed", "err", err)
	} else {
		outcome.Changed, outcome.NeedRestart = change.Changed, change.NeedRestart
		r.logger.Log(ctx, max(slog.LevelInfo, r.level.Level()), "the settings were reloaded", "changed", change.Changed)
		if len(change.NeedRestart) > 0 {
			r.logger.Log(ctx, max(slog.LevelWarn, r.level.Level()), "some settings need a restart to change", "settings", change.NeedRestart)
		}
	}
	r.last.Store(&outcome)
	return outcome
}

// change begins with delivery, which is the only part that can refuse settings that are valid.
func (r *reloader) change(ctx context.Context) (config.Change, error) {
	next, err := r.read()
	if err != nil {
		return config.Change{}, err
	}
	change, err := r.inForce.Toward(next)
	if warnOfGuess(next, r.logger); err != nil || len(change.Changed) == 0 {
		return change, err
	}
	c := change.Config
	if change.Delivery() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), reloadWait)
		defer cancel()
		if err := r.out.forwarder.Reconfigure(ctx, r.out.settings(c), r.topics.destinations(c)...); err != nil {
			return change, err
		}
	}
	r.inForce = c
	r.level.Set(c.Log.Level)
	err = errors.Join(r.senders.gate.Configure(c.Receive.Auth), r.explainer.Configure(c.Receive.Auth),
		r.in.Configure(c.Receive.Config, r.asked.check(c, r.senders.pool)))
	r.state.cluster.SetTag(authTag, c.AuthenticationDigest())
	return change, err
}

func warnOfGuess(c config.Config, logger *slog.Logger) {
	if c.Guessed {
		logger.Warn("the settings file may be misread", "cause", textfile.Guessed)
	}
}
