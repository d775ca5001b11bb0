package rsvp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/protect"
	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

// This extension signals the schemes of "Packet Lossless Fast Rerouting Scheme
// without Buffer Delay Problem in MPLS Networks". The head's Path names segments;
// the whole path is the case of one.
//
//	lossless.go          a router's place in a segment, and what it tells its neighbours
//	lossless_backup.go   the backup LSP, at its two ends
//	lossless_entry.go    forwarding entries, buffers and the backward reservation
//	lossless_status.go   how far protection has got, and why no further
//
// The backward LSP has to work upstream of the very cut that breaks it, so it has
// no state of its own: its labels go hop by hop in the working LSP's Path.

// The modes that send traffic back to the start of a segment.
const (
	Haskin ProtectionMode = "haskin" // keeps no copies, and so loses what is on the failed link
	RFR    ProtectionMode = "rfr"
	DRFR   ProtectionMode = "drfr"
	SRFR   ProtectionMode = "srfr"
)

// Lossless reports whether m keeps copies, and so needs a sequenced LSP.
func (m ProtectionMode) Lossless() bool { return m == RFR || m == DRFR || m == SRFR }

// Segment is a part of an LSP with a backup of its own. It ends at Backup.To.
type Segment struct {
	From   netip.Addr
	Backup Leaf
}

type lossless struct {
	noExtension
	e    *Engine
	lsps map[*lsp]*guarded
	// owners finds the LSP that a backup from this router protects.
	owners map[*tunnel]*guarded
	// merging lists the backups that end here, by the LSP that each protects.
	merging map[lspKey][]*lsp
	merges  map[*lsp]lspKey
	streams map[fib.StreamID][]*guarded
}

func newLossless(e *Engine) *lossless {
	return &lossless{
		e: e, lsps: map[*lsp]*guarded{}, owners: map[*tunnel]*guarded{},
		merging: map[lspKey][]*lsp{}, merges: map[*lsp]lspKey{}, streams: map[fib.StreamID][]*guarded{},
	}
}

// outside is the segment of a link that lies in none.
const outside = -1

// guarded is this router's part in the protection of one LSP.
type guarded struct {
	*lsp
	request Protection
	place

	// label is where the backward LSP arrives, and backward is its entry.
	label    mpls.Label
	backward fingerprint
	// reverse holds the backward LSP's bandwidth.
	reverse backClaim
	buffer  int
	// lack says what this router could not give.
	lack string

	// These are as they last were with the working path whole.
	intact   *fib.Entry
	pathMTU  int
	below    rerouteReport
	answered *resv
	broken   bool

	// At the first router:
	backup      *tunnel
	backupState backupState
	hold        bool // the traffic is kept off the working path
	damping     timer.Timer
	diverted    bool // the data plane is off the working path, or has a backlog
	drained     bool // it has cleared the backlog of this failure

	// offered is the label that the merge point has told its backups, if any.
	offered *mpls.Label
}

// place is where a router lies among the segments.
type place struct {
	// in and out are the segments of the links by which the LSP comes and goes.
	in, out      int
	first, merge bool
	// above is the delay from the first router of the segment in.
	above time.Duration
	// back is the backward LSP's next hop, or nil, and then severed may say why.
	back    *fib.NHLFE
	severed string
}

func (x *lossless) originate(t *Tunnel, p *path) {
	if t.backupFor != (lspKey{}) {
		p.extra = x.e.withPrivate(p.extra, kindBackupFor, encodeBackupFor(t.backupFor))
	}
	r := t.Protection
	if !slices.Contains(rerouteModes, r.Mode) {
		return
	}
	if r.BoostPercent = max(r.BoostPercent, 100); len(r.Segments) == 0 {
		r.Backup.To = p.leaves[0].dest
		r.Segments = []Segment{{From: x.e.settings.RouterID, Backup: r.Backup}}
	}
	p.extra = x.e.withPrivate(p.extra, kindRerouteRequest, encodeRerouteRequest(&r))
	if r.Mode.Lossless() {
		x.e.askSequenced(t, p, sequencing{wait: protect.MergeWait})
	}
}

func (x *lossless) admit(l *lsp, g *group, p *path) *fault {
	x.admitBackup(l, p)
	b, asked := x.e.findPrivate(p.extra, kindRerouteRequest)
	request, ok := decodeRerouteRequest(b)
	if !ok || l.key.session.p2mp {
		if x.release(l); asked {
			return x.e.fault(wire.PolicyRejected, "its request for protection is not understood")
		}
		return nil
	}
	if _, rerouted := wishOf(p); rerouted || l.twoWay { // either has a use of its own for the entry
		x.release(l)
		return x.e.fault(wire.PolicyRejected, "%s cannot go with fast reroute, or with a return direction on the same path", request.Mode)
	}
	s := x.lsps[l]
	at := x.locate(&request, g, p)
	if s != nil && (s.in != at.in || s.out != at.out || !sameRequest(&s.request, &request)) {
		x.release(l)
		s = nil
	}
	if s == nil {
		s = &guarded{lsp: l, request: request}
		x.lsps[l], x.streams[streamOf(l)] = s, append(x.streams[streamOf(l)], s)
	}
	if s.place = at; s.out != outside && s.label == 0 {
		if s.label, ok = x.e.labels.Allocate(); ok {
			x.e.byLabel[s.label] = l
		} else {
			s.label = 0
			x.e.waitForResources(l)
		}
	}
	return nil
}

