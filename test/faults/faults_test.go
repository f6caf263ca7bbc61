package main

import (
	"fmt"
	"go/parser"
	"go/token"
	"testing"
)

func describe(episodes []episode) (text string) {
	for _, e := range episodes {
		for _, f := range e.faults {
			text += f.name
		}
		text += fmt.Sprintln(e.atLeader, e.victim, e.hold, e.recover)
	}
	return text
}

func TestASeedAlwaysGivesTheSameSchedule(t *testing.T) {
	first := describe(plan(7, 50))
	if first != describe(plan(7, 50)) || first == describe(plan(8, 50)) {
		t.Fatal("the schedule must depend on the seed, and on nothing else")
	}
}

func TestAScheduleHasEveryKindAndNeverOverlapsAWipe(t *testing.T) {
	for seed := range uint64(100) {
		for count, kinds := range map[int]int{len(shortFaults()): len(shortFaults()), longEvery: len(shortFaults()) + 1} {
			seen, total := tally{}, 0
			for _, e := range plan(seed, count) {
				for _, f := range e.faults {
					seen[f.name]++
					total++
					if f.alone && (len(e.faults) > 1 || !e.recover) {
						t.Fatalf("seed %d: %s overlaps another fault", seed, f.name)
					}
				}
			}
			if total != count || len(seen) != kinds {
				t.Fatalf("seed %d: want %d faults of %d kinds, got %v", seed, count, kinds, seen)
			}
		}
	}
}

func TestEveryPlantedBugStillFitsTheProduct(t *testing.T) {
	for _, p := range plants() {
		text, err := p.patched("../..")
		if err == nil {
			_, err = parser.ParseFile(token.NewFileSet(), p.file, text, 0)
		}
		if err != nil {
			t.Errorf("%s: %v", p.bug, err)
		}
	}
}
