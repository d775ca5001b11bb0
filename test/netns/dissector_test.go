package netns

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"lsrd/internal/control"
	"lsrd/internal/testenv"
)

// dissected returns every value that lsrd's dissector finds for each field. It
// requires that the dissector finds no fault.
func (p pcap) dissected(fields ...string) map[string][]string {
	p.t.Helper()
	fields = append(fields, "lsrd.malformed", "lsrd.bad_check", "_ws.lua.error")
	args := []string{"-X", "lua_script:" + filepath.Join(testenv.Module(p.t), "deploy/wireshark/lsrd.lua"), "-T", "fields"}
	for _, f := range fields {
		args = append(args, "-e", f)
	}
	values := map[string][]string{}
	for line := range strings.Lines(p.tshark(args...)) {
		for i, column := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			for value := range strings.FieldsFuncSeq(column, func(r rune) bool { return r == ',' }) {
				if !slices.Contains(values[fields[i]], value) {
					values[fields[i]] = append(values[fields[i]], value)
				}
			}
		}
	}
	for _, fault := range fields[len(fields)-3:] {
		if values[fault] != nil {
			p.t.Errorf("%s: %q", fault, values[fault])
		}
	}
	return values
}

// shows requires that each field has at least the values given, between spaces.
func (p pcap) shows(want map[string]string) {
	p.t.Helper()
	got := p.dissected(slices.Collect(maps.Keys(want))...)
	for f, values := range want {
		for value := range strings.FieldsSeq(values) {
			if !slices.Contains(got[f], value) {
				p.t.Errorf("%s is never %s, only %q", f, value, got[f][:min(len(got[f]), 30)])
			}
		}
	}
}

func TestDissector(t *testing.T) {
	n := up(t, `
defaults: {merge: on-the-fly, glrp: {enabled: true}}
routers: {A: {}, B: {}, C: {lsps: [{name: back, to: A, path: [X], prefixes: [h1]}]}, X: {}}
hosts: [h1, h2]
links: [[h1, A], [A, B], [B, C], [A, X], [X, C], [C, h2]]
`)
	working, backup := n.capture("A", "B"), n.capture("A", "X")
	n.amend("A", `lsps:
- {name: lossless, to: C, path: [B], bandwidth: 10Mbit, prefixes: [h2], protection: {mode: drfr, boost: 2, backup: [X]}}
- {name: gold, to: C, path: [B], bandwidth: 10Mbit, glrp-level: 4, prefixes: [C]}
- {name: symmetric, to: C, path: [B], bidirectional: symmetric}
- {name: associated, to: C, path: [B], bidirectional: associated, protection: {mode: facility, backup: [X]}}
- {name: plain, to: C, path: [B]}`)
	n.waitLSPs()
	n.waitLSP("A", "lossless", func(l control.LSP) bool { return l.Protection == "ready" })
	n.amend("A", "lsps: [{name: twin, to: C, path: [B]}]")
	n.waitLSPs()
	n.carries("h1", "h2")

	// A gap in gold's numbers draws a request.
	n.run("h1", "ping -c 1 %v", n.Node("C").Addr4)
	must(t, n.CutOneWay("A", "B"))
	_, _ = n.try("h1", "ping -c 1 -W 0.01 %v", n.Node("C").Addr4) // it is lost, or repaired
	must(t, n.Restore("A", "B"))
	n.run("h1", "ping -c 3 -i 0.1 %v", n.Node("C").Addr4)

	lossless := n.waitLSP("A", "lossless", isUp)
	working().shows(map[string]string{
		"lsrd.object": "SEQUENCED REROUTE_REQUEST BACKWARD_LABEL REROUTE_REPORT GPATH GRESV GREQ GACK " +
			"SYMMETRIC_REQUEST SYMMETRIC_OFFER REVERSE_PROTECTION REVERSE_BACKUP REFERENCE_LIST",
		"lsrd.reroute.mode": "3", "lsrd.reroute.boost_percent": "200", "lsrd.backup.hop": n.Node("X").Addr4.String(),
		"lsrd.glrp.level": "4", "lsrd.glrp.count": "1", "lsrd.merge.refnode": n.Node("A").Addr4.String(),
		"lsrd.seq.lsp_label": lossless.OutLabel.String(), "lsrd.seq.number": "0 1", "lsrd.seq.intact": "1",
		"lsrd.control.kind": "16", "ip.dst": n.Node("h2").Addr4.String(),
	})
	backup().shows(map[string]string{"lsrd.object": "BACKUP_FOR MERGE_LABEL", "lsrd.lsp_id": fmt.Sprint(lossless.LSPID)})
}
