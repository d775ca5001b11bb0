package labfile

import (
	"bytes"
	"errors"
	"regexp"
	"sort"
	"strconv"
	"strings"
	"unicode/utf8"

	"lsrd/internal/yamldoc"
)

// rendering is a tree as YAML text, with the way back to the tree's sources.
type rendering struct {
	text         bytes.Buffer
	line, column int
	marks        []mark // in the order of the text
}

// mark says where the text from a position onward came from.
type mark struct {
	line, column int
	at           *place
	isKey        bool
}

func render(t *tree) *rendering {
	r := &rendering{line: 1, column: 1}
	r.mark(t, false)
	r.value(t, "")
	return r
}

func (r *rendering) write(s string) {
	r.text.WriteString(s)
	r.column += utf8.RuneCountInString(s)
}

func (r *rendering) endLine() {
	r.text.WriteByte('\n')
	r.line, r.column = r.line+1, 1
}

func (r *rendering) mark(t *tree, isKey bool) {
	r.marks = append(r.marks, mark{r.line, r.column, t.at, isKey})
}

// value writes t from the current column to the end of a line. Its further lines
// begin with indent.
func (r *rendering) value(t *tree, indent string) {
	r.mark(t, false)
	if len(t.items) == 0 {
		r.write([...]string{null: "null", scalar: quote(t.text), list: "[]", mapping: "{}"}[t.kind])
		r.endLine()
	}
	for i, item := range t.items {
		if i > 0 {
			r.write(indent)
		}
		if t.kind == list {
			r.write("- ")
		} else {
			r.key(item, indent+"  ")
		}
		r.value(item, indent+"  ")
	}
}

func (r *rendering) key(t *tree, indent string) {
	r.mark(t, true)
	r.write(quote(t.key) + ":")
	if len(t.items) == 0 {
		r.write(" ")
		return
	}
	r.endLine()
	r.write(indent)
}

var plain = regexp.MustCompile(`^[\w/][\w./%-]*$`)

func quote(s string) string {
	if plain.MatchString(s) && !strings.EqualFold(s, "null") {
		return s
	}
	return strconv.Quote(s)
}

var mentionOfLine = regexp.MustCompile(`\bline \d+`)

// blame moves the faults found in the text to where their causes were written.
func (r *rendering) blame(err error) error {
	var found yamldoc.Faults
	if !errors.As(err, &found) {
		return err
	}
	var moved faults
	for _, f := range found {
		message := mentionOfLine.ReplaceAllStringFunc(f.Message, func(s string) string {
			line, _ := strconv.Atoi(strings.TrimPrefix(s, "line "))
			return "line " + strconv.Itoa(r.origin(line+1, 0).Line)
		})
		f = r.origin(f.Line, f.Column)
		f.Message = message
		moved = append(moved, f)
	}
	return moved.err()
}

// origin returns the source position of the last mark at or before a position.
func (r *rendering) origin(line, column int) yamldoc.Fault {
	after := sort.Search(len(r.marks), func(i int) bool {
		m := r.marks[i]
		return m.line > line || m.line == line && m.column > column
	})
	m := r.marks[max(after-1, 0)]
	return m.at.locate(m.isKey)
}

// decode fills v from t as yamldoc does from a file.
func decode(t *tree, v any) error {
	r := render(t)
	return r.blame(yamldoc.Unmarshal("", r.text.Bytes(), v))
}
