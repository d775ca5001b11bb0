package rsvp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"lsrd/internal/fib"
	"lsrd/rsvp/internal/wire"
)

// LSPs describes every LSP: the tunnels in the order given, then the others by
// head and tunnel ID.
func (e *Engine) LSPs() []Status {
	others := slices.DeleteFunc(slices.Clone(e.lsps), func(l *lsp) bool { return l.origin != nil || !l.arrives() })
	slices.SortStableFunc(others, func(a, b *lsp) int {
		return cmp.Or(slices.Compare(a.key.sender[:], b.key.sender[:]),
			cmp.Compare(a.key.session.tunnelID, b.key.session.tunnelID), cmp.Compare(a.key.id, b.key.id))
	})
	all := make([]Status, 0, len(e.head.ordered)+len(others))
	for _, t := range slices.Concat(e.head.ordered, e.head.own) {
		all = append(all, e.tunnelStatus(t))
	}
	for _, l := range others {
		all = append(all, e.lspStatus(l))
	}
	return all
}

// Count returns how many LSPs would be listed by LSPs, and how many of them are
// up, at a cost that allows polling.
func (e *Engine) Count() (all, up int) {
	for _, t := range slices.Concat(e.head.ordered, e.head.own) {
		if all++; t.current != nil && t.current.up {
			up++
		}
	}
	for _, l := range e.lsps {
		if l.origin == nil && l.arrives() {
			if all++; l.up {
				up++
			}
		}
	}
	return all, up
}

// Resources is what an engine holds for its LSPs. With none, all of it is zero.
type Resources struct {
	LSPs, Labels int
	// StreamBytes is the part of Settings.StreamMemory that is granted.
	StreamBytes int
}

// Resources returns what the engine holds.
func (e *Engine) Resources() Resources {
	return Resources{LSPs: len(e.lsps), Labels: e.labels.Allocated(), StreamBytes: e.budget.total}
}

func (e *Engine) tunnelStatus(t *tunnel) Status {
	var s Status
	spec := &t.spec
	if t.current != nil {
		s, spec = e.lspStatus(t.current), &t.current.origin.spec
	}
	s.Name, s.Role, s.From, s.TunnelID = spec.Name, Head, e.settings.RouterID, t.number
	s.Bandwidth, s.Setup, s.Hold = spec.Bandwidth, spec.Setup, spec.Hold
	if !spec.P2MP && len(spec.Leaves) > 0 {
		s.To = spec.Leaves[0].To
	}
	s.Key, s.Installed = fib.FTN(spec.ID), t.installed != 0
	if s.Installed && s.Up {
		s.MTU = t.current.origin.entry.MTU
	}
	s.Since, s.Events = e.origin.Add(t.journal.since), e.history(&t.journal, spec.Name)
	switch {
	case t.invalid != "":
		s.Reason = t.invalid
	case t.next != nil:
		s.Reason = "still on the old path; the new one: " + cmp.Or(e.lspStatus(t.next).Reason, "coming up")
	}
	e.paths.explain(t, &s)
	return s
}

func (e *Engine) lspStatus(l *lsp) Status {
	s := e.plainStatus(l)
	for _, x := range e.extensions {
		x.describe(l, &s)
	}
	return s
}

