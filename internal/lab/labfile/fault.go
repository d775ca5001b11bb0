package labfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"lsrd/internal/text"
	"lsrd/internal/yamldoc"
)

type source struct {
	name string
	data []byte
}

// place is the path to a value in a source.
type place struct {
	source *source
	parent *place
	key    string
	index  int // in a list; -1 in a mapping
}

func (p *place) node(doc *yamldoc.Doc) yamldoc.Node {
	switch {
	case p.parent == nil:
		return doc.Root()
	case p.index < 0:
		return p.parent.node(doc).Key(p.key)
	}
	return p.parent.node(doc).Index(p.index)
}

// locate returns the position of the value, or of its key, as a fault with no
// message. yamldoc tells positions only in faults, so this provokes some in a
// fresh copy of the document.
func (p *place) locate(key bool) yamldoc.Fault {
	provoke := func(fn func(*yamldoc.Doc)) (found yamldoc.Faults) {
		doc := yamldoc.Parse(p.source.name, p.source.data)
		fn(doc)
		errors.As(doc.Err(), &found)
		return found
	}
	at := yamldoc.Fault{File: p.source.name, Line: 1, Column: 1}
	if found := provoke(func(doc *yamldoc.Doc) { p.node(doc).Errorf("here") }); len(found) > 0 {
		at = found[0]
	}
	if key && p.index < 0 {
		value := at
		// To an empty struct every key is unknown.
		for _, f := range provoke(func(doc *yamldoc.Doc) { p.parent.node(doc).Decode(&struct{}{}) }) {
			if comparePositions(f, value) <= 0 {
				at = f
			}
		}
	}
	at.Message = ""
	return at
}

func comparePositions(a, b yamldoc.Fault) int {
	return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column))
}

// faults collects what is wrong with a lab file.
type faults yamldoc.Faults

func (fs *faults) errorf(t *tree, format string, args ...any) {
	if len(*fs) < yamldoc.MaxFaults {
		f := t.at.locate(false)
		f.Message = text.Printable(fmt.Sprintf(format, args...))
		*fs = append(*fs, f)
	}
}

// add takes in the result of a step that has collected faults of its own.
func (fs *faults) add(err error) {
	var found yamldoc.Faults
	if errors.As(err, &found) {
		*fs = append(*fs, found...)
	} else if err != nil {
		*fs = append(*fs, yamldoc.Fault{Message: err.Error()})
	}
}

// err returns each fault once, though every router and variant may repeat it.
func (fs faults) err() error {
	if len(fs) == 0 {
		return nil
	}
	slices.SortFunc(fs, func(a, b yamldoc.Fault) int { return cmp.Or(comparePositions(a, b), cmp.Compare(a.Message, b.Message)) })
	return yamldoc.Faults(slices.Compact(fs))
}
