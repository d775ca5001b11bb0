package yamldoc

import (
	"slices"

	"github.com/goccy/go-yaml/token"
)

// anchor is a named value, and what each use of it adds to the document.
type anchor struct {
	node           *node
	values, height int
}

// coreTags say nothing that the Go type does not, and are skipped.
var coreTags = []string{"!!str", "!!int", "!!float", "!!bool", "!!seq", "!!map", "!!timestamp"}

// withProperties reads a value with read, after its anchor and tag, if it has
// them. Tokens for which inside is false belong to the next value.
func (p *parser) withProperties(inside func(lexeme) bool, read func() (*node, *syntaxError)) (*node, *syntaxError) {
	name := ""
	for t := p.in.peek(0); (t.typ == token.TagType || t.typ == token.AnchorType && name == "") && inside(t); t = p.in.peek(0) {
		p.in.next()
		if t.typ == token.TagType {
			if !slices.Contains(coreTags, t.text) {
				return nil, errorAt(t, "the tag %s is not supported: quote a value that starts with !", p.doc.quote(t.text))
			}
			continue
		}
		var err *syntaxError
		if name, err = p.name(t); err != nil {
			return nil, err
		}
		if next := p.in.peek(0); !next.first && p.atKey() {
			return nil, errorAt(t, "this anchor would name only the key after it: put it on a line of its own")
		}
	}
	if name == "" {
		return read()
	}

	values, deepest := p.values, p.deepest
	p.deepest = p.depth
	n, err := read()
	a := anchor{n, p.values - values, p.deepest - p.depth}
	if err != nil {
		a.node = &node{} // broken, so that its uses report nothing more
	}
	p.anchors[name], p.deepest = a, max(deepest, p.deepest)
	return n, err
}

// name reads the name after the & or * in sign.
func (p *parser) name(sign lexeme) (string, *syntaxError) {
	if t := p.in.peek(0); !word(t) || t.first || t.text == "" {
		return "", errorAt(sign, "an anchor or alias needs a name: quote a value that starts with & or *")
	}
	return p.in.next().text, nil
}

func (p *parser) alias() (*node, *syntaxError) {
	t := p.in.next()
	name, err := p.name(t)
	if err != nil {
		return nil, err
	}
	a, ok := p.anchors[name]
	if !ok {
		return nil, errorAt(t, "no anchor %s is complete above this alias", p.doc.quote(name))
	}
	// The items are shared; a fault in the value as a whole points at its use.
	use := *a.node
	use.position = t.position
	return &use, p.count(t, a.values, a.height)
}

// settle drops and reports the repeated keys of a mapping, and puts in the
// entries of its merge key. Its own keys win, then those of earlier sources.
func (d *Doc) settle(n *node) {
	var merge *node
	seen := make(map[string]*node, 8)
	entries := n.items[:0]
	for entry := range slices.Chunk(n.items, 2) {
		key, value := entry[0], entry[1]
		switch first := seen[key.text]; {
		case key.kind == mergeKey && merge != nil:
			d.fault(key.position, "a second merge key: write <<: [*one, *other]")
		case key.kind == mergeKey:
			merge = value
		case first != nil:
			d.fault(key.position, "duplicate key %s, first on line %d", d.quote(key.text), first.line)
		default:
			seen[key.text] = key
			entries = append(entries, key, value)
		}
	}
	n.items = entries
	if merge == nil {
		return
	}
	sources := []*node{merge}
	if merge.kind == list {
		sources = merge.items
	}
	for _, source := range sources {
		if source.kind != mapping {
			if source.kind != broken {
				d.fault(source.position, "<< can merge only mappings")
			}
			n.partial = true
			continue
		}
		n.partial = n.partial || source.partial
		for entry := range slices.Chunk(source.items, 2) {
			if seen[entry[0].text] == nil {
				seen[entry[0].text] = entry[0]
				n.items = append(n.items, entry...)
			}
		}
	}
}
