package yamldoc

import (
	"bytes"
	"encoding"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Marshaler is a type that is printed as another value.
type Marshaler interface {
	MarshalNode() any
}

// Marshal prints v as YAML that decodes to the same value. Struct fields keep
// their order, and the keys of a map are sorted.
func Marshal(v any) []byte {
	var b bytes.Buffer
	describe(reflect.ValueOf(v), &rules{}).block(&b, "", "")
	return b.Bytes()
}

// output is a value ready to print.
type output struct {
	key   string // in a mapping
	kind  kind
	text  string
	items []output
	flow  bool
}

func describe(v reflect.Value, r *rules) output {
	for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	if !v.IsValid() {
		return output{kind: scalar, text: "null"}
	}
	switch value := v.Interface().(type) {
	case Node:
		return describe(reflect.ValueOf(value.plain()), r)
	case Marshaler:
		return describe(reflect.ValueOf(value.MarshalNode()), r)
	case encoding.TextMarshaler:
		return output{kind: scalar, text: r.format(v)}
	}
	switch v.Kind() {
	case reflect.Struct:
		return describeStruct(v, r.flow)
	case reflect.Map:
		o := output{kind: mapping, flow: r.flow}
		for key, value := range v.Seq2() {
			item := describe(value, r)
			item.key = quoteString(key.String())
			o.items = append(o.items, item)
		}
		slices.SortFunc(o.items, func(a, b output) int { return strings.Compare(a.key, b.key) })
		return o
	case reflect.Slice:
		o := output{kind: list, flow: true, items: make([]output, v.Len())}
		for i := range o.items {
			o.items[i] = describe(v.Index(i), r)
			o.flow = o.flow && (r.flow || o.items[i].kind == scalar)
		}
		return o
	default:
		return output{kind: scalar, text: r.format(v)}
	}
}

func describeStruct(v reflect.Value, flow bool) output {
	o := output{kind: mapping, flow: flow}
	fields := layoutOf(v.Type()).fields
	for i := range fields {
		f := &fields[i]
		if fv := v.FieldByIndex(f.index); !f.omitEmpty || !fv.IsZero() {
			item := describe(fv, &f.rules)
			item.key = f.key
			o.items = append(o.items, item)
		}
	}
	return o
}

// block prints o after lead, which is its key or dash. Its further lines start
// with indent.
func (o output) block(b *bytes.Buffer, lead, indent string) {
	if o.kind == scalar || o.flow || len(o.items) == 0 {
		b.WriteString(lead)
		o.inline(b)
		b.WriteByte('\n')
		return
	}
	if key, ok := strings.CutSuffix(lead, ": "); ok {
		b.WriteString(key + ":\n")
		lead = indent
	}
	for _, item := range o.items {
		if o.kind == list {
			item.block(b, lead+"- ", indent+"  ")
		} else {
			item.block(b, lead+item.key+": ", indent+"  ")
		}
		lead = indent
	}
}

func (o output) inline(b *bytes.Buffer) {
	if o.kind == scalar {
		b.WriteString(o.text)
		return
	}
	brackets := "[]"
	if o.kind == mapping {
		brackets = "{}"
	}
	b.WriteByte(brackets[0])
	for i, item := range o.items {
		if i > 0 {
			b.WriteString(", ")
		}
		if o.kind == mapping {
			b.WriteString(item.key + ": ")
		}
		item.inline(b)
	}
	b.WriteByte(brackets[1])
}

func (r *rules) format(v reflect.Value) string {
	switch {
	case r.zero != "" && v.IsZero():
		return r.zero
	case v.Kind() == reflect.String:
		return quoteString(scalarText(v))
	case r.enum != nil && v.CanInt():
		return r.enum[v.Int()]
	case r.enum != nil:
		return r.enum[v.Uint()]
	}
	text := scalarText(v)
	if text == "" || strings.ContainsAny(text, ":#,[]{}\"' ") {
		return strconv.Quote(text)
	}
	return text
}

func scalarText(v reflect.Value) string {
	switch value := v.Interface().(type) {
	case time.Duration:
		text := value.String() // 1h0m0s
		if short, ok := strings.CutSuffix(text, "m0s"); ok {
			text = strings.Replace(short+"m", "h0m", "h", 1)
		}
		return text
	case encoding.TextMarshaler:
		if text, err := value.MarshalText(); err == nil {
			return string(text)
		}
	}
	// Not by way of a String method, whose words need not parse.
	switch {
	case v.CanInt():
		return strconv.FormatInt(v.Int(), 10)
	case v.CanUint():
		return strconv.FormatUint(v.Uint(), 10)
	case v.Kind() == reflect.String:
		return v.String()
	}
	return fmt.Sprint(v.Interface())
}

var (
	plainWord = regexp.MustCompile(`^[A-Za-z/][\w./-]*$`)
	keywords  = []string{"null", "true", "false", "yes", "no", "on", "off", "y", "n"}
)

// quoteString quotes all that any YAML reader could take for something else.
// Go's escapes are a subset of YAML's.
func quoteString(s string) string {
	if plainWord.MatchString(s) && !slices.Contains(keywords, strings.ToLower(s)) {
		return s
	}
	return strconv.Quote(s)
}
