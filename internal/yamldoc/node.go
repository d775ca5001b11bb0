package yamldoc

import "fmt"

type kind uint8

const (
	broken kind = iota // unreadable, and reported as such
	null
	scalar
	list
	mapping
	mergeKey // only until its mapping is settled
)

type position struct{ line, column int32 }

// node is a value with its aliases and merge keys resolved.
type node struct {
	position
	kind kind
	// failed says that decoding has reported a fault in this very value.
	failed bool
	// partial says that an entry was lost to a reported fault, so that what
	// seems to be missing may not be.
	partial bool
	text    string
	// items holds a list's items, or a mapping's keys and values in turn.
	items []*node
}

// Node is a place in a document. The place may be empty: Key and Index always
// return a Node, and a fault at an absent one points at its nearest ancestor.
type Node struct {
	doc     *Doc
	n       *node // the ancestor, unless present
	present bool
	// key is the nearest key above, with which messages start.
	key string
}

// Present reports whether the file has a value here.
func (n Node) Present() bool { return n.present }

// Valid reports whether the file has a value here that Decode did not refuse.
// Checks use it so as not to report one mistake twice.
func (n Node) Valid() bool { return n.present && !n.n.failed && n.n.kind != broken }

// Complete reports whether n is Valid and has lost no entry to a syntax error or
// a misspelt key, so that a check may conclude something from what it lacks.
func (n Node) Complete() bool { return n.Valid() && !n.n.partial }

// IsNull reports whether n is written but left empty.
func (n Node) IsNull() bool { return n.is(null) }

// IsScalar reports whether n is a single value.
func (n Node) IsScalar() bool { return n.is(scalar) }

// IsList reports whether n is a sequence.
func (n Node) IsList() bool { return n.is(list) }

// IsMap reports whether n is a mapping.
func (n Node) IsMap() bool { return n.is(mapping) }

func (n Node) is(k kind) bool { return n.present && n.n.kind == k }

// Text returns a scalar as written, less its quotes, and otherwise "".
func (n Node) Text() string {
	if !n.IsScalar() {
		return ""
	}
	return n.n.text
}

// Line returns the line on which n starts.
func (n Node) Line() int { return int(n.n.line) }

// Len returns the number of items in a list, and otherwise 0.
func (n Node) Len() int {
	if !n.IsList() {
		return 0
	}
	return len(n.n.items)
}

// Index returns item i of a list.
func (n Node) Index(i int) Node {
	if i < 0 || i >= n.Len() {
		return Node{doc: n.doc, n: n.n, key: n.key}
	}
	return Node{n.doc, n.n.items[i], true, n.key}
}

// Keys returns the keys of a mapping in file order, merged ones last.
func (n Node) Keys() []string {
	var keys []string
	for i := 0; n.IsMap() && i < len(n.n.items); i += 2 {
		keys = append(keys, n.n.items[i].text)
	}
	return keys
}

// Key returns the value under a key of a mapping.
func (n Node) Key(key string) Node {
	for i := 0; n.IsMap() && i < len(n.n.items); i += 2 {
		if n.n.items[i].text == key {
			return Node{n.doc, n.n.items[i+1], true, key}
		}
	}
	return Node{doc: n.doc, n: n.n, key: key}
}

// Errorf reports a fault at n. The message starts with n's key, and characters
// that a terminal would act on are escaped. Nothing is reported at or below a
// value that Decode has refused.
func (n Node) Errorf(format string, args ...any) {
	n.doc.reports++
	if n.n.kind == broken || n.n.failed || !n.present && n.n.partial {
		return
	}
	prefix := ""
	if n.key != "" {
		prefix = n.key + ": "
	}
	n.doc.fault(n.n.position, "%s%s", prefix, fmt.Sprintf(format, args...))
}

// Refusef is Errorf for a value that cannot be used at all: n is no longer Valid.
func (n Node) Refusef(format string, args ...any) {
	n.Errorf(format, args...)
	if n.present {
		n.n.failed = true
	}
}
