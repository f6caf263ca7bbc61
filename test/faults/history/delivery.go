package history

import (
	"fmt"
	"slices"
	"time"
)

// Item is a piece of data under the id that its sender was given.
type Item struct {
	ID   string
	Hash string
}

// Delivered checks that every acknowledged item was delivered, and that every copy of it has the bytes that were sent.
// Repeats are allowed, and so are items whose acknowledgement never reached the sender.
func Delivered(acknowledged, delivered []Item) error {
	copies := map[string][]string{}
	for _, item := range delivered {
		copies[item.ID] = append(copies[item.ID], item.Hash)
	}
	var violations []string
	for _, item := range acknowledged {
		if len(copies[item.ID]) == 0 {
			violations = append(violations, item.ID+" was acknowledged and never delivered")
		}
		for _, hash := range copies[item.ID] {
			if hash != item.Hash {
				violations = append(violations, fmt.Sprintf("%s was sent as %s and delivered as %s", item.ID, item.Hash, hash))
			}
		}
	}
	return verdict(violations)
}

// NotDelivered checks that nothing was delivered whose sender was told that it was not stored.
func NotDelivered(refused []string, delivered []Item) error {
	told := map[string]bool{}
	for _, id := range refused {
		told[id] = id != ""
	}
	var violations []string
	for _, item := range delivered {
		if told[item.ID] {
			violations = append(violations, item.ID+" was refused and then delivered")
		}
	}
	return verdict(violations)
}

// Receipt is a 200, with the node that gave it and when the request began and ended.
type Receipt struct {
	Item
	Node         string
	TwoCopies    bool // by Feedgate-Copies
	Began, Ended time.Time
}

// Destruction is the loss of a node's disk. At SafeAt, before it, every node had said that all had two copies.
type Destruction struct {
	Node       string
	SafeAt, At time.Time
}

// MustSurvive divides receipts into those that must be delivered, and those that had only one copy on a disk that was
// destroyed before they were said to have two.
func MustSurvive(receipts []Receipt, destroyed []Destruction) (required, excused []Item) {
	for _, r := range receipts {
		lostWith := func(d Destruction) bool { return d.Node == r.Node && r.Ended.After(d.SafeAt) && r.Began.Before(d.At) }
		if !r.TwoCopies && slices.ContainsFunc(destroyed, lostWith) {
			excused = append(excused, r.Item)
		} else {
			required = append(required, r.Item)
		}
	}
	return required, excused
}
