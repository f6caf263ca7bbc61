package headroom

import "testing"

func TestTheBallastIsHeldOnlyWhileASmallHeapIsBusy(t *testing.T) {
	const small, large = 5 << 20, 100 << 20
	var k keeper
	var allocated uint64
	for _, step := range []struct {
		name       string
		looks      int
		rate, live uint64
		held       bool
	}{
		{"idle", 100, busyRate / 10, small, false},
		{"busy", 1, busyRate, small, true},
		{"still busy", 100, busyRate, small, true},
		{"a pause", quietLooks - 1, 0, small, true},
		{"quiet", 1, 0, small, false},
		{"busy and large", 3, busyRate, large, false},
		{"busy again", 1, busyRate, small, true},
		{"grown", 1, busyRate, large, false},
	} {
		for range step.looks {
			allocated += step.rate
			if k.look(allocated, step.live+uint64(len(k.ballast))); (k.ballast != nil) != step.held {
				t.Fatalf("%s: the ballast is %d bytes", step.name, len(k.ballast))
			}
		}
	}
}
