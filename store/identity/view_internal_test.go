package identity

import (
	"fmt"
	"testing"
)

// Every request asks whether there are ARGO users, which must not cost more for each file of keys.
func TestALookUpMeetsOnlyItsOwnIndex(t *testing.T) {
	view := EmptyView()
	for i := range 50 {
		b := newBuilder(fmt.Sprint(i, ".json"), "")
		b.put(opaqueKeys, "", []*Identity{})
		view = view.With(b.file)
	}
	if own, other := len(view.rows.Find(view.hash(opaqueKeys, ""))), len(view.rows.Find(view.hash(argoProjects, ""))); own != 50 || other != 0 {
		t.Fatalf("a look-up meets %d rows of its own index, and %d of another", own, other)
	}
}
