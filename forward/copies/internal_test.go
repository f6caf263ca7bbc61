package copies

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/forward/aggregate"
	"feedgate/fsm"
	"feedgate/store/spool"
)

// frames returns the span of frames from one to another, each of 100 bytes.
func frames(from, to int64) spool.Span {
	return spool.Span{From: spool.Mark{Offset: 100 * from, Items: from}, To: spool.Mark{Offset: 100 * to, Items: to}}
}

func TestSpansAreASetOfFrames(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		var set spans
		var model [2][40]bool
		for range 12 {
			from := random.Int64N(40)
			span, add := frames(from, from+random.Int64N(41-from)), random.IntN(2) == 0
			if span.Salt = random.Uint32N(2); add {
				set = set.with(span)
			} else {
				set = set.without(span)
			}
			for i := span.From.Items; i < span.To.Items; i++ {
				model[span.Salt][i] = add
			}
			count := int64(0)
			for salt := range model {
				for i, want := range model[salt] {
					if want {
						count++
					}
					if set.has(uint32(salt), 100*int64(i)) != want {
						t.Fatalf("frame %d of salt %d should be %t in %v", i, salt, want, set)
					}
				}
			}
			if set.tally().Items != count {
				t.Fatalf("%v counts %d items, and has %d", set, set.tally().Items, count)
			}
		}
	}
}

func TestHoldersAreSpreadEvenlyAndInAnotherZone(t *testing.T) {
	for zones, want := range map[string]string{
		"..": "10", "...": "120", ".....": "12340", "aab": "220", "abc": "120", "aabb": "2301", "ababab": "123450", "aaabbb": "345012",
	} {
		var members []cluster.Member
		for i, zone := range zones {
			members = append(members, cluster.Member{ID: strconv.Itoa(i), Tags: map[string]string{zoneTag: string(zone)}})
		}
		got := ""
		for i := range members {
			got += preferredHolders(members, i)[0].ID
		}
		if got != want {
			t.Errorf("in zones %s the holders are %s, want %s", zones, got, want)
		}
	}
}

func TestTheLargestClaimFitsInARecord(t *testing.T) {
	far := spool.Mark{Offset: math.MaxInt64, Items: math.MaxInt64, Bytes: math.MaxInt64}
	span := []spool.Span{{Salt: math.MaxUint32, From: far, To: far}}
	data, err := json.Marshal(claim{
		Spans: slices.Repeat(span, claimSpans), Refused: slices.Repeat(span, keptRefusals),
		Zips: slices.Repeat([]string{forward.KeptZip{}.Identity()}, claimZips),
	})
	if err != nil || len(data) > fsm.ChunkSize-16<<10 {
		t.Fatalf("it takes %d bytes: %v", len(data), err)
	}
}

func TestALossIsWhatNoClaimedCopyHad(t *testing.T) {
	a, b := copyName{Copy: "a", Spool: "disk-a", NodeID: "A", Node: "na"}, copyName{Copy: "b", Spool: "disk-b", NodeID: "B", Node: "nb"}
	by := func(holder copyName, held, uncopied int64, copies ...copyName) claim {
		return claim{By: holder, Stage: copied, Report: report{
			Backlog: aggregate.Tally{Items: 10}, Held: aggregate.Tally{Items: held}, Uncopied: aggregate.Tally{Items: uncopied}, Copies: copies,
		}}
	}
	onlyA := []cluster.Member{{ID: "A"}}
	for name, c := range map[string]struct {
		claims  []claim
		members []cluster.Member
		lost    int64
		waits   []string
	}{
		"the holder had all":           {[]claim{by(a, 10, 0, a)}, onlyA, 0, nil},
		"no copy was made":             {[]claim{by(a, 0, 10)}, onlyA, 10, nil},
		"the holder is gone too":       {[]claim{by(a, 0, 0, b)}, onlyA, 10, nil},
		"the holder is down":           {[]claim{by(a, 0, 0, b)}, append(onlyA, cluster.Member{ID: "B"}), 10, []string{"nb"}},
		"the former holder is gone":    {[]claim{by(a, 3, 0, a, b)}, onlyA, 7, nil},
		"two holders had a part each":  {[]claim{by(a, 3, 0, a, b), by(b, 7, 0, a, b)}, onlyA, 0, nil},
		"a needless copy was replaced": {[]claim{by(a, 10, 0, a, b)}, onlyA, 0, nil},
	} {
		if loss := lossOf(c.claims, c.claims, c.members); loss.Items != c.lost || !slices.Equal(loss.WaitsFor, c.waits) {
			t.Errorf("%s: %+v", name, loss)
		}
	}
}

