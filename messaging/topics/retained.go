package topics

import (
	"context"
	"errors"
	"iter"
)

// Retained yields the last values whose keys match, oldest first, fetching each as it is wanted. An error ends them.
// A topic that does not exist has none. Filter(key) reads one key.
func (e *Engine) Retained(ctx context.Context, name Name, filter Filter) iter.Seq2[Message, error] {
	return func(yield func(Message, error) bool) {
		if err := e.eachRetained(ctx, name, filter, func(m Message) bool { return yield(m, nil) }); err != nil {
			yield(Message{}, err)
		}
	}
}

func (e *Engine) eachRetained(ctx context.Context, name Name, filter Filter, visit func(Message) bool) error {
	if err := filter.validate(); err != nil {
		return err
	}
	t, err := e.Topic(ctx, name)
	if errors.Is(err, ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	values := retainedOf(t)
	// A value that is replaced meanwhile moves to the end. The walk follows it there only if its key has not been met,
	// and stops when it meets little else, so that it ends on a busy topic.
	seen, repeats := map[string]bool{}, 0
	for q := (query{Seq: 1, Next: values.subject() + "." + subject(filter)}); repeats <= len(seen); {
		found, err := e.get(ctx, values, q)
		if found == nil || err != nil {
			return err
		}
		m, err := decodeMessage(found.Data, found.Time)
		if err != nil {
			return unavailable(err)
		}
		if q.Seq = found.Seq + 1; markOf(found).clears {
			continue
		}
		if key := subject(m.Key); seen[key] {
			repeats++
		} else if seen[key], repeats = true, 0; !visit(m) {
			break
		}
	}
	return nil
}

// DeleteRetained forgets the last value of a key, if there is one. It publishes nothing.
func (e *Engine) DeleteRetained(ctx context.Context, name Name, key Key) error {
	if err := key.validate(); err != nil {
		return err
	}
	t, err := e.Topic(ctx, name)
	if errors.Is(err, ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	return e.purge(ctx, retainedOf(t), valueSubject(t, key))
}
