package topics

import "github.com/nats-io/nats.go/jetstream"

// Direct returns JetStream itself, and the subject of a topic's log.
func (e *Engine) Direct(t Topic) (jetstream.JetStream, string) {
	return e.session.Load().js, logOf(t).subject()
}
