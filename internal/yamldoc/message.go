package yamldoc

import (
	"strconv"
	"strings"
	"unicode"
)

// maxQuoted is the most characters of a value that a message repeats.
const maxQuoted = 64

// Quote puts text from a file in quotes for a message, cut short if it is long.
func Quote(text string) string {
	count := 0
	for i := range text {
		if count++; count > maxQuoted {
			return strconv.Quote(text[:i]) + "..."
		}
	}
	return strconv.Quote(text)
}

func (d *Doc) quote(text string) string {
	if d.sensitive {
		return "(not shown)"
	}
	return Quote(text)
}

// printable escapes what could start a new line or steer a terminal.
func printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// Choices lists the valid words for a message, after a guess at which of them
// was meant by the wrong one.
func Choices(wrong string, valid []string) string {
	all := "valid: " + strings.Join(valid, ", ")
	if guess := closest(wrong, valid); guess != "" {
		return "did you mean " + strconv.Quote(guess) + "? (" + all + ")"
	}
	return all
}

// closest returns the valid word that wrong is a slip for, or "".
func closest(wrong string, valid []string) string {
	if len(wrong) > maxQuoted {
		return ""
	}
	wrong = strings.ReplaceAll(strings.ToLower(wrong), "_", "-")
	best, least := "", 2+len(wrong)/6
	for _, v := range valid {
		d := distance(wrong, v)
		if len(wrong) >= 4 && (strings.HasPrefix(v, wrong) || strings.HasSuffix(v, wrong)) {
			d = min(d, 1)
		}
		if d < least {
			best, least = v, d
		}
	}
	return best
}

// distance counts the insertions, deletions, substitutions and swaps of
// neighbours that turn a into b.
func distance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			if i == 0 || j == 0 {
				d[i][j] = i + j
				continue
			}
			d[i][j] = 1 + min(d[i-1][j], d[i][j-1], d[i-1][j-1])
			if a[i-1] == b[j-1] {
				d[i][j] = d[i-1][j-1]
			} else if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				d[i][j] = min(d[i][j], d[i-2][j-2]+1)
			}
		}
	}
	return d[len(a)][len(b)]
}
