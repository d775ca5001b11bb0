package text

import "testing"

func TestPrintable(t *testing.T) {
	for in, want := range map[string]string{
		`to "Zürich" \ 東京`:  `to "Zürich" \ 東京`,
		"a\x1b[2Jb":         `a\x1b[2Jb`,
		"one\nINFO two\t.":  `one\nINFO two\t.`,
		"\xff\u009b\u202e!": `\xff\u009b\u202e!`,
	} {
		if got := Printable(in); got != want {
			t.Errorf("Printable(%q) = %s, want %s", in, got, want)
		}
		if again := Printable(want); again != want {
			t.Errorf("Printable(%s) = %s, want it unchanged", want, again)
		}
	}
}
