package yamlconf

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Field is a struct field that is a setting.
type Field struct {
	reflect.StructField
	Key string
}

// Fields lists a struct's settings, with those of its inlined structs in their place.
func Fields(section reflect.Type) (fields []Field) {
	for field := range section.Fields() {
		key, options, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if options == "inline" {
			for _, inner := range Fields(field.Type) {
				inner.Index = slices.Concat(field.Index, inner.Index)
				fields = append(fields, inner)
			}
		} else if key != "" && key != "-" {
			fields = append(fields, Field{field, key})
		}
	}
	return fields
}

// IsScalar reports whether a type is written as one value.
func IsScalar(t reflect.Type) bool {
	if reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return true
	}
	return !slices.Contains([]reflect.Kind{reflect.Struct, reflect.Slice, reflect.Map, reflect.Pointer}, t.Kind())
}

// Walk visits every setting under a struct, sections before their contents. For a list of sections it visits a new
// item, under the path "list[]".
func Walk(section reflect.Value, visit func(path string, field Field, value reflect.Value)) {
	walk(section, "", visit)
}

func walk(section reflect.Value, path string, visit func(string, Field, reflect.Value)) {
	for _, field := range Fields(section.Type()) {
		value, path := section.FieldByIndex(field.Index), join(path, field.Key)
		visit(path, field, value)
		if value.Kind() == reflect.Slice {
			value, path = newItem(value.Type().Elem()), path+"[]"
		}
		if value.Kind() == reflect.Struct && !IsScalar(value.Type()) {
			walk(value, path, visit)
		}
	}
}

// newItem returns a list's item before the file has said anything of it. Its type may have a SetDefaults method.
func newItem(t reflect.Type) reflect.Value {
	item := reflect.New(t)
	if defaulted, ok := item.Interface().(interface{ SetDefaults() }); ok {
		defaulted.SetDefaults()
	}
	return item.Elem()
}

func find(section reflect.Type, name string) (Field, bool) {
	for _, field := range Fields(section) {
		if Fold(field.Key) == Fold(name) {
			return field, true
		}
	}
	return Field{}, false
}

// Fold makes node-name, node_name and NodeName the same name.
func Fold(name string) string {
	return strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(name))
}

func join(path, key string) string { return strings.TrimPrefix(path+"."+key, ".") }

// EachText visits every text under a struct, those in its lists too, with the field that it belongs to.
func EachText(section reflect.Value, visit func(path string, field Field, text reflect.Value)) {
	eachText(section, "", Field{}, visit)
}

func eachText(value reflect.Value, path string, of Field, visit func(string, Field, reflect.Value)) {
	switch value = reflect.Indirect(value); {
	case value.Kind() == reflect.String:
		visit(path, of, value)
	case value.Kind() == reflect.Slice:
		for i := range value.Len() {
			eachText(value.Index(i), fmt.Sprintf("%s[%d]", path, i+1), of, visit)
		}
	case value.Kind() == reflect.Struct && !IsScalar(value.Type()):
		for _, field := range Fields(value.Type()) {
			eachText(value.FieldByIndex(field.Index), join(path, field.Key), field, visit)
		}
	}
}

// Names reports whether text is a mapping with at least one of a struct's own settings.
func Names(text string, section reflect.Type) bool {
	root, _ := Parse(new(Variables).Mask(text))
	for i := 0; root != nil && root.Kind == yaml.MappingNode && i < len(root.Content); i += 2 {
		if _, found := find(section, strings.TrimSpace(root.Content[i].Value)); found {
			return true
		}
	}
	return false
}
