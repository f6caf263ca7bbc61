package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// lifecycle runs parts together, and stops them one at a time, last added first. So a part may use, until it has
// stopped, any part that was added before it.
type lifecycle struct {
	parts   []*part
	closers []func() error
}

type part struct {
	name string
	run  func(context.Context) error
	stop context.CancelFunc
	done chan error
}

// add registers a function that runs until its context ends. If it fails before that, the node stops.
func (l *lifecycle) add(name string, run func(context.Context) error) {
	l.parts = append(l.parts, &part{name: name, run: run, done: make(chan error, 1)})
}

// onClose registers something to release after all parts have stopped, or if they never start.
func (l *lifecycle) onClose(release func() error) { l.closers = append(l.closers, release) }

func (l *lifecycle) run(ctx context.Context) error {
	ctx, failed := context.WithCancel(ctx)
	defer failed()
	for _, p := range l.parts {
		var own context.Context
		own, p.stop = context.WithCancel(context.WithoutCancel(ctx))
		go func() {
			err := p.run(own)
			if err != nil {
				failed()
			}
			p.done <- err
		}()
	}
	<-ctx.Done()

	var faults []error
	for _, p := range slices.Backward(l.parts) {
		p.stop()
		if err := <-p.done; err != nil && !errors.Is(err, context.Canceled) {
			faults = append(faults, fmt.Errorf("%s: %w", p.name, err))
		}
	}
	return errors.Join(faults...)
}

func (l *lifecycle) close() (err error) {
	for _, release := range slices.Backward(l.closers) {
		err = errors.Join(err, release())
	}
	return err
}
