package yamldoc

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestSyntax(t *testing.T) {
	for text, want := range map[string]string{
		"a:\n- 1\n-\n  b: 2\n- - 3\nc:":                  `{"a":["1",{"b":"2"},["3"]],"c":null}`,
		"  a  : 1   \n  b:\n    -   c: ~\n        d: 2":  `{"a":"1","b":[{"c":null,"d":"2"}]}`,
		"a: {p: [2001:db8::/48, ::/0], v: fe80::}":       `{"a":{"p":["2001:db8::/48","::/0"],"v":"fe80::"}}`,
		"a: [\n  1,\n]\nb: {\n  c: ,\n}":                 `{"a":["1"],"b":{"c":null}}`,
		"a:\tx\ty\t# c\n\t\n\t# d\nb: {c: 1,\t d: 2}":    `{"a":"x\ty","b":{"c":"1","d":"2"}}`,
		"a: 'x,\t''y'' \t'\nb: \"\\\"\t \\u00e9\"":       `{"a":"x,\t'y' \t","b":"\"\t é"}`,
		"a: |\n  x: 1\n  - y\nb: >-\n  p\n  q\nc: |\nd:": `{"a":"x: 1\n- y\n","b":"p q","c":"","d":null}`,
		"%YAML 1.2\n---\na: !!str 1\n...\n---\n":         `{"a":"1"}`,
		"{\"a\":1,\n\t\"b\":[\"x:y\",null]}":             `{"a":"1","b":["x:y",null]}`,
		"a: 1\rb: 2\r":                                   `{"a":"1","b":"2"}`,
		"a: x<<<<y":                                      `{"a":"x\u003c\u003c\u003c\u003cy"}`,
		"# nothing":                                      `null`,

		"- &a {x: 1, y: 1}\n- &b {y: 2, z: 2}\n- x: 3\n  <<: [*a, *b]": `[{"x":"1","y":"1"},{"y":"2","z":"2"},{"x":"3","y":"1","z":"2"}]`,
	} {
		var v any
		err := Unmarshal("f", []byte(text), &v)
		if got, _ := json.Marshal(v); err != nil || string(got) != want {
			t.Errorf("%q\n got %s, %v\nwant %s", text, got, err, want)
		}
	}
}

// wantFaults compares the start of each fault.
func wantFaults(t *testing.T, text string, want ...string) {
	t.Helper()
	got := strings.Split(fmt.Sprint(Parse("f", []byte(text)).Err()), "\n")
	if !cmp.Equal(got, want, cmp.Comparer(func(a, b string) bool {
		return a == b || strings.HasPrefix(a, "f:"+b) || strings.HasPrefix(b, "f:"+a)
	})) {
		t.Errorf("%.80q\n got %q\nwant %q", text, got, want)
	}
}

func TestSyntaxErrors(t *testing.T) {
	for text, want := range map[string][]string{
		"a:\n\tb: 1\n  \tc: 2":            {"2:1: a tab", "3:3: a tab"},
		"a: 1\nb: 2\na: 3":                {`3:1: duplicate key "a", first on line 1`},
		"a: 1\n---\nb: 2":                 {"2:1: a second YAML document"},
		"a:1\nb: 2":                       {`1:1: expected "key: value"`},
		"a: {b: 1 c: 2}":                  {"1:8: a comma is missing"},
		"a: [1, 2\nb: {c: 1\nd: 'x\ne: 1": {"1:4: this [ is not closed", "2:4: this { is not closed", "3:4: this quote is not closed"},
		"- a: 1\n   b: 2\n- a: 1\n b: 2":  {"2:5: unexpected colon", "4:2: the indentation"},
		"a: *b\nc: &c [*c]\nd: *c":        {`1:4: no anchor "b"`, `2:8: no anchor "c"`},
		"a: &a 1\nb: {<<: *a}":            {"2:9: << can merge only mappings"},
		"- &a b: 1":                       {"1:3: this anchor would name only the key"},
		"a: !secret b":                    {`1:4: the tag "!secret" is not supported`},
		"a: caf\xe9":                      {"1:7: this is not UTF-8"},
		"a: \x1b[2J":                      {"1:4: the control character U+001B"},
		"a:\n\u00a0 b: 1":                 {"2:1: the invisible character U+00A0"},
		"a: 1\nb:\u00a02":                 {"2:1: this line has the invisible character U+00A0"},
	} {
		wantFaults(t, text, want...)
	}
}

func TestBounds(t *testing.T) {
	bomb, chain := "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n", "a0: &a0 []\n"
	for i := 1; i < 40; i++ {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 10))
		chain += fmt.Sprintf("a%d: &a%[1]d [*a%d]\n", i, i-1)
	}
	wantFaults(t, bomb, "7:22: the file has more than 5000000 values")
	wantFaults(t, chain, "32:12: values are nested more than 32 deep")
	wantFaults(t, strings.Repeat("[", 10_000), "1:33: values are nested more than 32 deep")
	wantFaults(t, "["+strings.Repeat("a,", maxMarks), "1:1: too much in one value")
	wantFaults(t, strings.Repeat(" ", MaxSize+1), "1:1: the file is larger than the limit of 64 MiB")

	err := Parse("f", []byte(strings.Repeat("a: ]\n- b\nc: [\n", 1000))).Err()
	if got := strings.Count(err.Error(), "too many syntax errors"); got != 1 {
		t.Errorf("did not give up once: %v", err)
	}
}

// A long list is lexed in pieces. Neither values nor positions may show it.
func TestPieces(t *testing.T) {
	const items = 1000
	text := "list:\n  - &first {n: 0}\n" + strings.Repeat("  - <<: *first\n    text: |\n      - a\n      b: c\n", items)
	var v map[string][]map[string]string
	if err := Unmarshal("f", []byte(text), &v); err != nil || len(v["list"]) != items+1 {
		t.Fatalf("%d items, %v", len(v["list"]), err)
	}
	for i, item := range v["list"][1:] {
		if diff := cmp.Diff(map[string]string{"n": "0", "text": "- a\nb: c\n"}, item); diff != "" {
			t.Fatalf("item %d: %s", i, diff)
		}
	}
	wantFaults(t, text+"  - [\nlist: 1\n", "4003:5: this [ is not closed", `4004:1: duplicate key "list"`)

	s := newStream(text)
	for s.next().line < 4*items {
		if len(s.queue) > pieceSize {
			t.Fatalf("%d tokens are held at once", len(s.queue))
		}
	}
}
