package yamldoc

import (
	"regexp"
	"strings"

	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"
)

const (
	// pieceSize is how much of a list the library's lexer gets at a time. It
	// holds every token of its input at once, at some 200 bytes each.
	pieceSize = 8 << 10
	// maxMarks bounds the commas, colons, brackets and line ends in a piece that
	// cannot be cut, such as a file in JSON, and with them its tokens.
	maxMarks = 1_000_000

	// The library ends a word at any colon inside braces, which tears IPv6
	// addresses apart, drops tabs from words, and takes quadratic time over a run
	// of <. These are hidden from it behind noncharacters, which no file may contain.
	hiddenColon = "\ufdd0"
	hiddenTab   = "\ufdd1"
	hiddenLess  = "\ufdd2"
)

var reveal = strings.NewReplacer(hiddenColon, ":", hiddenTab, "\t", hiddenLess, "<")

// lexeme is a token. Its type is token.UnknownType at the end of the file, and
// token.StringType for every scalar but a null or a merge key.
type lexeme struct {
	position
	typ  token.Type
	text string
	// first says that nothing comes before it on its line.
	first bool
}

// stream hands out the tokens of a text, lexing it piece by piece.
type stream struct {
	text string
	// rest is what has not been lexed, and starts on line number restLine.
	rest     string
	restLine int32
	queue    []lexeme
	cutter   cutter
}

func newStream(text string) *stream { return &stream{text: text, rest: text, restLine: 1} }

// peek returns the token that lies ahead by i.
func (s *stream) peek(i int) lexeme {
	for len(s.queue) <= i && s.rest != "" {
		s.lex()
	}
	if len(s.queue) <= i {
		return lexeme{position: position{line: s.restLine}, first: true}
	}
	return s.queue[i]
}

func (s *stream) next() lexeme {
	t := s.peek(0)
	if len(s.queue) > 0 {
		s.queue = s.queue[1:]
	}
	return t
}

// resume drops what was lexed and carries on at the first line, after the one
// numbered after, for which start is true.
func (s *stream) resume(after int32, start func(indent int, content string) bool) {
	s.rest, s.restLine, s.queue, s.cutter = s.text, 1, nil, cutter{}
	for line := range strings.Lines(s.text) {
		indent, content := splitIndent(line)
		if s.restLine > after && !blank(content) && start(indent, content) {
			return
		}
		s.cutter.cutBefore(line, 0)
		s.rest = s.rest[len(line):]
		s.restLine++
	}
}

func (s *stream) lex() {
	size, lines, marks := 0, int32(0), 0
	for line := range strings.Lines(s.rest) {
		if c := s.cutter; s.cutter.cutBefore(line, size) && size > 0 {
			s.cutter = c
			break
		}
		size += len(line)
		lines++
	}
	piece, base := s.rest[:size], s.restLine-1
	s.rest, s.restLine = s.rest[size:], s.restLine+lines

	for _, mark := range []string{",", ":", "[", "]", "{", "}", "- ", "? ", "&", "*", "!", "\"", "'", "\n"} {
		marks += strings.Count(piece, mark)
	}
	if marks > maxMarks {
		s.queue = append(s.queue, lexeme{position{base + 1, 1}, token.InvalidType,
			"too much in one value: write a long list with a dash before each item", true})
		return
	}
	s.enqueue(hide(piece), base)
}

