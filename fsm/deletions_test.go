package fsm

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestNoDeletionRecordIsForgottenOrChanged(t *testing.T) {
	luck, state, model := rand.New(rand.NewPCG(1, 2)), Empty(), map[string]*Entry{}
	var earlier *State
	var earlierModel map[string]*Entry
	for i := range uint64(12_000) {
		name := fmt.Sprint("file-", luck.IntN(2000), ".json")
		origin := Origin{Node: "n1", By: strings.Repeat("x", luck.IntN(200)), Time: time.Unix(luck.Int64N(4e9), luck.Int64N(1e9)).UTC()}
		c := Command{Op: PutFile, Name: name, Prev: VersionOf(model[name]), Hash: Hash([]byte(name)), Data: []byte(name), Origin: origin}
		want := &Entry{Name: name, Version: i + 1, Hash: c.Hash, Origin: origin, Data: c.Data}
		if e := model[name]; e != nil && !e.Deleted {
			c.Op, want.Deleted, want.Data = DeleteFile, true, nil
		}
		state, _ = state.Apply(i+1, c)
		if model[name] = want; i == 6000 {
			earlier, earlierModel = state, maps.Clone(model)
		}
	}
	var snapshot bytes.Buffer
	if err := state.WriteSnapshot(&snapshot); err != nil {
		t.Fatal(err)
	}
	read, err := ReadSnapshot(&snapshot)
	if err != nil {
		t.Fatal(err)
	}
	unordered := NewBuilder()
	for key, e := range maps.Collect(state.All()) {
		unordered.Add(key, e)
	}
	for s, model := range map[*State]map[string]*Entry{state: model, read: model, unordered.State(state.Position): model, earlier: earlierModel} {
		var want []*Entry
		for _, name := range slices.Sorted(maps.Keys(model)) {
			if want = append(want, model[name]); !reflect.DeepEqual(s.File(name), model[name]) || s.File(name+"x") != nil {
				t.Fatalf("File(%s) = %+v, want %+v", name, s.File(name), model[name])
			}
		}
		if !reflect.DeepEqual(slices.Collect(s.Files()), want) {
			t.Fatal("Files() does not list them all in order")
		}
		if !reflect.DeepEqual(slices.Collect(s.LiveFiles()), slices.DeleteFunc(want, func(e *Entry) bool { return e.Deleted })) {
			t.Fatal("LiveFiles() does not list those in force")
		}
	}
}
