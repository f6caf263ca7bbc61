package gossip

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// ErrWrongSecret means that a node answered, but with a key that this one does not have.
var ErrWrongSecret = errors.New("has a different cluster secret; give every node the same --secret-file")

var errNoAnswer = errors.New("has not answered")

// contact is the latest attempt to reach one address.
type contact struct {
	busy bool
	at   time.Time
	err  error
}

// SeedErrors returns an error for each --join address that did not answer its latest attempt.
func (g *Gossip) SeedErrors() (errs []error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, seed := range g.seeds {
		err := errNoAnswer
		if c := g.contacts[seed]; c != nil {
			err = c.err
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("%s %w", seed, err))
		}
	}
	return errs
}

// dueContacts picks the addresses to try now, and marks them busy.
func (g *Gossip) dueContacts(eager bool) (due []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	lost := maps.Clone(g.remembered)
	for _, peer := range g.alive {
		delete(lost, peer.ID)
	}
	wanted := slices.Clone(g.seeds)
	for _, peer := range lost {
		wanted = append(wanted, peer.Gossip)
	}
	maps.DeleteFunc(g.contacts, func(address string, _ *contact) bool { return !slices.Contains(wanted, address) })

	for _, address := range wanted {
		c := g.contacts[address]
		if c == nil {
			c = &contact{err: errNoAnswer}
			g.contacts[address] = c
		}
		pause := 15 * time.Second
		if eager {
			pause = 250 * time.Millisecond
		} else if c.err != nil || len(lost) > 0 {
			pause = time.Second
		}
		if !c.busy && time.Since(c.at) >= pause {
			c.busy = true
			due = append(due, address)
		}
	}
	return due
}

func (g *Gossip) contact(address string) {
	_, err := g.list.Join([]string{address}) // resolves a name afresh each time
	if err != nil {
		// memberlist flattens its errors to text, with the cause last.
		text := strings.TrimSpace(err.Error())
		err = fmt.Errorf("%w (%s)", errNoAnswer, strings.TrimSpace(text[strings.LastIndex(text, ":")+1:]))
		if strings.Contains(text, "could decrypt") {
			err = ErrWrongSecret
		}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.contacts[address] = &contact{at: time.Now(), err: err}
}
