package rsvp

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/wire"
)

// A backup is an ordinary LSP, which any router can carry. The first router puts
// the merge point's own label for the working LSP beneath the backup's, as in RFC
// 4090 section 3.2, so traffic meets the same entry by either way. The merge point
// gives that label in the backup's Resv, and keeps the working LSP alive for as
// long as the backup lasts.

// backupState is what a backup offers its first router.
type backupState struct {
	via fib.NextHop
	// labels are the backup's and the merge point's. Either may be implicit null.
	labels [2]mpls.Label
	rate   units.Rate
	// mtu is that of a path which would carry the same packets under one label.
	mtu int
	// why it cannot be used, if it cannot.
	why string
}

func (b backupState) usable() bool { return b.via.Addr.IsValid() }

func (b backupState) nhlfe() *fib.NHLFE {
	if !b.usable() {
		return nil
	}
	return &fib.NHLFE{Via: b.via, Labels: without(b.labels[:], mpls.ImplicitNull)}
}

// backupRate returns what the backup is to reserve. The boost is given back once
// the backlog has drained, and taken again when the traffic has returned.
func (s *guarded) backupRate() units.Rate {
	if s.drained {
		return s.rate
	}
	return boosted(s.rate, s.request.BoostPercent)
}

func boosted(rate units.Rate, percent uint16) units.Rate {
	boost := units.Rate(percent)
	return min(rate, math.MaxUint64/boost) * boost / 100
}

// tendBackup starts the backup of a first router, or resizes it.
func (x *lossless) tendBackup(s *guarded) {
	if s.backup == nil {
		x.openBackup(s)
	}
	if t := s.backup; t != nil && t.current != nil && t.spec.Bandwidth != s.backupRate() {
		// A new instance would change labels under the traffic. A new TSPEC does not.
		l, rate := t.current, wire.BandwidthOf(s.backupRate())
		t.spec.Bandwidth, l.origin.spec.Bandwidth = s.backupRate(), s.backupRate()
		for _, g := range l.groups {
			p := g.path.path()
			p.tspec.Rate, p.tspec.Peak = rate, rate
			g.path = encoded(x.e.encode(p.message()))
		}
		x.e.review(l)
	}
}

func (x *lossless) openBackup(s *guarded) {
	e, to := x.e, s.request.Segments[s.out].Backup
	if !to.Explicit {
		s.backupState = backupState{why: fmt.Sprintf("no backup to %v is configured", to.To)}
		return
	}
	const suffix = " (backup)"
	t := &tunnel{auxiliary: true, journal: journal{since: e.now()}, number: x.sharedNumber(s), spec: Tunnel{
		Name: s.name[:min(len(s.name), math.MaxUint8-len(suffix))] + suffix, Leaves: []Leaf{to},
		Bandwidth: s.backupRate(), Setup: s.setup, Hold: s.lsp.hold,
		Affinity: Affinity(s.groups[0].path.path().attr.Affinities), Features: Features{backupFor: s.key},
	}}
	if t.number == 0 {
		t.number = e.head.tunnelIDs.take(idFor(t.spec.Name, s.key.session))
	}
	s.backup, x.owners[t] = t, s
	if t.current = e.newInstance(t); t.current == nil {
		x.closeBackup(s)
		e.waitForResources(s.lsp)
	}
	s.backupState = backupState{why: "the backup: " + cmp.Or(t.invalid, "coming up")}
}

// sharedNumber returns the tunnel ID of the backup of another instance of s, or 0.
// With one session, the two share their bandwidth during make-before-break.
func (x *lossless) sharedNumber(s *guarded) uint16 {
	for l := x.e.sessions[s.key.session]; l != nil; l = l.sibling {
		if other := x.lsps[l]; other != nil && other != s && other.backup != nil {
			return other.backup.number
		}
	}
	return 0
}

func (x *lossless) closeBackup(s *guarded) {
	t := s.backup
	if t == nil {
		return
	}
	x.e.closeAuxiliary(t, x.sharedNumber(s) == t.number)
	delete(x.owners, t)
	s.backup, s.backupState = nil, backupState{}
}

// stateOf returns what the backup l offers now.
func (x *lossless) stateOf(l *lsp) backupState {
	entry := l.origin.entry
	if entry == nil {
		return backupState{why: "the backup: " + x.e.plainStatus(l).Reason}
	}
	f, found := x.e.answerOf(l, kindMergeLabel)
	merge := mpls.Label(f.u32())
	if !found || f.short || merge > mpls.MaxLabel || merge.Reserved() && merge != mpls.ImplicitNull && !merge.ExplicitNull() {
		return backupState{why: fmt.Sprintf("%v does not join the backup to the LSP", l.key.session.endpoint.addr())}
	}
	b := backupState{via: entry.Out[0].Via, labels: [2]mpls.Label{mpls.ImplicitNull, merge}, rate: entry.Reserved, mtu: entry.MTU}
	copy(b.labels[:1], entry.Out[0].Labels)
	return b
}

// settleBackup passes a change in a backup on to the LSP that it protects.
func (x *lossless) settleBackup(l *lsp) {
	if l.gone {
		x.unbind(l)
	}
	if l.origin == nil {
		return
	}
	t := l.origin.tunnel
	if s := x.owners[t]; s != nil && (l == t.current || l == t.next && l.up) {
		if now := x.stateOf(l); now != s.backupState {
			s.backupState = now
			x.e.review(s.lsp)
		}
	}
}

// admitBackup binds a backup that ends here to the LSP that it names.
func (x *lossless) admitBackup(l *lsp, p *path) {
	b, _ := x.e.findPrivate(p.extra, kindBackupFor)
	k, ok := decodeBackupFor(b)
	if ok = ok && k != l.key && x.e.isLocal(p.leaves[0].dest); !ok || x.merges[l] != k {
		x.unbind(l)
	}
	if _, bound := x.merges[l]; ok && !bound {
		x.merges[l], x.merging[k] = k, append(x.merging[k], l)
		x.reviewKey(k)
	}
}

func (x *lossless) unbind(l *lsp) {
	k, bound := x.merges[l]
	if !bound {
		return
	}
	delete(x.merges, l)
	if x.merging[k] = without(x.merging[k], l); len(x.merging[k]) == 0 {
		delete(x.merging, k)
	}
	x.reviewKey(k)
}

func (x *lossless) reviewKey(k lspKey) {
	if s := x.lsps[x.e.find(k)]; s != nil {
		x.offer(s)
		x.e.review(s.lsp)
	}
}

// offer has the merge point outlive its previous hop while a backup ends here, and
// tells the backups of its label.
func (x *lossless) offer(s *guarded) {
	backups := x.merging[s.key]
	was := s.sustained
	if s.sustained = s.merge && len(backups) > 0; was && !s.sustained {
		x.e.review(s.lsp) // it may have no previous hop, and so no timer
	}
	var label *mpls.Label
	if s.merge && s.up && slices.ContainsFunc(s.groups, s.reaches) {
		label = new(s.lsp.label)
	}
	if was := s.offered; (label == nil) != (was == nil) || label != nil && *label != *was {
		s.offered = label
		for _, l := range backups {
			x.e.review(l)
		}
	}
}

func (x *lossless) answerBackup(l *lsp, r *resv) {
	if k, bound := x.merges[l]; bound {
		if s := x.lsps[x.e.find(k)]; s != nil && s.offered != nil {
			r.extra = x.e.withPrivate(r.extra, kindMergeLabel, body{}.u16(l.key.id).u16(0).u32(uint32(*s.offered)))
		}
	}
}
