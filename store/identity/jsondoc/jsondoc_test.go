package jsondoc

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tailscale/hujson"
)

func render(v Value) string {
	if text, scalar := v.Text(); scalar {
		return fmt.Sprintf("%d:%q", v.Line(), text)
	}
	var parts []string
	for name, member := range v.Members() {
		parts = append(parts, name+"="+render(member))
	}
	if v.IsList() {
		for item := range v.Items() {
			parts = append(parts, render(item))
		}
	}
	return fmt.Sprintf("%d:%v", v.Line(), parts)
}

const sample = `{"a": [ // ]]
  {"b": [1, /* } */
    {"c": " }\" "},]},
  [true], null],
 "d": {"e": {"f": 1.50}}}`

func TestValuesAtEveryDepthKnowTheirTextAndLine(t *testing.T) {
	v, err := Parse(sample)
	if want := `1:[a=1:[2:[b=2:[2:"1" 3:[c=3:"}\""]]] 4:[4:"true"] 4:""] d=5:[e=5:[f=5:"1.50"]]]`; err != nil || render(v) != want {
		t.Errorf("got %s, %v", render(v), err)
	}
	if _, err := Parse(strings.Replace(sample, `"c":`, `"c"`, 1)); err == nil || err.Error() != "line 3, column 10: expected a colon" {
		t.Errorf("a fault inside an entry gives %v", err)
	}
}

// Parsing entry by entry must give what parsing the whole text at once gives.
func FuzzOutline(f *testing.F) {
	for n := range len(sample) + 1 {
		f.Add(sample[:n] + sample[min(n+1, len(sample)):])
	}
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := outline(text); err != nil {
			return
		}
		got, err := Parse(text)
		whole, wholeErr := hujson.Parse([]byte(text + "\n"))
		if (err == nil) != (wholeErr == nil) {
			t.Fatalf("got %v, want %v", err, wholeErr)
		}
		if want := (Value{node: &whole, document: newDocument(text), depth: entryDepth}); err == nil && render(got) != render(want) {
			t.Fatalf("got %s, want %s", render(got), render(want))
		}
	})
}
