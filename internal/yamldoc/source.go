package yamldoc

import (
	"bytes"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	xunicode "golang.org/x/text/encoding/unicode"
)

// The bounds on a file.
const (
	// MaxSize is the most bytes.
	MaxSize = 64 << 20
	// MaxDepth is the deepest nesting, and MaxValues the most keys and values,
	// both counted as if every alias were written out.
	MaxDepth  = 32
	MaxValues = 5_000_000
	// MaxFaults is the most faults that are listed.
	MaxFaults = 10_000
)

// ReadFile is [os.ReadFile], but reads only as much as Parse needs to refuse
// a file that is too large.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return ReadAll(f)
}

// ReadAll is ReadFile for a file that is already open.
func ReadAll(r io.Reader) ([]byte, error) { return io.ReadAll(io.LimitReader(r, MaxSize+1)) }

var newlines = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// source returns data as UTF-8 with Unix line ends, or reports why it cannot.
func (d *Doc) source(data []byte) (string, bool) {
	if len(data) > MaxSize {
		d.fault(position{1, 1}, "the file is larger than the limit of %d MiB", MaxSize>>20)
		return "", false
	}
	if order, ok := utf16Order(data); ok {
		// The decoder does not fail: it writes U+FFFD for what is damaged.
		data, _ = xunicode.UTF16(order, xunicode.UseBOM).NewDecoder().Bytes(data)
	}
	text := newlines.Replace(strings.TrimLeft(string(data), "\ufeff"))
	// JSON, which has no indentation to speak of, often comes with tabs.
	json := strings.HasPrefix(strings.TrimSpace(text), "{")
	var number int32
	for line := range strings.Lines(text) {
		number++
		if !d.checkCharacters(number, line) {
			break
		}
		content := strings.TrimLeft(line, " \t")
		if tab := strings.IndexByte(line[:len(line)-len(content)], '\t'); tab >= 0 && !json && !blank(content) {
			d.fault(position{number, int32(tab + 1)}, "a tab in the indentation: YAML allows only spaces there")
		}
	}
	return text, len(d.faults) == 0
}

// utf16Order detects UTF-16 by its byte-order mark or by the zero byte in its
// first character (YAML 1.2 section 5.2).
func utf16Order(data []byte) (xunicode.Endianness, bool) {
	switch {
	case len(data) < 2:
		return xunicode.BigEndian, false
	case data[0] == 0 || bytes.HasPrefix(data, []byte{0xfe, 0xff}):
		return xunicode.BigEndian, true
	}
	return xunicode.LittleEndian, data[1] == 0 || bytes.HasPrefix(data, []byte{0xff, 0xfe})
}

// checkCharacters reports the first character that rules line out. It returns
// false if the file as a whole is in another encoding.
func (d *Doc) checkCharacters(number int32, line string) bool {
	at := position{line: number}
	indenting := true
	for _, r := range line {
		at.column++
		switch {
		case r == ' ' || r == '\t' || r == '\n':
			continue
		case ' ' < r && r < unicode.MaxASCII:
		case r == utf8.RuneError || r == 0:
			d.fault(at, "this is not UTF-8 or UTF-16 text: save the file as UTF-8")
			return false
		case unicode.IsControl(r) || unicode.Is(unicode.Noncharacter_Code_Point, r):
			d.fault(at, "the control character %U is not allowed", r)
			return true
		case indenting && !unicode.IsPrint(r):
			d.fault(at, "the invisible character %U is in the indentation: use plain spaces", r)
			return true
		}
		indenting = false
	}
	return true
}

// blank reports whether a line, less its indentation, is empty or a comment.
func blank(content string) bool { return content == "" || content[0] == '\n' || content[0] == '#' }
