package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/alecthomas/kong"
)

func TestAFlagBeatsAVariableWhichBeatsTheFile(t *testing.T) {
	file := filepath.Join(t.TempDir(), "feedgate.yml")
	text := "nodeName: file\ndataDir: file\noutputDir: file\nexpect: 5\njoin: ['file:1']\nreceive: {dataFeedIdentitiesDir: file}"
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	for name, value := range map[string]string{
		"CONFIG": file, "NODE_NAME": "variable", "DATA_DIR": "variable", "OUTPUT_DIR": "", "EXPECT": "", "JOIN": "a:1, b:2",
	} {
		t.Setenv("FEEDGATE_"+name, value)
	}
	var cli commands
	if _, err := kong.Must(&cli).Parse([]string{"serve", "--node-name", "flag"}); err != nil {
		t.Fatal(err)
	}
	c, err := cli.Serve.settings()
	got := append([]string{c.NodeName, c.DataDir, c.OutputDir, c.Receive.DataFeedIdentitiesDir, c.Listen}, c.Join...)
	if want := []string{"flag", "variable", "file", "file", "127.0.0.1:8090", "a:1", "b:2"}; err != nil || !slices.Equal(got, want) || c.Expect != 5 {
		t.Fatalf("got %q, expect %d, %v; want %q", got, c.Expect, err, want)
	}
}
