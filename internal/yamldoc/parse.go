package yamldoc

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/goccy/go-yaml/token"
)

// maxSyntaxErrors is how often parsing starts afresh after an error.
const maxSyntaxErrors = 20

// parser builds nodes from the library's tokens. The library's own parser
// stops at the first error, has no bound on depth, and takes time quadratic in
// the keys of a mapping and in the empty values of a file.
type parser struct {
	doc     *Doc
	in      *stream
	anchors map[string]anchor
	// values counts what has been read, and deepest is the greatest depth that
	// the current anchor has reached, both with aliases written out.
	values         int
	depth, deepest int
	errors         int
}

// syntaxError makes the parser skip an entry or, if fatal, the whole file.
type syntaxError struct {
	at      position
	message string
	fatal   bool
}

func errorAt(t lexeme, format string, args ...any) *syntaxError {
	return &syntaxError{at: t.position, message: fmt.Sprintf(format, args...)}
}

func (d *Doc) parse(data []byte) {
	d.root = &node{position: position{1, 1}}
	text, ok := d.source(data)
	if !ok {
		return
	}
	p := parser{doc: d, in: newStream(text), anchors: map[string]anchor{}}
	root, err := p.document()
	if err != nil {
		d.fault(err.at, "%s", err.message)
		return
	}
	d.root = root
}

func (p *parser) document() (*node, *syntaxError) {
	for p.in.peek(0).typ == token.DirectiveType {
		for p.in.next(); !p.in.peek(0).first; {
			p.in.next()
		}
	}
	if p.in.peek(0).typ == token.DocumentHeaderType {
		p.in.next()
	}
	root, err := p.value(lexeme{position: position{1, 0}})
	if err != nil {
		return nil, err
	}
	end := p.in.peek(0)
	for marker(p.in.peek(0)) {
		p.in.next()
	}
	switch t := p.in.peek(0); {
	case t.typ == token.UnknownType:
		return root, nil
	case marker(end):
		p.doc.fault(end.position, "a second YAML document follows: the file must hold only one")
		return root, nil
	default:
		return nil, p.unexpected(t)
	}
}

func marker(t lexeme) bool {
	return t.typ == token.DocumentHeaderType || t.typ == token.DocumentEndType
}

// ends reports whether t lies outside a block that is indented to column.
func ends(t lexeme, column int32) bool { return marker(t) || t.first && t.column < column }

// value reads what follows owner: a key, a dash, or the start of the file.
func (p *parser) value(owner lexeme) (*node, *syntaxError) {
	dash, root := owner.typ == token.SequenceEntryType, owner.column == 0
	return p.withProperties(func(t lexeme) bool { return !ends(t, owner.column+1) }, func() (*node, *syntaxError) {
		t := p.in.peek(0)
		mayNest := t.first || dash
		switch {
		case t.typ == token.SequenceEntryType && mayNest && (t.column > owner.column || t.column == owner.column && !dash):
			return p.blockList()
		case ends(t, owner.column+1):
			if root {
				owner.column = 1
			}
			return p.newNode(owner, null)
		case mayNest && word(t) && p.in.peek(1).typ == token.MappingValueType:
			return p.blockMap()
		}
		return p.inline(owner.column)
	})
}

func (p *parser) atKey() bool {
	t, colon := p.in.peek(0), p.in.peek(1)
	return word(t) && colon.typ == token.MappingValueType && !colon.first
}

func word(t lexeme) bool {
	return t.typ == token.StringType || t.typ == token.NullType || t.typ == token.MergeKeyType
}

func (p *parser) blockList() (*node, *syntaxError) {
	column := p.in.peek(0).column
	return p.collection(list, func(n *node) *syntaxError {
		for t := p.in.peek(0); t.typ == token.SequenceEntryType && t.column == column; t = p.in.peek(0) {
			item, err := p.entry(n, p.in.next(), column)
			if err != nil {
				return err
			}
			n.items = append(n.items, item)
		}
		return nil
	})
}

