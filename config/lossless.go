package config

import (
	"net/netip"
	"slices"

	"lsrd/internal/yamldoc"
)

// The modes that send traffic back to the start of the path, or of a segment.
const (
	Haskin ProtectionMode = "haskin"
	RFR    ProtectionMode = "rfr"
	DRFR   ProtectionMode = "drfr"
	SRFR   ProtectionMode = "srfr"
)

// Segment is a part of the path with a backup of its own.
type Segment struct {
	From   netip.Addr `yaml:"from,required"`
	To     netip.Addr `yaml:"to,required"`
	Backup Path       `yaml:"backup,omitempty,flow"`
}

const (
	defaultBoost = 2
	// maxBackupHops keeps the segments of an LSP within one Path on any link.
	maxBackupHops = 64
)

// checkLossless checks the keys of the block at n that only these modes have.
func (k *checker) checkLossless(lsp, n yamldoc.Node, l *LSP) {
	p := l.Protection
	if !n.Key("mode").Valid() {
		return
	}
	only := func(key, whose string, modes ...ProtectionMode) bool {
		applies := slices.Contains(modes, p.Mode)
		if !applies && n.Key(key).Present() {
			n.Key(key).Errorf("does not go with mode %s: it is for %s", p.Mode, whose)
		}
		return applies
	}
	if only("boost", "drfr", DRFR) && !n.Key("boost").Present() {
		p.Boost = defaultBoost
	}
	if only("segments", "srfr and drfr", SRFR, DRFR) {
		k.checkSegments(n, l)
	}
	if !only("revert-after", "haskin, rfr, drfr and srfr; set rsvp.revert-after on each router", Haskin, RFR, DRFR, SRFR) {
		return
	}
	if !n.Key("revert-after").Present() {
		p.RevertAfter = k.RSVP.RevertAfter
	}
	if bandwidth := lsp.Key("bandwidth"); p.Mode != Haskin && l.Bandwidth == 0 && (bandwidth.Valid() || !bandwidth.Present() && lsp.Complete()) {
		n.Key("mode").Errorf("%s needs the LSP's bandwidth, to size its buffers and pace its backlog", p.Mode)
	}
	if !k.RSVP.Extensions {
		n.Key("mode").Errorf("%s needs rsvp.extensions on", p.Mode)
	}
}

func (k *checker) checkSegments(n yamldoc.Node, l *LSP) {
	p, list := l.Protection, n.Key("segments")
	if n.Key("backup").Present() && (list.Present() || p.Mode == SRFR) {
		n.Key("backup").Errorf("is for the whole path: give each of the segments its own")
	}
	routers := []netip.Addr{k.RouterID}
	for _, h := range l.Path.Hops {
		routers = append(routers, h.Addr)
	}
	routers = append(routers, l.To)
	reached, hops := 0, 0
	for i, s := range p.Segments {
		at := list.Index(i)
		k.checkPath(at.Key("backup"), s.Backup, s.To)
		if j := slices.IndexFunc(s.Backup.Hops, func(h Hop) bool { return h.Addr == s.From }); j >= 0 && s.From != k.RouterID {
			at.Key("backup").Index(j).Errorf("%s begins the segment: list only the routers between its two ends", s.From)
		}
		hops += len(s.Backup.Hops)
		place := func(key string, addr netip.Addr) int {
			if !checkIPv4(at.Key(key), addr) || !l.Path.Explicit {
				return -1
			}
			j := slices.Index(routers, addr)
			if j < 0 {
				at.Key(key).Errorf("%s is not this router, the tail or a hop of path, as written there", addr)
			}
			return j
		}
		switch from, to := place("from", s.From), place("to", s.To); {
		case s.From == s.To && s.To.IsValid(), from >= 0 && to >= 0 && to < from:
			at.Key("to").Errorf("%s does not come after %s", s.To, s.From)
		case from >= 0 && from < reached:
			at.Key("from").Errorf("%s comes before the end of the last segment: list them in order, without overlap", s.From)
		default:
			reached = max(reached, to)
		}
	}
	if hops > maxBackupHops {
		list.Errorf("have %d hops in their backups; the most is %d", hops, maxBackupHops)
	}
}
