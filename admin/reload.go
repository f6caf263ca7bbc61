package admin

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"
)

// reloadWait covers the time that deliveries under way get to finish.
const reloadWait = time.Minute

// Reload is what came of reading a node's settings again. After an Error nothing has changed.
type Reload struct {
	Node        string    `json:"node"`
	Time        time.Time `json:"time,omitzero"`
	Changed     []string  `json:"changed,omitempty"`     // the settings that were put in force
	NeedRestart []string  `json:"needRestart,omitempty"` // those that differ from the ones in force
	Error       string    `json:"error,omitempty"`
}

// Settings are the node's own.
type Settings interface {
	Reload(ctx context.Context) Reload
	// LastReload returns nil if there has been none since the start.
	LastReload() *Reload
}

// reload has each node, or the one that ?node names, read its own settings file.
func (s *server) reload(r *http.Request) (any, error) {
	ask, err := onChosen(s, r, s.calls.reload)
	if err != nil {
		return nil, err
	}
	answers, _ := askEach(r.Context(), s, reloadWait, ask, none{})
	for i, a := range answers {
		if a.err != nil {
			answers[i].reply = Reload{Node: a.Name, Error: "it is not known to have reloaded: " + a.err.Error()}
		}
	}
	return slices.DeleteFunc(replies(answers), func(r Reload) bool { return r.Node == "" }), nil
}

func (s *server) reloadHere(ctx context.Context, _ none) (Reload, error) {
	return s.Settings.Reload(ctx), nil
}

// The next two take nil.

func (r *Reload) problems() []string {
	if r == nil || r.Error == "" {
		return nil
	}
	return []string{"its settings were not reloaded, and the former ones stay in force: " + r.Error}
}

func (r *Reload) warnings() []string {
	if r == nil || len(r.NeedRestart) == 0 {
		return nil
	}
	return []string{r.Node + " needs a restart for its settings " + strings.Join(r.NeedRestart, ", ")}
}