func (s *stream) enqueue(piece string, base int32) {
	tokens := lexer.Tokenize(piece)
	s.queue = append(make([]lexeme, 0, len(s.queue)+len(tokens)), s.queue...)
	var line int32
	for _, t := range tokens {
		l := lexeme{position: position{base + int32(t.Position.Line), int32(max(t.Position.Column, 1))}, typ: t.Type, text: t.Value}
		l.first, line = l.line != line, l.line
		switch t.Type {
		case token.CommentType:
			continue
		case token.InvalidType:
			l.text = t.Error
		case token.StringType:
			// The library reads {a: 1 b: 2} as one entry with the value "1 b: 2".
			if t.PreviousType() == token.MappingValueType && strings.Contains(t.Value, ": ") {
				l.typ, l.text = token.InvalidType, "a comma is missing after this value, or it needs quotes"
			}
		case token.BoolType, token.IntegerType, token.BinaryIntegerType, token.OctetIntegerType, token.HexIntegerType,
			token.FloatType, token.InfinityType, token.NanType, token.SingleQuoteType, token.DoubleQuoteType:
			l.typ = token.StringType
		default:
		}
		if strings.Contains(l.text, hiddenColon[:2]) {
			l.text = reveal.Replace(l.text)
		}
		s.queue = append(s.queue, l)
	}
}

// hide replaces the characters that the library would misread, and turns the tabs that
// separate tokens into spaces.
func hide(piece string) string {
	var b strings.Builder
	b.Grow(len(piece) + 1)
	var quote byte // that is open on this line
	for i := range len(piece) {
		c, before, after := piece[i], byteAt(piece, i-1), byteAt(piece, i+1)
		switch {
		case c == '\n', c == quote && (before != '\\' || quote == '\''):
			quote = 0
		case quote == 0 && oneOf(c, `"'`) && oneOf(before, " \t\n[{,:'"):
			quote = c
		}
		switch {
		case c == ':' && !oneOf(before, `"'`) && !oneOf(after, " \t\n[{") && (!oneOf(after, ",]}") || before == ':'):
			b.WriteString(hiddenColon)
		case c == '<' && before == '<' && byteAt(piece, i-2) == '<':
			b.WriteString(hiddenLess)
		case c != '\t', quote != 0:
			b.WriteByte(c)
		case oneOf(after, " \t\n#:,]}"), oneOf(before, " \t\n:,[{"), before == '-' && oneOf(byteAt(piece, i-2), " \n"):
			b.WriteByte(' ')
		default:
			b.WriteString(hiddenTab)
		}
	}
	if !strings.HasSuffix(piece, "\n") {
		b.WriteByte('\n')
	}
	return b.String()
}

// byteAt is s[i], as if s lay between line ends.
func byteAt(s string, i int) byte {
	if i < 0 || i >= len(s) {
		return '\n'
	}
	return s[i]
}

func oneOf(c byte, set string) bool { return strings.IndexByte(set, c) >= 0 }

// cutter finds the lines at which a fresh lexer can take over: the keys of the
// outermost mapping and the items of the lists under them. Whatever spans lines
// is indented further than these (YAML 1.2 section 8.2), so it is never cut.
type cutter struct {
	started, flow bool
	keyIndent     int
	// opened says that the last line was a key with its value still to come.
	opened     bool
	inList     bool
	itemIndent int
}

var simpleKey = regexp.MustCompile(`^["']?[\w-]+["']? *:(\s*(#.*)?\n?$|\s)`)

// cutBefore is called for each line in turn; size is that of the piece so far.
func (c *cutter) cutBefore(line string, size int) bool {
	indent, content := splitIndent(line)
	if blank(content) || !c.started && (strings.HasPrefix(line, "%") || strings.TrimSpace(line) == "---") {
		return false
	}
	if !c.started {
		c.started, c.keyIndent, c.flow = true, indent, !simpleKey.MatchString(content)
	}
	opened := c.opened
	c.opened = false
	switch {
	case c.flow:
	case startsItem(content):
		if opened {
			c.inList, c.itemIndent = true, indent
		}
		return c.inList && indent == c.itemIndent && size >= pieceSize
	case indent == c.keyIndent:
		key := simpleKey.FindString(content)
		c.inList, c.opened = false, key == content
		return key != ""
	}
	return false
}

func splitIndent(line string) (indent int, content string) {
	content = strings.TrimLeft(line, " \t")
	return len(line) - len(content), content
}

func startsItem(content string) bool {
	return content[0] == '-' && (len(content) == 1 || oneOf(content[1], " \t\n"))
}
