package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

func TestEveryCommandHasExamplesThatParse(t *testing.T) {
	word := regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`)
	for _, command := range kong.Must(&commands{}).Model.Leaves(true) {
		// An example ends where the shell's own syntax begins.
		example := regexp.MustCompile(`(?m)^(?:\t| {4}).*?feedgate (` + command.Path() + `\b[^<>|)#\n]*)`)
		found := example.FindAllStringSubmatch(strings.ReplaceAll(command.Detail, "\\\n", ""), -1)
		if len(found) == 0 {
			t.Errorf("feedgate %s has no example; give it a Help method as in help.go", command.Path())
		}
		for _, line := range found {
			if _, err := kong.Must(&commands{}).Parse(word.FindAllString(line[1], -1)); err != nil {
				t.Errorf("feedgate %s: %v", line[1], err)
			}
		}
	}
}
