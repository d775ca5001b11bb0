package labfile

import (
	"slices"
	"strings"

	"lsrd/internal/yamldoc"
)

type kind int

const (
	null kind = iota
	scalar
	list
	mapping
)

// maxValues bounds a file after its aliases are expanded.
const maxValues = 2_000_000

// tree is a YAML value that remembers where it was written, so that it can be
// merged and rewritten and a fault in the result still points at the source.
// A tree never changes once built; nil is an absent one.
type tree struct {
	kind  kind
	text  string
	items []*tree
	key   string // under which it stands in a mapping
	at    *place
}

// parseTree reads a YAML document.
func parseTree(name string, data []byte) (*tree, error) {
	doc := yamldoc.Parse(name, data)
	budget := maxValues
	t := copyTree(doc.Root(), &place{source: &source{name, data}}, &budget)
	if budget < 0 {
		doc.Root().Errorf("more than %d values", maxValues)
	}
	return t, doc.Err()
}

func copyTree(n yamldoc.Node, at *place, budget *int) *tree {
	t := &tree{key: at.key, at: at}
	*budget--
	switch {
	case *budget < 0:
	case n.IsScalar():
		t.kind, t.text = scalar, n.Text()
	case n.IsList():
		t.kind = list
		for i := range n.Len() {
			t.items = append(t.items, copyTree(n.Index(i), &place{source: at.source, parent: at, index: i}, budget))
		}
	case n.IsMap():
		t.kind = mapping
		for _, key := range n.Keys() {
			t.items = append(t.items, copyTree(n.Key(key), &place{source: at.source, parent: at, key: key, index: -1}, budget))
		}
	}
	return t
}

func (t *tree) is(k kind) bool { return t != nil && t.kind == k }

// children returns the items of a list or the values of a mapping.
func (t *tree) children() []*tree {
	if t == nil {
		return nil
	}
	return t.items
}

func (t *tree) get(key string) *tree {
	if t.is(mapping) {
		for _, item := range t.items {
			if item.key == key {
				return item
			}
		}
	}
	return nil
}

// near returns the value under key, or else t: a place to report a fault at.
func (t *tree) near(key string) *tree {
	if found := t.get(key); found != nil {
		return found
	}
	return t
}

// under returns t as the value of a key.
func (t *tree) under(key string) *tree {
	c := *t
	c.key = key
	return &c
}

// word makes a scalar that is blamed on t.
func (t *tree) word(key, text string) *tree {
	return &tree{kind: scalar, key: key, text: text, at: t.at}
}

// group makes a list or mapping that is blamed on t.
func (t *tree) group(k kind, key string, items ...*tree) *tree {
	return &tree{kind: k, key: key, items: items, at: t.at}
}

// without returns a mapping less some keys.
func (t *tree) without(keys ...string) *tree {
	c := *t
	c.items = slices.DeleteFunc(slices.Clone(t.items), func(item *tree) bool { return slices.Contains(keys, item.key) })
	return &c
}

// identity tells the items of a list apart: by name, or as links by their ends.
// It is empty for an item that has neither.
func (t *tree) identity() string {
	if name := t.get("name"); name.is(scalar) {
		return name.text
	}
	var ends []string
	for _, end := range t.get("ends").children() {
		ends = append(ends, end.text)
	}
	slices.Sort(ends)
	return strings.Join(ends, " ")
}

func (t *tree) identified() bool {
	return t.is(list) && len(t.items) > 0 && !slices.ContainsFunc(t.items, func(item *tree) bool { return item.identity() == "" })
}

// overlay lays top over base. Mappings merge by key, and lists of named items by
// name; a key with no value, or an item with "remove: true", removes its match.
// Anything else replaces what was there.
func overlay(base, top *tree) *tree {
	switch {
	case top == nil:
		return base
	case base.is(mapping) && top.is(mapping):
		return mergeItems(base, top, func(t *tree) string { return t.key }, func(t *tree) bool { return t.is(null) })
	case base.identified() && top.identified():
		return mergeItems(base, top, (*tree).identity, func(t *tree) bool {
			return t.get("remove").is(scalar) && t.get("remove").text == "true"
		})
	}
	return top
}

func mergeItems(base, top *tree, id func(*tree) string, removes func(*tree) bool) *tree {
	merged := *top
	merged.items = slices.Clone(base.items)
	index := map[string]int{}
	for i, item := range base.items {
		index[id(item)] = i
	}
	for _, item := range top.items {
		i, found := index[id(item)]
		delete(index, id(item)) // a repeat is kept, to be refused by whoever reads the result
		switch {
		case !found:
			merged.items = append(merged.items, item)
		case removes(item):
			merged.items[i] = nil
		default:
			merged.items[i] = overlay(merged.items[i], item)
		}
	}
	merged.items = slices.DeleteFunc(merged.items, func(t *tree) bool { return t == nil })
	return &merged
}
