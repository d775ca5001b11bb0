package rsvp

import (
	"cmp"
	"hash/maphash"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/wire"
)

// forward decides whether l is up, and keeps its label and its entry to match.
// It returns what kept it down at this last step, if anything did.
func (e *Engine) forward(l *lsp) *fault {
	entry := e.entryOf(l)
	for _, x := range e.extensions {
		entry = x.forward(l, entry)
	}
	refusal := e.charge(l, entry)
	if refusal != nil {
		entry = nil
	}
	for _, x := range e.extensions {
		if taken, f := x.bind(l, entry); taken {
			return cmp.Or(refusal, f)
		}
	}
	if l.origin != nil { // the tunnel installs the entry of one of its instances
		l.up, l.origin.entry = entry != nil, entry
		return refusal
	}
	onlyEnds := entry != nil && len(entry.Out) == 0 && entry.Stages == nil // stages need a label to be found by
	if l.up && (entry == nil || l.label.Reserved() && !onlyEnds) {
		e.releaseLabel(l)
	}
	if entry == nil {
		return refusal
	}
	if !l.up && !e.assignLabel(l, onlyEnds) {
		return e.waitForLabel(l)
	}
	if !l.label.Reserved() {
		e.install(fib.ILM(l.label), &l.installed, entry)
	}
	return nil
}

// waitForLabel has l recomputed when a label comes free, and returns the fault.
func (e *Engine) waitForLabel(l *lsp) *fault {
	e.waitForResources(l)
	return e.fault(wire.LabelAllocationFailure, "no label is free from %d to %d", e.settings.Labels.Min, e.settings.Labels.Max)
}

// entryOf derives the forwarding entry, or nil if packets have nowhere to go.
func (e *Engine) entryOf(l *lsp) *fib.Entry {
	entry := fib.Entry{TTL: e.settings.TTL, Local: slices.ContainsFunc(l.groups, func(g *group) bool { return g.ends })}
	if entry.Local {
		entry.Reserved = l.rate
	}
	for _, b := range l.branches {
		mtu := l.mtuBy(b)
		if mtu == 0 {
			continue
		}
		out := b.nhlfe()
		entry.Out = append(entry.Out, out)
		entry.Reserved = max(entry.Reserved, b.claim.Rate())
		if mtu -= mpls.LSELen * len(out.Labels); l.origin != nil && (entry.MTU == 0 || mtu < entry.MTU) {
			entry.MTU = mtu
		}
	}
	if !entry.Local && len(entry.Out) == 0 {
		return nil
	}
	if l.origin != nil {
		spec := &l.origin.spec
		entry.TTL, entry.Police = spec.TTL, spec.Police
	}
	return &entry
}

func (b *branch) nhlfe() fib.NHLFE { return fib.NHLFE{Via: b.to.nextHop(), Labels: stackOf(b.label)} }

// mtuBy returns the path MTU from here by way of b, or 0 if b carries no traffic.
func (l *lsp) mtuBy(b *branch) (mtu int) {
	for _, d := range l.downstreams {
		if d.branch == b && d.carries() && (mtu == 0 || d.mtu() < mtu) {
			mtu = d.mtu()
		}
	}
	return mtu
}

func (d *downstream) mtu() int { return min(int(d.pathMTU), d.branch.to.link.MTU) }

// assignLabel brings l up with a label to give upstream, if one is free. A leaf
// of a tree always has a label of its own, since it may become a bud.
func (e *Engine) assignLabel(l *lsp, onlyEnds bool) bool {
	switch kind := e.settings.TailLabel; {
	case !onlyEnds || l.key.session.p2mp || kind == TailAllocated:
		label, ok := e.allocate(l)
		if !ok {
			return false
		}
		l.label, e.byLabel[label] = label, l
	case kind == TailExplicitNull && l.groups[0].path.path().request.L3PID == wire.L3PIDIPv6:
		l.label = mpls.IPv6ExplicitNull
	case kind == TailExplicitNull:
		l.label = mpls.IPv4ExplicitNull
	default:
		l.label = mpls.ImplicitNull
	}
	l.up = true
	e.transition(&l.journal, l.name, true)
	return true
}

func (e *Engine) releaseLabel(l *lsp) {
	e.install(fib.ILM(l.label), &l.installed, nil)
	e.labels.Free(l.label)
	delete(e.byLabel, l.label)
	l.up = false
	e.transition(&l.journal, l.name, false)
}

// install asks for entry under k, unless that is what is installed.
func (e *Engine) install(k fib.Key, installed *fingerprint, entry *fib.Entry) {
	if f := fingerprintOf(entry); f != *installed {
		*installed = f
		e.out.Changes = append(e.out.Changes, fib.Change{Key: k, Entry: entry})
	}
}

// fingerprint stands for an entry in a twentieth of its room. Zero is no entry.
type fingerprint uint64

// fingerprintSeed keeps a neighbour from choosing labels that collide.
var fingerprintSeed = maphash.MakeSeed()

func fingerprintOf(entry *fib.Entry) fingerprint {
	if entry == nil {
		return 0
	}
	var h maphash.Hash
	h.SetSeed(fingerprintSeed)
	maphash.WriteComparable(&h, [...]bool{entry.Local, entry.Police})
	maphash.WriteComparable(&h, [...]uint64{uint64(entry.TTL), uint64(entry.MTU), uint64(entry.Reserved)})
	if entry.Stages != nil {
		maphash.WriteComparable(&h, *entry.Stages)
	}
	for _, out := range entry.NHLFEs() {
		maphash.WriteComparable(&h, out.Via)
		for _, label := range out.Labels {
			maphash.WriteComparable(&h, label)
		}
	}
	return fingerprint(h.Sum64() | 1)
}

// InstallFailed takes down the LSP whose entry the data plane has refused. It is
// tried again later, less often each time.
func (e *Engine) InstallFailed(now time.Time, k fib.Key, err error) {
	e.Advance(now)
	l := e.byLabel[k.Label]
	if k.IsTunnel() {
		l = e.returns.carrier(k.Tunnel)
		if t := e.head.byID[k.Tunnel]; t != nil && t.installed != 0 {
			l = t.current
		}
	}
	if l == nil {
		return
	}
	e.counters[installFailed]++
	l.blocked = e.fault(cannotInstall, "the data plane refused the entry: %v", err)
	l.refusals = min(l.refusals+1, maxBackoff)
	l.attempts = l.refusals
	e.timers.Stop(&l.retry)
	e.updateWhole(l)
}
