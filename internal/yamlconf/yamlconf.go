// Package yamlconf fills a struct from YAML as people write it.
//
// It is lenient where the meaning is plain: letter case and spaces in names, quoted numbers, a list as one value with commas,
// JSON with comments. It is strict where it is not: an unknown or repeated name is an error with its line.
package yamlconf

import (
	"errors"
	"fmt"
	"io"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"feedgate/internal/nearest"

	"github.com/tailscale/hujson"
	"go.yaml.in/yaml/v3"
)

// maxNodes bounds the work that aliases can multiply a small file into.
const maxNodes = 1_000_000

// pastedSpace finds indentation, and the gap after a colon, where text from a web page has no-break spaces.
var pastedSpace = regexp.MustCompile(`(?m)^[ \x{a0}-]+|:\x{a0}+`)

// Options say how variables are filled in.
type Options struct {
	Lookup func(name string) (string, bool)
	// SecretsOptional allows a variable to be unset or empty in a setting that is tagged as a secret or a path.
	SecretsOptional bool
	// Skip, if set, is given the path of each unknown name with its fault, and says whether to go on without it.
	Skip func(path string, fault error) bool
}

// Decode is Options.Decode with no variable set.
func Decode(text string, target any) error {
	return Options{Lookup: func(string) (string, bool) { return "", false }}.Decode(text, target)
}

// Decode sets the fields of the struct at target that text mentions, and leaves the rest. It reports all the faults
// that it finds, and never quotes the value of a text setting, which may be a secret.
func (o Options) Decode(text string, target any) error {
	d := decoder{Options: o, variables: Variables{Lookup: o.Lookup}, root: reflect.TypeOf(target).Elem()}
	root, err := Parse(d.variables.Mask(text))
	if root == nil {
		return err
	}
	d.value(root, reflect.ValueOf(target).Elem(), "", "")
	if d.visited > maxNodes {
		return errors.New("its aliases expand to too much")
	}
	return errors.Join(d.faults...)
}

// Parse returns the one document in text, or nil if it has only comments.
func Parse(text string) (*yaml.Node, error) {
	if strings.TrimSpace(text) == "" {
		return nil, errors.New("the file is empty, as a failed copy would leave it; for the defaults, write {}")
	}
	text = pastedSpace.ReplaceAllStringFunc(text, func(gap string) string { return strings.ReplaceAll(gap, "\u00a0", " ") })
	if plain, err := hujson.Standardize([]byte(text)); err == nil {
		text = strings.ReplaceAll(string(plain), "\t", " ") // JSON has tabs only between tokens, where YAML forbids them
	}
	documents := yaml.NewDecoder(strings.NewReader(text))
	var root, extra yaml.Node
	if err := documents.Decode(&root); errors.Is(err, io.EOF) {
		return nil, nil
	} else if err != nil {
		return nil, syntaxError(text, err)
	}
	if err := documents.Decode(&extra); err == nil && extra.Content[0].Tag != "!!null" {
		return nil, fmt.Errorf("line %d: a second YAML document begins; remove the ---", extra.Line)
	} else if err != nil && !errors.Is(err, io.EOF) {
		return nil, syntaxError(text, err)
	}
	return root.Content[0], nil
}

func syntaxError(text string, err error) error {
	cause := strings.TrimPrefix(err.Error(), "yaml: ")
	if strings.Contains(text, "\n\t") {
		cause += "; indent with spaces, not tabs"
	}
	if strings.Contains(text, "```") {
		cause += "; delete the ``` lines of a Markdown code block"
	}
	return errors.New(cause)
}

type decoder struct {
	Options
	variables Variables
	root      reflect.Type
	visited   int
	faults    []error
}

func (d *decoder) fail(node *yaml.Node, path, format string, args ...any) {
	if len(d.faults) < 20 {
		d.faults = append(d.faults, fmt.Errorf("line %d: %s", node.Line, strings.TrimPrefix(path+": "+fmt.Sprintf(format, args...), ": ")))
	}
}

func (d *decoder) value(node *yaml.Node, into reflect.Value, path string, tag reflect.StructTag) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if d.visited++; d.visited > maxNodes {
		return
	}
	switch {
	case node.Tag == "!!null":
		if IsScalar(into.Type()) && !into.IsZero() { // it could mean the default, or nothing
			d.fail(node, path, "it has no value; give one, or remove the line for the default")
		}
	case IsScalar(into.Type()):
		d.scalar(node, into, path, tag)
	case into.Kind() == reflect.Pointer:
		if into.IsNil() {
			into.Set(reflect.New(into.Type().Elem()))
		}
		d.value(node, into.Elem(), path, tag)
	case into.Kind() == reflect.Slice:
		d.list(node, into, path, tag)
	case node.Kind != yaml.MappingNode:
		d.fail(node, path, "expected settings, each as `name: value`")
	default:
		d.mapping(node, into, path)
	}
}

