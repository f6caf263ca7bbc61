package termtext

import (
	"encoding/json"
	"strings"
	"testing"
)

const invisible = "é日 \x1b[2J\r\n\t\x7f\u009b\u202e\U000e0041"

func TestEscapeLeavesOnlyWhatIsVisible(t *testing.T) {
	if got, want := Escape(invisible+"\xff"), `é日 \x1b[2J\r\n\t\x7f\u009b\u202e\U000e0041\xff`; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func TestJSONIsVisibleAndMeansTheSame(t *testing.T) {
	var out strings.Builder
	var back string
	if err := JSON(&out, invisible); err != nil || EscapeLines(out.String()) != out.String() {
		t.Fatalf("printed %q, %v", out.String(), err)
	}
	if err := json.Unmarshal([]byte(out.String()), &back); err != nil || back != invisible {
		t.Fatalf("read back %q, %v", back, err)
	}
}
