// Package text keeps what peers and users write from acting on a terminal or
// forging a line of a log.
package text

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Printable returns s with control characters, invisible formatting and invalid
// UTF-8 written as Go escapes. It changes nothing else, so applying it twice is
// harmless.
func Printable(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if r != utf8.RuneError && strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			q := strconv.Quote(s[:n])
			b.WriteString(q[1 : len(q)-1])
		}
		s = s[n:]
	}
	return b.String()
}