func (d *decoder) scalar(node *yaml.Node, into reflect.Value, path string, tag reflect.StructTag) {
	text, unset := d.variables.Expand(node.Value, templateWords(tag))
	written := d.variables.Restore(node.Value)
	needed := (tag.Get("secret") == "true" || tag.Get("path") != "") && !d.SecretsOptional
	if node.Kind != yaml.ScalarNode {
		d.fail(node, path, "expected a single value")
	} else if needed && text == "" && written != "" && !strings.Contains(written, ":-") { // or a failed look-up could turn TLS off
		d.fail(node, path, "its variable is empty; set it, or write ${NAME:-} to allow that")
	} else if needed && len(unset) > 0 {
		d.fail(node, path, "the variable %s is not set; set it, or write $${ for the characters ${", unset[0])
	} else if err := setScalar(into, strings.TrimSpace(text)); err != nil {
		d.fail(node, path, "%v", err)
	}
}

func (d *decoder) list(node *yaml.Node, into reflect.Value, path string, tag reflect.StructTag) {
	items := node.Content
	if node.Kind == yaml.ScalarNode && into.Type().Elem().Kind() == reflect.String {
		d.commaList(node, into, path, tag)
		return
	} else if node.Kind != yaml.SequenceNode {
		items = []*yaml.Node{node}
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	for i, item := range items {
		into.Index(i).Set(newItem(into.Type().Elem()))
		d.value(item, into.Index(i), fmt.Sprintf("%s[%d]", path, i+1), tag)
	}
}

// commaList splits after the variables are filled in, so that one variable can hold a list. A DN stays whole.
func (d *decoder) commaList(node *yaml.Node, into reflect.Value, path string, tag reflect.StructTag) {
	var text string
	d.scalar(node, reflect.ValueOf(&text).Elem(), path, tag)
	items := []string{text}
	if strings.Contains(text, ",") && !strings.Contains(text, "=") {
		items = slices.DeleteFunc(strings.Split(text, ","), func(item string) bool { return strings.TrimSpace(item) == "" })
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	for i, item := range items {
		if err := setScalar(into.Index(i), strings.TrimSpace(item)); err != nil {
			d.fail(node, path, "%v", err)
		}
	}
}

func (d *decoder) mapping(node *yaml.Node, into reflect.Value, path string) {
	lines := map[string]int{}
	for i := 0; i < len(node.Content); i += 2 {
		key, value := node.Content[i], node.Content[i+1]
		name := strings.TrimSpace(d.variables.Restore(key.Value))
		if key.Tag == "!!merge" {
			d.fail(key, path, "merge keys (<<) are not supported; write the settings out")
			continue
		}
		same := name
		if into.Kind() == reflect.Struct {
			same = Fold(name)
		}
		if first, repeated := lines[same]; repeated {
			d.fail(key, path, "%q is set already on line %d; keep one", name, first)
			continue
		}
		lines[same] = key.Line
		if into.Kind() == reflect.Map {
			d.mapEntry(value, into, name, join(path, name))
		} else if field, found := find(into.Type(), name); found {
			d.value(value, into.FieldByIndex(field.Index), join(path, field.Key), field.Tag)
		} else if d.Skip == nil || !d.Skip(join(path, name), fmt.Errorf("line %d: unknown setting %q", key.Line, join(path, name))) {
			d.fail(key, path, "unknown setting %q; %s", name, d.hint(into.Type(), path, name))
		}
	}
}

func (d *decoder) mapEntry(node *yaml.Node, into reflect.Value, name, path string) {
	if into.IsNil() {
		into.Set(reflect.MakeMap(into.Type()))
	}
	entry := reflect.New(into.Type().Elem()).Elem()
	d.value(node, entry, path, "")
	into.SetMapIndex(reflect.ValueOf(name).Convert(into.Type().Key()), entry)
}

// hint prefers a name at the same level, but finds a right name in the wrong section too.
func (d *decoder) hint(section reflect.Type, path, name string) string {
	hint, least := "docs/settings.md lists them all", math.MaxInt
	consider := func(candidate, key string, penalty int) {
		if edits, near := nearest.Distance(Fold(name), Fold(key)); near && edits+penalty < least {
			hint, least = "the nearest is "+candidate, edits+penalty
		}
	}
	for _, field := range Fields(section) {
		consider(join(path, field.Key), field.Key, 0)
	}
	Walk(reflect.New(d.root).Elem(), func(path string, field Field, _ reflect.Value) {
		consider(path, field.Key, 2)
		consider(path, path, 1)
	})
	return hint
}