func sameRequest(a, b *Protection) bool {
	return slices.Equal(encodeRerouteRequest(a), encodeRerouteRequest(b))
}

// locate finds this router's place from the Path p, which g has had from upstream.
func (x *lossless) locate(r *Protection, g *group, p *path) place {
	e, at := x.e, place{in: outside, out: outside}
	b, _ := e.findPrivate(p.extra, kindBackwardLabel)
	ends := e.isLocal(p.leaves[0].dest)
	if given, ok := decodeBackwardLabel(b); ok && int(given.segment) < len(r.Segments) {
		at.in, at.above = int(given.segment), given.delay
		to := r.Segments[at.in].Backup.To
		if at.merge = e.isLocal(to); !at.merge && !ends {
			at.out = at.in
		}
		switch {
		case given.from != p.hop.Addr:
			at.severed = fmt.Sprintf("the router at %v does not support lossless reroute", p.hop.Addr)
		case ends && !at.merge:
			at.severed = fmt.Sprintf("the path does not pass through %v, where the segment ends", to)
		case given.label != 0 && len(g.ups) > 0:
			at.back = &fib.NHLFE{Labels: []mpls.Label{given.label}, Via: g.ups[0].from.nextHop()}
		}
	}
	if i := slices.IndexFunc(r.Segments, func(s Segment) bool { return e.isLocal(s.From) }); i >= 0 && !ends {
		if at.out != outside {
			at.back, at.severed = nil, cmp.Or(at.severed, fmt.Sprintf("another segment begins within it, at %v", r.Segments[i].From))
		}
		at.out, at.first = i, true
	}
	return at
}

// joined reports whether the backward LSP runs from the merge point through this
// router, which lies before it.
func (s *guarded) joined() bool {
	return s.out != outside && s.below.joined && s.label != 0 && (s.first || s.back != nil)
}

func (x *lossless) onward(l *lsp, _ *group, d *downstream, next *path) {
	s := x.lsps[l]
	if s == nil {
		return
	}
	var b []byte
	if s.out != outside {
		own := backwardLabel{from: next.hop.Addr, segment: uint8(s.out)}
		if s.first || s.back != nil {
			own.label = s.label
		}
		if s.request.Mode.Lossless() {
			if own.delay = x.e.delayTo(d.branch.to).Max; !s.first {
				own.delay += s.above
			}
		}
		b = own.encode()
	}
	next.extra = x.e.withPrivate(next.extra, kindBackwardLabel, b)
}

func (x *lossless) answer(l *lsp, _ *group, _ *upstream, r *resv) {
	x.answerBackup(l, r)
	s := x.lsps[l]
	if s == nil {
		return
	}
	// While the backup carries the traffic, those upstream hear what they last did.
	f := &r.flows[0]
	if !s.broken {
		s.answered = r.only(*f)
	} else if was := s.answered; was != nil {
		r.extra, f.spec, f.leaves = was.extra, was.flows[0].spec, slices.Clone(was.flows[0].leaves)
	}
	if s.backupState.usable() {
		f.spec.MaxPacketSize = min(f.spec.MaxPacketSize, uint32(s.backupState.mtu))
	}
	report := x.report(s)
	r.extra = x.e.withPrivate(r.extra, kindRerouteReport, report.encode(l.key.id))
}

func (x *lossless) settle(l *lsp) {
	x.settleBackup(l)
	if s := x.lsps[l]; s != nil && l.gone {
		x.release(l)
	} else if s != nil {
		x.installBackward(s)
		x.offer(s)
	}
}

// release gives up all that this router holds for the protection of l.
func (x *lossless) release(l *lsp) {
	s, e := x.lsps[l], x.e
	if s == nil {
		return
	}
	delete(x.lsps, l)
	id := streamOf(l)
	if x.streams[id] = without(x.streams[id], s); len(x.streams[id]) == 0 {
		delete(x.streams, id)
	}
	s.merge, l.covered = false, false
	x.offer(s)
	x.closeBackup(s)
	e.releaseBack(&s.reverse)
	e.timers.Stop(&s.damping)
	if s.label != 0 {
		e.install(fib.ILM(s.label), &s.backward, nil)
		e.labels.Free(s.label)
		delete(e.byLabel, s.label)
	}
}

// damp keeps the traffic off the working path while that is broken, and until it
// has been whole for the time that the head asks for. It goes back at once if the
// backup fails.
func (x *lossless) damp(s *guarded) {
	e, was := x.e, s.hold
	switch {
	case s.broken:
		s.hold = true
		e.timers.Stop(&s.damping)
	case !s.backupState.usable() || !s.joined():
		s.hold = false
		e.timers.Stop(&s.damping)
	case s.hold && !s.damping.Running():
		s.damping.Fire = func() {
			s.hold = false
			e.note(s.lsp, false, "returning to the working path")
			e.review(s.lsp)
		}
		e.timers.Reset(&s.damping, s.request.RevertAfter)
	}
	if s.hold && !was && s.backupState.usable() {
		e.note(s.lsp, true, "the working path has failed: on the backup")
	}
}

// streamEvent follows what the data plane does by itself at a first router. It
// lets drfr give its extra bandwidth back.
func (x *lossless) streamEvent(event fib.Signal) {
	if event.Kind != fib.Diverted && event.Kind != fib.Drained && event.Kind != fib.Restored {
		return
	}
	for _, s := range x.streams[event.Stream] {
		s.diverted = event.Kind != fib.Restored
		s.drained = s.diverted && (s.drained || event.Kind == fib.Drained)
		x.e.review(s.lsp)
	}
}
