package yamldoc

import (
	"encoding"
	"reflect"
	"slices"
)

// Unmarshaler is a type with a form of its own. It reports its faults on the
// node, which may be null but is never absent.
type Unmarshaler interface {
	UnmarshalNode(Node)
}

// Decode fills what v points to, and records the faults in the document. It
// reports whether there were none. A refused value leaves its target as it was;
// an absent one gives a struct its defaults.
func (n Node) Decode(v any) bool {
	target := reflect.ValueOf(v).Elem()
	if target.Kind() == reflect.Struct && !n.IsMap() {
		setDefaults(target)
	}
	return !n.present || n.decode(target, &rules{})
}

func (n Node) decode(v reflect.Value, r *rules) bool {
	if !n.Valid() {
		return false
	}
	switch target := v.Addr().Interface().(type) {
	case *Node:
		*target = n
		return true
	case *any:
		*target = n.plain()
		return true
	case Unmarshaler:
		before := n.doc.reports
		target.UnmarshalNode(n)
		return n.doc.reports == before
	case encoding.TextUnmarshaler:
		return n.decodeScalar(v, r)
	}
	switch v.Kind() {
	case reflect.Pointer:
		fresh := reflect.New(v.Type().Elem())
		ok := n.decode(fresh.Elem(), r)
		if n.Valid() {
			v.Set(fresh)
		}
		return ok
	case reflect.Struct:
		setDefaults(v)
		return n.expect(mapping) && n.decodeStruct(v)
	case reflect.Map:
		return n.expect(mapping) && n.decodeMap(v, r)
	case reflect.Slice:
		return n.expect(list) && n.decodeSlice(v, r)
	default:
		return n.decodeScalar(v, r)
	}
}

var kindNames = map[kind]string{scalar: "a single value", list: "a list", mapping: "keys with values"}

// expect refuses n unless it is of kind k. Nothing counts as an empty collection.
func (n Node) expect(k kind) bool {
	switch found := n.n.kind; {
	case found == k, found == null && k != scalar:
		return true
	case found == null:
		n.Refusef("has no value")
	case found == scalar && k == list:
		n.Refusef("expected a list, found %s: put it in [ ], or after a dash and a space", n.doc.quote(n.n.text))
	case found == scalar:
		n.Refusef(`expected "key: value", found %s`, n.doc.quote(n.n.text))
	case found == mapping && k == list:
		n.Refusef("expected a list, found keys with values: start each item with a dash and a space")
	default:
		n.Refusef("expected %s, found %s", kindNames[k], kindNames[found])
	}
	return false
}

func (n Node) decodeStruct(v reflect.Value) bool {
	l, ok := layoutOf(v.Type()), !n.n.partial
	for entry := range slices.Chunk(n.n.items, 2) {
		key := entry[0].text
		i := slices.Index(l.keys, key)
		if i < 0 {
			n.unknownKey(entry[0], l.keys)
			ok = false
			continue
		}
		f := &l.fields[i]
		ok = Node{n.doc, entry[1], true, key}.decode(v.FieldByIndex(f.index), &f.rules) && ok
	}
	for i := range l.fields {
		if f := &l.fields[i]; f.required && !n.Key(f.key).present {
			n.Key(f.key).Errorf("is required")
			ok = false
		}
	}
	return ok
}

func (n Node) unknownKey(key *node, valid []string) {
	n.doc.reports++
	// Guessing is slow, so it is done once for a key, however many aliases share it.
	if !key.failed && len(n.doc.faults) <= MaxFaults {
		key.failed, key.partial = true, closest(key.text, valid) != ""
		n.doc.fault(key.position, "unknown key %s; %s", n.doc.quote(key.text), Choices(key.text, valid))
	}
	// The key that was meant is not missing as well.
	n.n.partial = n.n.partial || key.partial
}

func (n Node) decodeMap(v reflect.Value, r *rules) bool {
	ok := !n.n.partial
	v.Set(reflect.MakeMap(v.Type()))
	for entry := range slices.Chunk(n.n.items, 2) {
		key, value := entry[0].text, reflect.New(v.Type().Elem()).Elem()
		ok = Node{n.doc, entry[1], true, key}.decode(value, r) && ok
		v.SetMapIndex(reflect.ValueOf(key).Convert(v.Type().Key()), value)
	}
	return ok
}

// decodeSlice keeps a refused item as a zero value, so that indices still match.
// An empty list gives nil.
func (n Node) decodeSlice(v reflect.Value, r *rules) bool {
	count, ok := n.Len(), !n.n.partial
	if r.maxLen > 0 && count > r.maxLen {
		n.Refusef("has %d items; the most is %d", count, r.maxLen)
		return false
	}
	v.SetZero()
	v.Grow(count)
	v.SetLen(count)
	for i := range count {
		ok = n.Index(i).decode(v.Index(i), r) && ok
	}
	return ok
}

// plain returns n as nil, a string, a []any or a map[string]any.
func (n Node) plain() any {
	switch {
	case n.IsScalar():
		return n.n.text
	case n.IsList():
		items := make([]any, n.Len())
		for i := range items {
			items[i] = n.Index(i).plain()
		}
		return items
	case n.IsMap():
		entries := map[string]any{}
		for entry := range slices.Chunk(n.n.items, 2) {
			entries[entry[0].text] = Node{doc: n.doc, n: entry[1], present: true}.plain()
		}
		return entries
	}
	return nil
}
