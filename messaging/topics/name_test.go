package topics

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

func TestSubjectsMatchExactlyWhenFiltersDo(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	awkward := []string{"", "a", "a.a", ".", "*", ">", " ", "\t\r\n", "%", "%2E", "=", "é", "$JS"}
	levels := func(pool []string) (list []string) {
		for range random.IntN(4) {
			list = append(list, pool[random.IntN(len(pool))])
		}
		return list
	}
	keys, matches := map[string]Key{}, 0
	for range 50_000 {
		key, filter := Key(levels(awkward)), Filter(levels(append(awkward[:3:3], "*", ">", "=", "+", "+", "+")))
		if random.IntN(2) == 0 {
			filter = append(filter, "#")
		}
		spelled := subject(key)
		if other, seen := keys[spelled]; seen && !slices.Equal(key, other) || !server.IsValidLiteralSubject(spelled) {
			t.Fatalf("%q is spelled %q, which is not a literal subject of its own", key, spelled)
		}
		keys[spelled] = key
		want := filter.Matches(key)
		if server.SubjectsCollide(subject(filter), spelled) != want {
			t.Fatalf("filter %q and key %q: NATS does not say %v", filter, key, want)
		}
		if want {
			matches++
		}
	}
	if matches < 1000 {
		t.Errorf("only %d pairs matched", matches)
	}
}

func TestPathsRoundTripAndBadOnesAreRefused(t *testing.T) {
	for _, path := range []string{"/tt/t", "/tt/t/", "/tt/p.t/a//b c", "/tt/default/x"} {
		if name, key, err := ParsePath(path); err != nil || name.Path(key) != path {
			t.Errorf("%q gives %q, %q, %v", path, name, key, err)
		}
	}
	for _, path := range []string{
		"", "tt/t", "/tt/", "/tt/+/a", "/tt/a.b.c", "/tt/.t", "/tt/default.t", "/tt/t/a+", "/tt/t/#/a", "/tt/t/\x00", "/tt/t/\xff",
		"/tt/t" + strings.Repeat("/", maxKeyLevels+1), "/tt/t/" + strings.Repeat("x", maxKeyBytes+1),
	} {
		if _, _, err := ParseFilter(path); !errors.Is(err, ErrInvalid) {
			t.Errorf("%q is accepted as a filter", path)
		}
	}
	if _, _, err := ParsePath("/tt/t/+"); err == nil {
		t.Error("a wildcard is accepted in a key")
	}
}

func TestNewerFormatsAreRefused(t *testing.T) {
	_, inMessage := decodeMessage([]byte{formatVersion + 1, 0, 0, 0, 2, '{', '}'}, time.Now())
	_, inRecord := decodeRecord[Topic]([]byte(`{"format":2,"value":[]}`))
	if !errors.Is(inMessage, errNewer) || !errors.Is(inRecord, errNewer) {
		t.Errorf("got %v and %v", inMessage, inRecord)
	}
}
