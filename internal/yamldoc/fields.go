package yamldoc

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// rules are what a field's tags say about its value.
type rules struct {
	enum     []string
	zero     string
	min, max reflect.Value // invalid for no bound
	maxLen   int
	hostBits bool
	flow     bool
}

// field is a struct field that has a key.
type field struct {
	rules
	key                 string
	index               []int
	required, omitEmpty bool
	preset              reflect.Value // invalid for no default
}

// layout is the keyed fields of a struct type, in order.
type layout struct {
	fields []field
	keys   []string
}

var layouts sync.Map // reflect.Type to *layout

func layoutOf(t reflect.Type) *layout {
	if l, ok := layouts.Load(t); ok {
		return l.(*layout)
	}
	l := new(layout)
	l.add(t, nil)
	layouts.Store(t, l)
	return l
}

func (l *layout) add(t reflect.Type, outer []int) {
	for i := range t.NumField() {
		sf := t.Field(i)
		options := strings.Split(sf.Tag.Get("yaml"), ",")
		key, options := options[0], options[1:]
		index := append(slices.Clone(outer), i)
		if slices.Contains(options, "inline") {
			l.add(sf.Type, index)
		}
		if key == "" || key == "-" {
			continue
		}
		f := field{key: key, index: index, required: slices.Contains(options, "required"), omitEmpty: slices.Contains(options, "omitempty")}
		f.flow, f.zero, f.hostBits = slices.Contains(options, "flow"), sf.Tag.Get("zero"), sf.Tag.Get("hostbits") == "true"
		if enum := sf.Tag.Get("enum"); enum != "" {
			f.enum = strings.Split(enum, ",")
		}
		f.maxLen, _ = strconv.Atoi(sf.Tag.Get("maxlen"))
		f.min, f.max = f.tagValue(sf, "min"), f.tagValue(sf, "max")
		f.preset = f.tagValue(sf, "default")
		l.fields, l.keys = append(l.fields, f), append(l.keys, key)
	}
}

// tagValue reads a tag as a value of the field, or of its items. A tag that
// does not parse is a bug in the program, whatever the file.
func (r *rules) tagValue(sf reflect.StructField, tag string) reflect.Value {
	text, ok := sf.Tag.Lookup(tag)
	if !ok {
		return reflect.Value{}
	}
	t := sf.Type
	for tag != "default" && (t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice) {
		t = t.Elem()
	}
	d := &Doc{name: sf.Name, root: &node{kind: scalar, text: text}}
	v := reflect.New(t).Elem()
	d.Root().decode(v, r)
	if err := d.Err(); err != nil {
		panic(fmt.Sprintf("yamldoc: bad %s tag: %v", tag, err))
	}
	return v
}

// setDefaults applies the default tags of a struct and of the structs in it.
func setDefaults(v reflect.Value) {
	fields := layoutOf(v.Type()).fields
	for i := range fields {
		f := &fields[i]
		switch fv := v.FieldByIndex(f.index); {
		case f.preset.IsValid() && fv.Kind() == reflect.Pointer:
			fv.Set(reflect.New(fv.Type().Elem()))
			fv.Elem().Set(f.preset.Elem())
		case f.preset.IsValid():
			fv.Set(f.preset)
		case fv.Kind() == reflect.Struct:
			setDefaults(fv)
		}
	}
}