func (p *parser) blockMap() (*node, *syntaxError) {
	column := p.in.peek(0).column
	return p.collection(mapping, func(n *node) *syntaxError {
		for t := p.in.peek(0); !ends(t, column); t = p.in.peek(0) {
			if t.column != column || !p.atKey() {
				err := p.unexpected(t)
				if t.column == column && word(t) {
					err = notAKey(t)
				}
				if err := p.skip(n, err, t.line, column); err != nil {
					return err
				}
				continue
			}
			key, err := p.key()
			if err != nil {
				return err
			}
			p.in.next()
			value, err := p.entry(n, t, column)
			if err != nil {
				return err
			}
			n.items = append(n.items, key, value)
		}
		return nil
	})
}

// entry reads the value of a key or dash in parent. One that has a syntax
// error is reported and comes back broken.
func (p *parser) entry(parent *node, owner lexeme, column int32) (*node, *syntaxError) {
	value, err := p.value(owner)
	if t := p.in.peek(0); err == nil && !ends(t, column+1) {
		err = p.unexpected(t)
		if t.first && value.kind != scalar {
			// Only this line is at fault: what came before it can be checked.
			return value, p.skip(parent, err, t.line, column)
		}
	}
	if err != nil {
		return &node{position: owner.position}, p.skip(parent, err, owner.line, column)
	}
	return value, nil
}

// skip reports err and moves on to the first entry of parent after line.
func (p *parser) skip(parent *node, err *syntaxError, line, column int32) *syntaxError {
	if p.errors++; err.fatal || p.errors >= maxSyntaxErrors {
		if !err.fatal {
			err.message += "; that makes too many syntax errors to go on"
		}
		err.fatal = true
		return err
	}
	p.doc.fault(err.at, "%s", err.message)
	parent.partial = true
	p.in.resume(line, func(indent int, content string) bool {
		if indent+1 == int(column) && parent.kind == mapping && startsItem(content) {
			return false
		}
		return indent < int(column) && !oneOf(content[0], "]}")
	})
	return nil
}

// inline reads a scalar, an alias or a collection in brackets, which belongs to
// a block that is indented to column.
func (p *parser) inline(column int32) (*node, *syntaxError) {
	switch t := p.in.peek(0); t.typ {
	case token.SequenceStartType:
		return p.collection(list, func(n *node) *syntaxError { return p.flow(n, token.SequenceEndType, column) })
	case token.MappingStartType:
		return p.collection(mapping, func(n *node) *syntaxError { return p.flow(n, token.MappingEndType, column) })
	case token.AliasType:
		return p.alias()
	case token.NullType:
		return p.newNode(p.in.next(), null)
	case token.StringType:
		return p.newNode(p.in.next(), scalar)
	case token.LiteralType, token.FoldedType:
		p.in.next()
		if t.text = ""; p.in.peek(0).typ == token.StringType && !p.atKey() {
			t.text = p.in.next().text
		}
		return p.newNode(t, scalar)
	default:
		return nil, p.unexpected(t)
	}
}

// flow reads the inside of brackets or braces, and the closing one.
func (p *parser) flow(n *node, closer token.Type, column int32) *syntaxError {
	open := p.in.next()
	for p.in.peek(0).typ != closer {
		err := p.flowEntry(n, column)
		t := p.in.peek(0)
		switch {
		case err == nil && t.typ == token.CollectEntryType:
			p.in.next()
		case err == nil && t.typ == closer:
		case err != nil && (err.fatal || err.at != t.position || t.typ == token.InvalidType):
			return err
		case ends(t, column+1) || t.typ == token.MappingValueType && t.line != open.line:
			return errorAt(open, "this %s is not closed, or a comma is missing after it", open.text)
		case err != nil:
			return err
		case t.typ == token.InvalidType:
			return p.unexpected(t)
		default:
			return errorAt(t, "expected a comma, or the end of the %s on line %d", open.text, open.line)
		}
	}
	p.in.next()
	return nil
}

