package history

import (
	"fmt"
	"maps"
	"slices"
)

// Listing is the hash of each file, by name.
type Listing map[string]string

// Identical checks that the listings, which are keyed by where they were taken, are all the same.
func Identical(listings map[string]Listing) error {
	union := Listing{}
	for _, listing := range listings {
		maps.Copy(union, listing)
	}
	var violations []string
	for _, name := range slices.Sorted(maps.Keys(union)) {
		places := map[string][]string{}
		for _, place := range slices.Sorted(maps.Keys(listings)) {
			hash, present := listings[place][name]
			if !present {
				hash = "absent"
			}
			places[hash] = append(places[hash], place)
		}
		if len(places) > 1 {
			violations = append(violations, fmt.Sprintf("%s differs: %v", name, places))
		}
	}
	return verdict(violations)
}
