package rsvp

import (
	"fmt"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/protect"
)

const (
	// schedulingAllowance is how long a router or a link may stall without a copy
	// being overwritten. The paper's routers are never kept waiting.
	schedulingAllowance = 250 * time.Millisecond
	// A ring's size is a multiple of ringStep.
	ringStep = 256 << 10
)

// forward keeps an entry in place when the working path breaks beyond this router:
// to turn traffic back, or at the first router to send it on the backup.
func (x *lossless) forward(l *lsp, entry *fib.Entry) *fib.Entry {
	s := x.lsps[l]
	if s == nil {
		return entry
	}
	if s.broken = entry == nil; !s.broken {
		x.remember(s, entry)
	}
	if s.lack, l.covered = "", false; s.intact == nil || len(l.groups) == 0 || l.blocked != nil {
		x.e.releaseBack(&s.reverse)
		return nil
	}
	if s.first {
		x.tendBackup(s)
		x.damp(s)
	}
	escape := s.back
	if s.first {
		escape = s.backupState.nhlfe()
	}
	if s.broken && (!s.joined() || escape == nil) {
		x.e.releaseBack(&s.reverse)
		return nil
	}
	l.covered = s.first && s.joined() && escape != nil
	x.reserveBackward(s)

	entry = cloneEntry(s.intact)
	if b := s.backupState; l.origin != nil && b.usable() {
		entry.MTU -= max(0, s.pathMTU-b.mtu)
	}
	if s.request.Mode.Lossless() && x.e.isSequenced(l) {
		x.addStages(s, entry, escape)
	} else if s.joined() && escape != nil {
		if entry.Backup = escape; s.broken || s.hold {
			entry.Out, entry.Backup = []fib.NHLFE{*escape}, nil
		}
	}
	return entry
}

// remember notes how things stand while the working path is whole.
func (x *lossless) remember(s *guarded, entry *fib.Entry) {
	report, _ := x.e.answerOf(s.lsp, kindRerouteReport)
	s.intact, s.below = cloneEntry(entry), decodeRerouteReport(report)
	for _, d := range s.downstreams {
		if to := d.branch.to; d.carries() {
			s.pathMTU = d.mtu()
			s.below.delay += x.e.delayTo(to).Max
			s.below.detection = max(s.below.detection, x.e.detectionTime(to))
		}
	}
}

func cloneEntry(entry *fib.Entry) *fib.Entry {
	c := *entry
	if c.Out = slices.Clone(c.Out); c.Stages != nil {
		c.Stages = new(*c.Stages)
	}
	return &c
}

// addStages gives the entry of a lossless mode its stages, and their branches.
func (x *lossless) addStages(s *guarded, entry *fib.Entry, escape *fib.NHLFE) {
	if !s.merge && !s.joined() {
		if entry.Local {
			stagesOf(s.lsp, entry).Order.Brief = x.briefWait(s)
		}
		return
	}
	if s.broken {
		entry.Out = nil
	}
	stages, onward := stagesOf(s.lsp, entry), fib.FirstBranches(len(entry.Out))
	aside := func(out *fib.NHLFE) (b fib.Branches) {
		if out != nil {
			b = 1 << len(entry.Out)
			entry.Out, stages.Aside = append(entry.Out, *out), stages.Aside|b
		}
		return b
	}
	r := &stages.Reroute
	r.Instance = s.key.id
	if s.merge {
		r.Merge, r.Back = true, aside(s.back)
		o := &stages.Order
		o.Size, o.Wait, o.Merge = max(o.Size, bufferFor(s.rate, protect.MergeWait)), max(o.Wait, protect.MergeWait), true
		o.Brief = x.briefWait(s)
	}
	if s.joined() {
		size := x.ringSize(s, stages.Memory())
		r.Guard = fib.Guard{On: true, Onward: onward, Escape: aside(escape), Size: size, EscapeRate: s.rate}
		if g := &r.Guard; s.first {
			g.First, g.EscapeRate, g.Hold, g.Damping = true, s.backupState.rate, s.hold, s.request.RevertAfter
		}
	}
}

// briefWait returns how long a merge point or a tail waits at a gap while the first
// router uses one path, or zero for its full time. Only an outage that ended just as
// it was detected can still be replayed then. The turn goes back along the segment,
// and the copy comes by a backup that is taken to be at most twice as long.
func (x *lossless) briefWait(s *guarded) time.Duration {
	if x.e.instances(s.key.session) > 1 {
		return 0
	}
	wait := minOrderWait + 3*s.above
	if x.e.gossip.table[s.lsp] != nil {
		wait = max(wait, blindWait)
	}
	return min(wait, protect.MergeWait)
}

// ringSize returns the size of the ring of copies. others is the memory of the
// entry's other stages.
//
// A copy is owed for a round trip to the merge point, which is the 2·T·N of the
// paper's equations 2 and 5, and after a failure until that is detected. The size
// is doubled for the ring's headers on small packets. Measured delays wander, so a
// ring has an eighth to spare when it is sized, and shrinks only to half or less.
func (x *lossless) ringSize(s *guarded, others int) int {
	owed := 2*s.below.delay + s.below.detection + protect.AckInterval + schedulingAllowance
	need := bytesIn(s.rate, 2*owed)
	if spared := ((need+need/8)/ringStep + 1) * ringStep; need >= s.buffer || spared <= s.buffer/2 {
		need = spared
	} else {
		need = s.buffer
	}
	if f := x.e.afford(s.lsp, others+need); f != nil {
		s.lack = fmt.Sprintf("%v cannot afford to keep copies: %s", x.e.settings.RouterID, f.text)
	} else {
		s.buffer = need
	}
	return s.buffer
}

// installBackward keeps the entry at which the backward LSP arrives.
func (x *lossless) installBackward(s *guarded) {
	var entry *fib.Entry
	switch {
	case s.label == 0:
		return
	case !s.up || !s.joined():
	case s.request.Mode.Lossless():
		entry = &fib.Entry{Local: true, TTL: mpls.Pipe}
		stagesOf(s.lsp, entry).Reroute = fib.Reroute{Instance: s.key.id, Backward: true}
	case !s.first:
		entry = &fib.Entry{Out: []fib.NHLFE{*s.back}, TTL: s.intact.TTL, Reserved: s.rate}
	case s.backupState.usable():
		entry = &fib.Entry{Out: []fib.NHLFE{*s.backupState.nhlfe()}, TTL: s.intact.TTL, Reserved: s.rate}
	}
	x.e.install(fib.ILM(s.label), &s.backward, entry)
}

// reserveBackward holds the backward LSP's bandwidth on the link to the previous
// hop. The merge point needs none: it sends only acknowledgements.
func (x *lossless) reserveBackward(s *guarded) {
	var k *link
	if s.joined() && !s.first {
		k = x.e.link(s.back.Via.Interface)
	}
	if k == nil {
		x.e.releaseBack(&s.reverse)
		return
	}
	request := x.e.backRequest(s.lsp, k, func(l *lsp) *backClaim {
		if other := x.lsps[l]; other != nil {
			return &other.reverse
		}
		return nil
	})
	if !x.e.reserveBack(s.lsp, &s.reverse, k, request) {
		x.e.waitForResources(s.lsp)
		s.lack = fmt.Sprintf("%v cannot reserve %v on %s for the backward LSP", x.e.settings.RouterID, s.rate, k.Name)
	}
}
