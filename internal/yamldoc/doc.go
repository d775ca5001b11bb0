// Package yamldoc decodes a YAML file strictly into Go values, and reports
// every fault in it as FILE:LINE:COL: message.
//
//	doc := yamldoc.Parse(name, data)
//	root := doc.Root()
//	root.Decode(&lab)
//	if lab.Links[i].A == lab.Links[i].B {
//		root.Key("links").Index(i).Errorf("joins %q to itself", lab.Links[i].A)
//	}
//	return doc.Err()
//
// The Go type decides how a scalar is read, never YAML's guess: "7" fills an
// int, and no or 010 fill a string unchanged.
//
// Decode fills structs, slices, maps with string keys, pointers (nil when
// absent), strings, booleans, numbers, [time.Duration], [time.Time], addresses
// and prefixes of [net/netip], an [encoding.TextUnmarshaler], an [Unmarshaler],
// a [Node] (left undecoded) and any (as string, []any and map[string]any).
//
// Only fields with a yaml tag take part. The tags are:
//
//	yaml:"name,options"  required; omitempty and flow (for Marshal);
//	                     inline (the fields of a struct count as its parent's)
//	default:"30s"        the value when the key is absent
//	enum:"a,b"           the valid words, in any case: a string takes the
//	                     word, an integer its index
//	min:"1" max:"7"      bounds of a number, duration or rate
//	zero:"off"           a word for the zero value, exempt from the bounds
//	maxlen:"64"          the most items in a list
//	hostbits:"true"      a prefix is an interface address, as in 10.0.0.1/24
//
// On a list, enum, min, max and hostbits apply to the items.
package yamldoc

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Doc is a parsed file and the faults found in it so far.
type Doc struct {
	name   string
	root   *node
	faults map[Fault]int // to the order of finding
	// reports counts the attempts to report a fault, repeats included.
	reports int
	// sensitive keeps the file's text out of this package's messages.
	sensitive bool
}

// Parse reads the one YAML document in data; name is for messages. A value
// with a syntax error is not Valid, and the rest is still read where possible.
func Parse(name string, data []byte) *Doc {
	d := &Doc{name: name}
	d.parse(data)
	return d
}

// ParseSensitive is [Parse] for a file that holds secrets. No message of this
// package then repeats any of its text, since a slip of the keyboard can turn
// a secret into a key or into part of another value.
func ParseSensitive(name string, data []byte) *Doc {
	d := &Doc{name: name, sensitive: true}
	d.parse(data)
	return d
}

// Unmarshal decodes data into v, for callers with no checks of their own.
func Unmarshal(name string, data []byte, v any) error {
	d := Parse(name, data)
	d.Root().Decode(v)
	return d.Err()
}

// Root returns the top of the document.
func (d *Doc) Root() Node { return Node{doc: d, n: d.root, present: d.root.kind != broken} }

// Err returns the faults so far as [Faults], in file order, or nil.
func (d *Doc) Err() error {
	if len(d.faults) == 0 {
		return nil
	}
	return Faults(slices.SortedFunc(maps.Keys(d.faults), func(a, b Fault) int {
		return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column), cmp.Compare(d.faults[a], d.faults[b]))
	}))
}

func (d *Doc) fault(at position, format string, args ...any) {
	switch {
	case d.faults == nil:
		d.faults = map[Fault]int{}
	case len(d.faults) == MaxFaults:
		format, args = "more than %d faults: the rest are not listed", []any{MaxFaults}
	case len(d.faults) > MaxFaults:
		return
	}
	// A fault in an anchored value is found again at each alias.
	f := Fault{d.name, int(at.line), int(at.column), printable(fmt.Sprintf(format, args...))}
	if _, repeated := d.faults[f]; !repeated {
		d.faults[f] = len(d.faults)
	}
}

// Fault is one thing wrong with a file. Lines and columns count from 1.
type Fault struct {
	File         string
	Line, Column int
	Message      string
}

func (f Fault) Error() string {
	return fmt.Sprintf("%s:%d:%d: %s", printable(f.File), f.Line, f.Column, f.Message)
}

// Faults is an error that prints one fault a line.
type Faults []Fault

func (fs Faults) Error() string {
	lines := make([]string, len(fs))
	for i, f := range fs {
		lines[i] = f.Error()
	}
	return strings.Join(lines, "\n")
}