func (e *Engine) plainStatus(l *lsp) Status {
	s := Status{
		Name: l.name, From: l.key.sender.addr(), TunnelID: l.key.session.tunnelID, LSPID: l.key.id,
		Role: Transit, Up: l.up, Since: e.origin.Add(l.journal.since),
		Bandwidth: l.rate, Setup: l.setup, Hold: l.hold, Style: l.style().String(),
		Events: e.history(&l.journal, l.name),
	}
	if from := l.previousHop(); from != nil {
		s.Upstream = from.nextHop()
	}
	if label := l.label; l.up && l.arrives() {
		s.InLabel, s.Key, s.Installed = &label, fib.ILM(label), l.installed != 0
	}
	for _, b := range l.branches {
		if mtu := l.mtuBy(b); mtu != 0 {
			s.Branches = append(s.Branches, BranchStatus{Via: b.to.nextHop(), Label: b.label})
			s.MTU = min(mtu, cmp.Or(s.MTU, mtu))
		}
	}

	leaves := e.leafStatuses(l)
	if !slices.ContainsFunc(leaves, func(lf LeafStatus) bool { return !e.isLocal(lf.To) }) {
		s.Role = Tail
	}
	i := slices.IndexFunc(leaves, func(lf LeafStatus) bool { return lf.Reason != "" })
	if l.key.session.p2mp {
		if s.Leaves = leaves; i >= 0 {
			s.Reason = fmt.Sprintf("leaf %v: %s", leaves[i].To, leaves[i].Reason)
		}
		return s
	}
	if s.To = l.key.session.endpoint.addr(); i >= 0 {
		s.Reason = leaves[i].Reason
	}
	for _, d := range l.downstreams {
		if d.carries() {
			s.Route = recordedHops(d.resv.route())
		}
	}
	return s
}

func (e *Engine) leafStatuses(l *lsp) (leaves []LeafStatus) {
	for _, g := range l.groups {
		if g.closed {
			continue
		}
		dests := []netip.Addr{l.key.session.endpoint.addr()}
		if l.key.session.p2mp {
			dests = g.path.path().dests()
		}
		for _, dest := range dests {
			leaves = append(leaves, e.leafStatus(l, g, dest))
		}
	}
	return leaves
}

func (e *Engine) leafStatus(l *lsp, g *group, dest netip.Addr) LeafStatus {
	s := LeafStatus{To: dest, Up: l.up && g.ends && e.isLocal(dest)}
	reached := false
	for _, d := range g.downs {
		i := slices.IndexFunc(d.leaves, func(lf routedLeaf) bool { return lf.dest == dest.As4() })
		switch {
		case i < 0, d.isBackup() && d.idle:
		case d.leaves[i].reached:
			s.Up, reached = s.Up || l.up && d.carries(), true
			if err := d.leaves[i].err; err != nil && !d.spare {
				s.Reason = err.String()
			} else if d.demand() < d.rate && !d.spare && !d.isBackup() {
				s.Reason = fmt.Sprintf("only %v of %v is reserved", d.demand(), d.rate)
			}
		case d.leaves[i].err != nil:
			s.Reason = d.leaves[i].err.String()
		default:
			s.Reason = e.silence(d.branch.to)
		}
	}
	if i := slices.IndexFunc(g.faults, func(f *fault) bool { return f.concerns(dest) && !f.advisory() }); i >= 0 {
		s.Reason = g.faults[i].String()
	}
	switch {
	case !s.Up && s.Reason == "" && (!reached || !l.key.session.p2mp): // a tree may wait for another leaf
		s.Reason = "waiting for its turn to be signalled"
	case s.Reason != "" && g.onSpare():
		s.Reason = "still on the old route; the new one: " + s.Reason
	}
	return s
}

// silence words the lack of an answer from a next hop.
func (e *Engine) silence(n *neighbor) string {
	if trouble := e.hop.KeyTrouble(n.peer); trouble != "" {
		return fmt.Sprintf("messages from %v fail INTEGRITY: %s", n.nextHop(), trouble)
	}
	text := fmt.Sprintf("no Resv has come from %v: that router or one beyond it does not answer", n.nextHop())
	if len(n.link.Keys) > 0 {
		text += ", or it has another INTEGRITY key"
	}
	return text
}

// recordedHops gives one address and the label of each router.
func recordedHops(rro wire.RRO) (hops []RecordedHop) {
	for _, r := range recordedRouters(rro) {
		hops = append(hops, RecordedHop{Addr: cmp.Or(r.addr, r.id), Label: r.label, Protection: protectionAt(r.flags)})
	}
	return hops
}
