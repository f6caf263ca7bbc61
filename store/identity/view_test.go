package identity_test

import (
	"fmt"
	"runtime"
	"slices"
	"testing"

	"feedgate/store/identity"
	"feedgate/store/identity/dn"
	"feedgate/store/identity/keyhash"
)

func sources(identities []*identity.Identity) string {
	var list []string
	for _, id := range identities {
		list = append(list, id.Source())
	}
	return fmt.Sprintf("%q", list)
}

func TestAFileReplacesAllOfItsEntriesAndOldViewsStay(t *testing.T) {
	name := nameOf(t, "CN=Zoë,C=UK")
	both := identity.EmptyView().With(parse(t, "b.json", fileOf(dnEntry))).With(parse(t, "a.json", fileOf(keyEntry, dnEntry)))
	edited := both.With(parse(t, "a.json", fileOf()))
	removed := both.Without("b.json").Without("absent.json")
	for view, want := range map[*identity.View]string{
		both:    `[a.json b.json] ["a.json entry 2" "b.json entry 1"] ["a.json entry 1"]`,
		edited:  `[a.json b.json] ["b.json entry 1"] []`,
		removed: `[a.json] ["a.json entry 2"] ["a.json entry 1"]`,
	} {
		var names []string
		for f := range view.Files() {
			names = append(names, view.File(f.Name).Name)
		}
		byDN := slices.SortedFunc(slices.Values(view.AppendByDN(nil, name)), identity.LatestFirst)
		if got := fmt.Sprint(names, " ", sources(byDN), " ", sources(view.OpaqueKeysOf("1000"))); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	if removed.File("b.json") != nil {
		t.Error("a removed file is still there")
	}
}

func TestKeysAreListedLatestFirstAndDerivedOnesApart(t *testing.T) {
	key := func(salt, expiry string) string { return edit(keyEntry, "pepper", salt, "1900000000000", expiry) }
	view := identity.EmptyView().
		With(parse(t, "a.json", fileOf(key("x", "1"), key("y", "4"), key(keyhash.DerivedSalt(secret), "9")))).
		With(parse(t, "b.json", fileOf(key("y", "3"), key("z", "2"))))
	for _, c := range [][2]string{
		{sources(view.LatestOpaqueKeys(2)), `["a.json entry 2" "b.json entry 2"]`},
		{sources(view.OpaqueKeysOf("1000")), `["a.json entry 2" "b.json entry 1" "b.json entry 2" "a.json entry 1"]`},
		{sources(view.DerivedFrom(secret)), `["a.json entry 3"]`},
		{sources(view.DerivedFrom(secret + "x")), `[]`},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}

// manyEntries makes Stroom keys and DNs in turn, each with an owner and two more meta values of its own.
func manyEntries(first, count int) string {
	entries := make([]string, count)
	for i := range entries {
		n := first + i
		meta := fmt.Sprintf(`"AccountId": "%d", "MetaKey1": "MetaKey1Val-%[1]d", "MetaKey2": "MetaKey2Val-%[1]d"`, n)
		if entries[i] = edit(dnEntry, "Zoë", fmt.Sprint("Sender ", n), `"AccountId": "2002"`, meta); n%2 == 1 {
			entries[i] = edit(keyEntry, "pepper", fmt.Sprintf("%032d", n), `"AccountId": "1000", "Site": "Zürich"`, meta)
		}
	}
	return fileOf(entries...)
}

func liveHeap() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

func BenchmarkView(b *testing.B) {
	small := parse(b, "small.json", manyEntries(-2, 2))
	for _, size := range []struct{ files, each int }{{1, 10}, {100, 1000}} {
		before, view := liveHeap(), identity.EmptyView()
		for i := range size.files {
			view = view.With(parse(b, fmt.Sprint(i, ".json"), manyEntries(i*size.each, size.each)))
		}
		heap, total := liveHeap()-before, size.files*size.each
		names := make([]dn.Name, min(total/2, 1000))
		for i := range names {
			names[i] = nameOf(b, fmt.Sprintf("CN=Sender %d,C=UK", i*(total/len(names))))
		}
		b.Run(fmt.Sprint("lookup/", total), func(b *testing.B) {
			var buffer [1]*identity.Identity
			for i := 0; b.Loop(); i++ {
				if len(view.AppendByDN(buffer[:0], names[i%len(names)])) != 1 {
					b.Fatal("not found")
				}
			}
			b.ReportMetric(heap, "live-MiB")
		})
		b.Run(fmt.Sprint("collect/", total), func(b *testing.B) {
			for b.Loop() {
				runtime.GC()
			}
		})
		b.Run(fmt.Sprint("add-small-file/", total), func(b *testing.B) {
			for b.Loop() {
				view.With(small)
			}
		})
	}
}

func BenchmarkParse1000(b *testing.B) {
	text := manyEntries(0, 1000)
	for b.Loop() {
		parse(b, "a.json", text)
	}
}
