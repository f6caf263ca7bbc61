package admin

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"feedgate/forward"
	"feedgate/forward/pauses"
)

// shownFailures is how many held feeds and set-aside aggregates each node adds to the cluster's list.
const shownFailures = 100

// Destination is one destination on one node.
type Destination struct {
	Node string `json:"node"`
	forward.Status
}

// SetAside is data that waits on one node: an aggregate that is set aside, or a feed that is held.
type SetAside struct {
	Node string `json:"node"`
	forward.Failure
}

// DestinationList is delivery on every node.
type DestinationList struct {
	Destinations  []Destination `json:"destinations"`
	SetAside      []SetAside    `json:"setAside"`
	SetAsideTotal int           `json:"setAsideTotal"`
	Held          []SetAside    `json:"held"`
	HeldTotal     int           `json:"heldTotal"`
	Unreachable   []Unreachable `json:"unreachable"`
}

type nodeDestinations struct {
	Destinations []forward.Status  `json:"destinations"`
	Latest       []forward.Failure `json:"latest"`
	Failures     int               `json:"failures"`
	Held         []forward.Failure `json:"held,omitempty"`
	HeldFeeds    int               `json:"heldFeeds,omitempty"`
}

func (s *server) ownDestinations(context.Context, none) (nodeDestinations, error) {
	failures, err := s.Forwarder.Failed()
	slices.SortStableFunc(failures, func(a, b forward.Failure) int { return b.Time.Compare(a.Time) })
	held := slices.DeleteFunc(slices.Clone(failures), func(f forward.Failure) bool { return !f.Held })
	failures = slices.DeleteFunc(failures, func(f forward.Failure) bool { return f.Held })
	shown := page{limit: shownFailures}
	return nodeDestinations{s.Forwarder.Status(), cut(failures, shown), len(failures), cut(held, shown), len(held)}, err
}

func (s *server) destinations(r *http.Request) (any, error) {
	answers, unreachable := askAll(r, s, s.calls.destinations, none{})
	list := DestinationList{Destinations: []Destination{}, SetAside: []SetAside{}, Held: []SetAside{}, Unreachable: unreachable}
	for _, a := range answers {
		for _, status := range a.reply.Destinations {
			list.Destinations = append(list.Destinations, Destination{a.Name, status})
		}
		for _, failure := range a.reply.Latest {
			list.SetAside = append(list.SetAside, SetAside{a.Name, failure})
		}
		for _, failure := range a.reply.Held {
			list.Held = append(list.Held, SetAside{a.Name, failure})
		}
		list.SetAsideTotal, list.HeldTotal = list.SetAsideTotal+a.reply.Failures, list.HeldTotal+a.reply.HeldFeeds
	}
	return list, nil
}

// DestinationPause is the outcome of a pause or its end.
type DestinationPause struct {
	Name   string `json:"name"`
	Paused bool   `json:"paused"`
	// Unreachable are the nodes that have not confirmed it. They follow as soon as they hear from the cluster.
	Unreachable []Unreachable `json:"unreachable"`
}

func (s *server) setPaused(paused bool) endpoint {
	return func(r *http.Request) (any, error) {
		name, list := r.PathValue("name"), pauses.In(s.Store)
		answers, _ := askAll(r, s, s.calls.report, none{})
		if !list.Has(name) && !slices.ContainsFunc(answers, func(a nodeAnswer[NodeReport]) bool {
			return slices.ContainsFunc(a.reply.Destinations, func(d forward.Status) bool { return d.Name == name && !d.Removed })
		}) {
			return nil, fail(http.StatusNotFound, "no node has a destination called %q; `feedgate status` lists them", name)
		}
		ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
		defer cancel()
		if err := list.Set(ctx, name, paused); err != nil {
			return nil, err
		}
		s.Logger.Info("an operator has paused or resumed a destination", "destination", name, "paused", paused, "by", operatorOf(r).by())
		_, unreachable := askAll(r, s, s.calls.followPause, logPosition{s.Store.State().Index})
		return DestinationPause{name, paused, unreachable}, nil
	}
}

func (s *server) followPauseHere(ctx context.Context, change logPosition) (none, error) {
	defer s.Forwarder.Hurry()
	return s.reachHere(ctx, change)
}

// judgeDestinations notes the pauses, and warns if what becomes of data depends on the node that it reaches.
func (o *Overview) judgeDestinations() {
	var reporting []string
	paused, addresses := map[string]bool{}, map[string]map[string][]string{} // by name and address, the nodes
	for _, n := range o.Nodes {
		if n.Report == nil {
			continue
		}
		reporting = append(reporting, n.Name)
		for _, d := range slices.DeleteFunc(slices.Clone(n.Report.Destinations), func(d forward.Status) bool { return d.Removed }) {
			if paused[d.Name] = paused[d.Name] || d.Paused; addresses[d.Name] == nil {
				addresses[d.Name] = map[string][]string{}
			}
			if d.Local {
				d.Address = "a directory"
			}
			addresses[d.Name][d.Address] = append(addresses[d.Name][d.Address], n.Name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(addresses)) {
		if paused[name] {
			o.Notices = append(o.Notices, fmt.Sprintf("destination %s is paused, and its data waits; `feedgate destination resume %[1]s` ends that", name))
		}
		var kinds []string
		lacking := slices.Clone(reporting)
		for _, address := range slices.Sorted(maps.Keys(addresses[name])) {
			nodes := addresses[name][address]
			if lacking = slices.DeleteFunc(lacking, func(n string) bool { return slices.Contains(nodes, n) }); address != "" { // the first release gives none
				kinds = append(kinds, address+" on "+strings.Join(nodes, ", "))
			}
		}
		if len(lacking) > 0 {
			kinds = append(kinds, "missing on "+strings.Join(lacking, ", "))
		}
		if len(kinds) > 1 || len(lacking) > 0 {
			o.Warnings = append(o.Warnings, "the nodes have different destinations: "+name+" is "+strings.Join(kinds, "; "))
		}
	}
}
