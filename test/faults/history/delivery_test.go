package history

import (
	"errors"
	"testing"
	"time"
)

func TestOnlyASingleCopyOnADestroyedDiskIsExcused(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	receipt := func(id, node string, two bool, second int64) Receipt {
		return Receipt{Item: Item{ID: id}, Node: node, TwoCopies: two, Began: at(second), Ended: at(second)}
	}
	required, excused := MustSurvive([]Receipt{
		receipt("one copy", "n1", false, 15), receipt("two copies", "n1", true, 15), receipt("another node", "n2", false, 15),
		receipt("copied since", "n1", false, 5), receipt("on the new disk", "n1", false, 25),
	}, []Destruction{{Node: "n1", SafeAt: at(10), At: at(20)}})
	if len(required) != 4 || len(excused) != 1 || excused[0].ID != "one copy" {
		t.Fatalf("required %v, and excused %v", required, excused)
	}
}

func TestARefusedItemMustNotBeDelivered(t *testing.T) {
	found := []Item{{ID: "a"}}
	if NotDelivered([]string{"b"}, found) != nil || !errors.Is(NotDelivered([]string{"b", "a"}, found), ErrViolated) {
		t.Fatal("the verdicts are wrong")
	}
}