func (p *parser) flowEntry(n *node, column int32) *syntaxError {
	if n.kind == mapping {
		t := p.in.peek(0)
		if !word(t) {
			return p.unexpected(t)
		}
		key, err := p.key()
		if err != nil {
			return err
		}
		if p.in.next().typ != token.MappingValueType {
			return notAKey(t)
		}
		n.items = append(n.items, key)
	}
	value, err := p.withProperties(func(lexeme) bool { return true }, func() (*node, *syntaxError) {
		t := p.in.peek(0)
		if n.kind == mapping && (t.typ == token.CollectEntryType || t.typ == token.MappingEndType) {
			return p.newNode(t, null)
		}
		return p.inline(column)
	})
	n.items = append(n.items, value)
	return err
}

func (p *parser) key() (*node, *syntaxError) {
	t := p.in.next()
	if t.typ == token.MergeKeyType {
		return p.newNode(t, mergeKey)
	}
	return p.newNode(t, scalar)
}

// collection makes a list or mapping at the next token; fill reads its items.
func (p *parser) collection(k kind, fill func(*node) *syntaxError) (*node, *syntaxError) {
	p.depth++
	defer func() { p.depth-- }()
	n, err := p.newNode(p.in.peek(0), k)
	if err == nil {
		err = fill(n)
	}
	if err != nil {
		return nil, err
	}
	if k == mapping {
		p.doc.settle(n)
	}
	return n, nil
}

func (p *parser) newNode(t lexeme, k kind) (*node, *syntaxError) {
	n := &node{position: t.position, kind: k}
	if k == scalar {
		n.text = t.text
	}
	// Long text counts for more, or aliases could multiply it without bound.
	return n, p.count(t, 1+len(n.text)/64, 0)
}

// count adds values that reach height below the current depth.
func (p *parser) count(t lexeme, values, height int) *syntaxError {
	p.values += values
	p.deepest = max(p.deepest, p.depth+height)
	switch {
	case p.values > MaxValues:
		return &syntaxError{t.position, fmt.Sprintf("the file has more than %d values, counting each use of an alias", MaxValues), true}
	case p.deepest > MaxDepth:
		return &syntaxError{t.position, fmt.Sprintf("values are nested more than %d deep, counting those in aliases", MaxDepth), true}
	}
	return nil
}

func notAKey(t lexeme) *syntaxError {
	for _, r := range t.text {
		if r > unicode.MaxASCII && unicode.IsSpace(r) {
			return errorAt(t, "this line has the invisible character %U where it needs a plain space", r)
		}
	}
	return errorAt(t, `expected "key: value", with a space after the colon`)
}

// unexpected explains why t cannot stand where it does.
func (p *parser) unexpected(t lexeme) *syntaxError {
	punctuation := []token.Type{token.CollectEntryType, token.SequenceStartType, token.SequenceEndType, token.MappingStartType, token.MappingEndType}
	switch {
	case t.typ == token.UnknownType:
		return &syntaxError{at: position{max(t.line-1, 1), 1}, message: "the file ends too early"}
	case t.typ == token.InvalidType && strings.Contains(t.text, "could not find end character"):
		return errorAt(t, "this quote is not closed")
	case t.typ == token.InvalidType && strings.Contains(t.text, "reserved character"):
		return errorAt(t, "a value cannot start with @ or `: quote it, or remove a stray Markdown fence")
	case t.typ == token.InvalidType && p.doc.sensitive:
		return errorAt(t, "this is not valid YAML: put the value in single quotes")
	case t.typ == token.InvalidType:
		return errorAt(t, "%s", t.text)
	case t.typ == token.MappingValueType:
		return errorAt(t, "unexpected colon: check the indentation of this line, and quote a value that has a colon before a space or at its end")
	case t.typ == token.MappingKeyType:
		return errorAt(t, "keys that start with ? are not supported")
	case slices.Contains(punctuation, t.typ):
		return errorAt(t, "unexpected %s", p.doc.quote(t.text))
	case t.first:
		return errorAt(t, "the indentation of this line fits nothing above it")
	case t.typ == token.SequenceEntryType:
		return errorAt(t, "a list item must start on a line of its own")
	}
	return errorAt(t, "unexpected text: put the whole value in quotes, or start a new line")
}
