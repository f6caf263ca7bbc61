package history

import "fmt"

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