func TestAdoptedDataIsLostOnlyIfItHadNoCopyAndItsFormerOwnerIsGone(t *testing.T) {
	b, c := copyName{Copy: "b", Spool: "disk-b", NodeID: "B"}, copyName{Copy: "c", Spool: "disk-c", NodeID: "C"}
	ten := aggregate.Tally{Items: 10}
	for name, test := range map[string]struct {
		stage        stage
		borrowed     int64
		ownerLives   bool
		ownerRelies  []copyName
		fromA, fromB int64
	}{
		"it was copied":          {stage: adopted, ownerRelies: []copyName{b}},
		"it was not":             {stage: adopted, borrowed: 10, ownerRelies: []copyName{b}, fromB: 10},
		"it was half adopted":    {stage: claimed, borrowed: 5, ownerRelies: []copyName{b}, fromA: 10},
		"its owner still has it": {stage: adopted, borrowed: 10, ownerRelies: []copyName{b}, ownerLives: true},
		"its owner came back":    {stage: adopted, borrowed: 10},
	} {
		all := []claim{
			{Spool: "disk-a", By: b, Stage: test.stage, Report: report{NodeID: "A", Backlog: ten, Held: ten, Copies: test.ownerRelies}},
			{Spool: "disk-b", By: c, Stage: copied, Report: report{NodeID: "B", Backlog: ten, Borrowed: aggregate.Tally{Items: test.borrowed}}},
		}
		members := []cluster.Member{{ID: "C"}}
		if test.ownerLives {
			members = append(members, cluster.Member{ID: "A"})
		}
		if a, b := lossOf(all[:1], all, members), lossOf(all[1:], all, members); a.Items != test.fromA || b.Items != test.fromB {
			t.Errorf("%s: %+v, %+v", name, a, b)
		}
	}
}

func TestAFormerZipStandsOnlyForItsOwnItemsAndDestination(t *testing.T) {
	zip := func(destination string, offset, items int64) (z forward.KeptZip) {
		z.Destination, z.Offset, z.Items, z.Queue = strings.Repeat(destination, 16), offset, items, strings.Repeat("0", 24)
		return z
	}
	former := zip("a", 100, 4)
	for name, c := range map[string]struct {
		now        forward.KeptZip
		safe, kept bool
	}{
		"a half":                  {zip("a", 102, 2), true, true},
		"the next in its queue":   {zip("a", 900, 4), false, false},
		"for another destination": {zip("b", 100, 4), false, true},
	} {
		o, h := &owner{}, &holding{live: true, session: &session{zips: map[string]bool{former.Name(): true}}}
		o.listing.set([]forward.KeptZip{c.now})
		if o.compare(h, forward.Owed{}, spool.Span{}); h.safe[0] != c.safe || h.session.zips[former.Name()] != c.kept {
			t.Errorf("%s: safe is %t, and the copy keeps %v", name, h.safe[0], h.session.zips)
		}
	}
}

func TestZipsThatArriveAfterTheLastReportAreNotTakenFromTheLogToo(t *testing.T) {
	s := state{Destinations: []forward.Progress{{Again: map[string]int64{"queue": 1}}}, Awaited: []string{"a", "b"}}
	if s.given([]string{"b", "c", "a"})[0].Again != nil || s.given([]string{"b"})[0].Again == nil {
		t.Fatal("the log must stand in for the zips until all of them are there, and no longer")
	}
}

func TestAHolderKeepsUpIfItLacksOnlyZipsThatAreNew(t *testing.T) {
	lacking := func(offsets ...int64) *plan {
		p := new(plan)
		for _, offset := range offsets {
			var z forward.KeptZip
			z.Offset = offset
			p.missing = append(p.missing, z)
		}
		return p
	}
	if !lacking(3).lacksOnlyNewZips(lacking(1, 2)) || !lacking().lacksOnlyNewZips(nil) {
		t.Error("a holder that keeps up is waited for")
	}
	if lacking(2, 3).lacksOnlyNewZips(lacking(1, 2)) || lacking(1).lacksOnlyNewZips(nil) {
		t.Error("a holder that is behind counts as keeping up")
	}
}
