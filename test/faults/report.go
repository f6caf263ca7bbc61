package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// row is a line of a table in docs/reliability.md.
type row struct{ name, value string }

func printTable(header row, rows []row) {
	fmt.Printf("\n| %s | %s |\n| --- | --- |\n", header.name, header.value)
	for _, r := range rows {
		fmt.Printf("| %s | %s |\n", r.name, r.value)
	}
}

func printResults(seeds []uint64, results []result) {
	faults, counts, total, disks, broken := tally{}, tally{}, 0, 0, 0
	for _, r := range results {
		for name, count := range r.faults {
			faults[name] += count
			if total += count; strings.HasPrefix(name, destroyedDisk) {
				disks += count
			}
		}
		for name, count := range r.counts {
			counts[name] += count
		}
		broken += len(r.broken)
	}
	printTable(row{"Fault", "Injected"}, append(faults.rows(), row{fmt.Sprint("All, over seeds ", seeds), fmt.Sprintf("%d, of which %d destroyed a disk", total, disks)}))
	printTable(row{"History", "Count"}, append(counts.rows(), row{"Promises broken", fmt.Sprint(broken)}))
}

func (t tally) rows() (rows []row) {
	for _, name := range slices.Sorted(maps.Keys(t)) {
		rows = append(rows, row{name, fmt.Sprint(t[name])})
	}
	return rows
}
