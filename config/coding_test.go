package config

import (
	"strings"
	"testing"
)

func TestCoding(t *testing.T) {
	const good = `
router-id: 10.255.0.1
interfaces: [{name: eth0}]
rsvp: {extensions: true}
lsps:
  - name: flow1
    to: 10.255.0.5
    coding: {at: [10.255.0.3], decoders: [{to: 10.255.0.6, path: []}], partner: {from: 10.255.0.2, name: flow2}}
`
	if c := parse(t, good).LSPs[0].Coding; c.Hold.Milliseconds() != 10 || !c.Decoders[0].Path.Explicit {
		t.Errorf("read as %+v", c)
	}
	for _, bad := range [][3]string{
		{"extensions: true", "extensions: false", "needs rsvp.extensions"},
		{"to: 10.255.0.5", "leaves: [{to: 10.255.0.5}]", "cannot go with leaves"},
		{"at: [10.255.0.3]", "at: []", "is empty"},
		{"at: [10.255.0.3]", "at: [10.255.0.5]", "is an end of the LSP"},
		{"[{to: 10.255.0.6, path: []}]", "[]", "is empty"},
		{"to: 10.255.0.6", "to: 10.255.0.5", "own tail"},
		{"to: 10.255.0.6", "to: 10.255.0.3", "is also in at"},
		{"10.255.0.2, name: flow2", "10.255.0.1, name: flow1", "is this LSP itself"},
	} {
		if _, err := Parse(fileName, []byte(strings.Replace(good, bad[0], bad[1], 1))); err == nil || !strings.Contains(err.Error(), bad[2]) {
			t.Errorf("with %s: %v", bad[1], err)
		}
	}
}
