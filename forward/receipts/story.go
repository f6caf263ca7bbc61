package receipts

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
)

// Waiting is the state of items that no event has yet accounted for.
const Waiting Kind = "waiting"

// Story is what became of one request.
type Story struct {
	ID     string    `json:"id"`
	Time   time.Time `json:"time"` // when it arrived
	Node   string    `json:"node"`
	Sender string    `json:"sender,omitempty"` // the proven owner or user
	Client string    `json:"client,omitempty"`
	Feeds  []Feed    `json:"feeds"`
	// Dropped counts the items that a receipt check cut out. They are not in Feeds.
	Dropped int `json:"dropped,omitempty"`
	// Copies is what its sender was told. It is 0 for a refusal, and if that record is lost.
	Copies      int    `json:"copies,omitempty"`
	Status      int    `json:"status"`           // HTTP's
	Reason      string `json:"reason,omitempty"` // of a refusal
	TakenOverBy string `json:"takenOverBy,omitempty"`
	// Destinations has a row for each aggregate that its items were in, and one for those that wait.
	Destinations []Fate `json:"destinations"`
}

// Fate is what became of some of a request's items at one destination.
type Fate struct {
	Destination string    `json:"destination"`
	State       Kind      `json:"state"`
	Items       int       `json:"items"`
	Node        string    `json:"node"`
	Time        time.Time `json:"time,omitzero"`
	Aggregate   string    `json:"aggregate,omitempty"` // for data that is set aside, its id in feedgate failed list
	Receipt     string    `json:"receipt,omitempty"`   // the destination's receipt id, or the file that it is in
	To          string    `json:"to,omitempty"`
	Reason      string    `json:"reason,omitempty"`
}

// Tell puts the events of all nodes together. They must leave out those of aggregates that are no longer set aside.
func Tell(text string, events []Found) Story {
	id, _ := ParseID(text)
	s := Story{ID: text, Time: id.Time(), Node: id.Node(), Status: http.StatusOK, Feeds: []Feed{}, Destinations: []Fate{}}
	slices.SortStableFunc(events, func(a, b Found) int { return a.Time.Compare(b.Time) })
	owed := s.noteRequest(events)
	for _, e := range events {
		if e.Destination == "" || e.Kind == TakenOver {
			continue
		}
		s.Destinations = append(s.Destinations, Fate{e.Destination, e.Kind, e.Items, e.Node, e.Time, e.Aggregate, e.Receipt, e.To, e.Reason})
		if owed[e.Destination] -= e.Items; e.Kind == Redirected {
			owed[e.To] += e.Items
		}
	}
	for name, items := range owed {
		if items > 0 {
			s.Destinations = append(s.Destinations, Fate{Destination: name, State: Waiting, Items: items, Node: cmp.Or(s.TakenOverBy, s.Node)})
		}
	}
	slices.SortStableFunc(s.Destinations, func(a, b Fate) int { return cmp.Compare(a.Destination, b.Destination) })
	return s
}

// noteRequest fills in the request, and returns how many of its items were for each destination.
func (s *Story) noteRequest(events []Found) (owed map[string]int) {
	counts := map[string]map[string]int{} // by destination, and then by feed
	for _, e := range describing(events) {
		s.Sender, s.Client, s.Copies, s.Status, s.Reason = e.Sender, e.Client, e.Copies, cmp.Or(e.Status, s.Status), e.Reason
		s.Dropped = e.Dropped
		for _, d := range append(e.Destinations, Wanted{Name: e.Destination}) { // "" counts the request's own items
			if counts[d.Name] == nil {
				counts[d.Name] = map[string]int{}
			}
			for _, feed := range e.Feeds {
				if d.Feed == "" || strings.EqualFold(d.Feed, feed.Name) {
					counts[d.Name][feed.Name] += feed.Items * e.Items
				}
			}
		}
	}
	owed, feeds := map[string]int{}, map[string]int{}
	for name, byFeed := range counts {
		for feed, items := range byFeed {
			owed[name], feeds[feed] = owed[name]+items, max(feeds[feed], items)
		}
	}
	delete(owed, "")
	for _, name := range slices.Sorted(maps.Keys(feeds)) {
		s.Feeds = append(s.Feeds, Feed{name, feeds[name]})
	}
	for _, e := range events {
		if e.Kind == TakenOver {
			s.TakenOverBy = e.Node
		}
	}
	return owed
}

// describing returns the events that say what a request held. The record of the request itself is best. If that is
// lost, there are those that a restart or a takeover made from its items, where the same items may stand twice.
func describing(events []Found) (chosen []Found) {
	if i := slices.IndexFunc(events, func(e Found) bool { return e.Status != 0 }); i >= 0 {
		return events[i : i+1]
	}
	first := slices.IndexFunc(events, func(e Found) bool { return e.Kind == Received || e.Kind == TakenOver })
	for _, e := range events {
		if first >= 0 && e.Kind == events[first].Kind && e.Node == events[first].Node && !slices.ContainsFunc(chosen, func(c Found) bool {
			return c.Destination == e.Destination && c.Aggregate == e.Aggregate && slices.Equal(c.Feeds, e.Feeds)
		}) {
			chosen = append(chosen, e)
		}
	}
	return chosen
}
