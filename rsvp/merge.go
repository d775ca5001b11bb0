package rsvp

import (
	"cmp"
	"container/list"
	"reflect"
	"slices"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/wire"
)

// Merging gives LSPs one incoming label, after Lei and Sampalli, "Distributed
// Online LSP Merging Algorithms for MPLS-TE".
//
// LSPs are of one class if they have the same egress and QoS, and leave for the
// same next hop with the same label. By induction from the egress, the rest of
// their paths is then the same. Only LSPs of one class share a label, and each
// keeps its own signalling and its own claim on the link. So sharing changes no
// packet's way, whatever a neighbour says or fails to say.
//
//	which LSPs may share, and who gets which label   this file
//	a label, its entry and the LSPs behind it        merge_label.go
//	the reference list of on-the-fly                 merge_fly.go
//	merge and release: moving to another label       merge_wave.go

// MergeMode is how a router finds LSPs that can share a label.
type MergeMode uint8

// The modes.
const (
	MergeOff      MergeMode = iota
	MergeOnTheFly           // a new LSP may join one that is up
	MergeWave               // all that can share a label do
)

// The objects of merging.
var (
	referenceListKind = wire.Kind{Class: 255, CType: 8}
	referenceKind     = wire.Kind{Class: 255, CType: 9}
	mergeKind         = wire.Kind{Class: 255, CType: 10}
	releaseKind       = wire.Kind{Class: 255, CType: 11}
)

// merger is the extension. All that it does for one message takes constant time.
type merger struct {
	noExtension
	e       *Engine
	lsps    map[*lsp]*merging
	classes map[mergeKey]*mergeClass
	lanes   map[mergeLane]*list.List // of *mergeClass, oldest first
	labels  map[mpls.Label]*sharedLabel
	// saved is the number of members less that of the labels which they have.
	saved int
	moves uint32 // the serial number of the last move
}

func newMerger(e *Engine) *merger {
	e.merger = &merger{
		e: e, lsps: map[*lsp]*merging{}, classes: map[mergeKey]*mergeClass{},
		lanes: map[mergeLane]*list.List{}, labels: map[mpls.Label]*sharedLabel{},
	}
	return e.merger
}

// mergeLane is what is known of an LSP's class before the Resv has come.
type mergeLane struct {
	via         fib.NextHop // zero at the egress
	egress      ipv4
	setup, hold uint8
	// bestEffort LSPs are kept apart: they would use up the others' assured rate.
	bestEffort bool
}

func laneOf(l *lsp, via fib.NextHop) mergeLane {
	return mergeLane{via, l.key.session.endpoint, l.setup, l.hold, l.rate == 0}
}

type mergeKey struct {
	mergeLane
	out mpls.Label
}

// mergeClass is the LSPs that are up and could share a label.
type mergeClass struct {
	key   mergeKey
	lsps  list.List     // of *merging, oldest first
	place *list.Element // in its lane
	// label is the one on which a wave gathers them, if any has one.
	label *sharedLabel
}

// merging is the merger's state for one LSP.
type merging struct {
	lsp   *lsp
	class *mergeClass   // nil if it is down or may not merge
	place *list.Element // in its class
	// entry is the last that it had while in a class.
	entry *fib.Entry
	// seat is nil if it has no label, or one that the engine looks after.
	seat *seat
	move *move
	fly
}

func (s *Settings) mergeMode() MergeMode {
	if !s.Extensions {
		return MergeOff
	}
	return s.Merge
}

func (x *merger) mode() MergeMode { return x.e.settings.mergeMode() }

// modeChanged is the paper's DETECT: it has every LSP looked at again. The first
// of a class keeps its label, so in this order the least label survives.
func (x *merger) modeChanged() {
	byLabel := func(a, b *lsp) int { return cmp.Compare(a.label, b.label) }
	for _, l := range slices.SortedStableFunc(slices.Values(x.e.lsps), byLabel) {
		x.e.review(l)
	}
}

func (x *merger) stateOf(l *lsp) *merging {
	if x.lsps[l] == nil {
		x.lsps[l] = &merging{lsp: l}
	}
	return x.lsps[l]
}

// plainClasses are the objects of a Path that asks for nothing but an LSP.
var plainClasses = []wire.Class{
	wire.ClassSession, wire.ClassHop, wire.ClassExplicitRoute, wire.ClassLabelRequest, wire.ClassSessionAttribute,
	wire.ClassSenderTemplate, wire.ClassSenderTSpec, wire.ClassAdspec, wire.ClassRecordRoute,
}

// special reports whether an object may ask for something that needs a label to
// itself. What merging does not know, it takes to.
func (x *merger) special(o wire.Object) bool {
	switch k := o.Kind(); k {
	case referenceListKind, referenceKind, mergeKind, releaseKind:
		// Not privateBody: they stay harmless when extensions are switched off.
		got, _ := o.(wire.Unknown)
		ours, _ := x.e.private(k, nil).(wire.Unknown)
		return len(got.Body) < enterpriseLen || got.Body[:enterpriseLen] != ours.Body
	default:
		return !slices.Contains(plainClasses, k.Class)
	}
}

// plain reports whether l's Path allows it to merge.
func (x *merger) plain(l *lsp) bool {
	if l.key.session.p2mp || len(l.groups) != 1 || l.origin != nil && !reflect.ValueOf(l.origin.spec.Features).IsZero() {
		return false
	}
	m := l.groups[0].path.decode()
	attr, _ := wire.Find[wire.SessionAttribute](m)
	return attr.Flags&protectionFlags == 0 && !slices.ContainsFunc(m.Objects, x.special)
}

// keyOf returns the class that l belongs in, if it may merge.
func (x *merger) keyOf(l *lsp, entry *fib.Entry) (mergeKey, bool) {
	switch {
	case entry == nil || entry.Backup != nil || entry.Stages != nil:
	case !x.plain(l) || slices.ContainsFunc(resvObjects(l), x.special):
	case entry.Local:
		return mergeKey{mergeLane: laneOf(l, fib.NextHop{})}, len(entry.Out) == 0
	case len(entry.Out) == 1 && len(entry.Out[0].Labels) <= 1:
		key := mergeKey{laneOf(l, entry.Out[0].Via), mpls.ImplicitNull}
		if labels := entry.Out[0].Labels; len(labels) > 0 {
			key.out = labels[0]
		}
		return key, true
	}
	return mergeKey{}, false
}

// resvObjects returns what the Resv by which l's traffic goes has to pass on.
func resvObjects(l *lsp) []wire.Object {
	if d := l.carrying(); d != nil {
		return d.resv.flow.resv().extra
	}
	return nil
}

func (x *merger) enterClass(m *merging, key mergeKey) {
	c := x.classes[key]
	if c == nil {
		if x.lanes[key.mergeLane] == nil {
			x.lanes[key.mergeLane] = list.New()
		}
		c = &mergeClass{key: key}
		x.classes[key], c.place = c, x.lanes[key.mergeLane].PushBack(c)
	}
	m.class, m.place = c, c.lsps.PushBack(m)
}

func (x *merger) leaveClass(m *merging) {
	c := m.class
	if c == nil {
		return
	}
	c.lsps.Remove(m.place)
	m.class, m.place, m.chosen = nil, nil, nil
	if c.lsps.Len() > 0 {
		return
	}
	delete(x.classes, c.key)
	lane := x.lanes[c.key.mergeLane]
	if lane.Remove(c.place); lane.Len() == 0 {
		delete(x.lanes, c.key.mergeLane)
	}
}

// valueAt returns what a list holds at a place.
func valueAt[T any](place *list.Element) T {
	v, _ := place.Value.(T)
	return v
}

func (x *merger) bind(l *lsp, entry *fib.Entry) (bool, *fault) {
	if x.lsps[l] == nil && x.mode() == MergeOff {
		return false, nil
	}
	key, mergeable := x.keyOf(l, entry)
	if x.lsps[l] == nil && !mergeable {
		return false, nil
	}
	m := x.stateOf(l)
	if !mergeable {
		x.leaveClass(m)
	} else if m.entry = entry; m.class == nil || m.class.key != key {
		x.leaveClass(m)
		x.enterClass(m, key)
		x.chooseReference(m)
	}

	if m.seat == nil {
		if !mergeable || x.mode() == MergeOff || !x.needsLabel(l, entry) {
			return false, nil
		}
		if l.up {
			x.adopt(m)
		}
	}
	if entry == nil {
		x.takeDown(m)
		return true, nil
	}
	label := x.labelFor(m)
	if label == nil {
		x.takeDown(m)
		return true, x.e.waitForLabel(l)
	}
	x.occupy(m, label, entry)
	return true, nil
}

// needsLabel reports whether l takes up a label of this router's.
func (x *merger) needsLabel(l *lsp, entry *fib.Entry) bool {
	switch {
	case l.origin != nil:
		return false
	case l.up:
		return !l.label.Reserved()
	default:
		return !entry.Local || x.e.settings.TailLabel == TailAllocated
	}
}

// labelFor returns the label that m should have, or nil if none is free.
func (x *merger) labelFor(m *merging) *sharedLabel {
	var own *sharedLabel
	if m.seat != nil {
		own = m.seat.label
	}
	mode := x.mode()
	fits := own != nil && m.class != nil && own.class == m.class
	switch referenced := x.referencedLabel(m); {
	case mode == MergeWave && m.class != nil && m.class.label != nil:
		return m.class.label
	case fits && (mode != MergeOff || own.members.Len() == 1):
		return own
	case referenced != nil:
		return referenced
	case own != nil && own.seats() == 1:
		// No other LSP's packets come under it, so it can follow this one.
		own.dedicate(m.class)
		return own
	}
	if label, ok := x.e.allocate(m.lsp); ok {
		return x.newLabel(label, m.class)
	}
	if fits { // it un-merges when it can
		x.e.waitForResources(m.lsp)
		return own
	}
	return nil
}

func (x *merger) onward(l *lsp, _ *group, d *downstream, next *path) {
	x.listReferences(l, d, next)
	x.sayRelease(d, next)
}

func (x *merger) answer(l *lsp, _ *group, u *upstream, r *resv) {
	m := x.lsps[l]
	x.sayReference(m, r)
	x.sayMerge(m, u, r)
}

// settle forgets an LSP that has no more to do with merging, and gives its label
// back to the engine.
func (x *merger) settle(l *lsp) {
	m := x.lsps[l]
	switch {
	case m == nil:
	case m.move != nil:
		x.noticeRelease(m)
	case !l.gone && x.mode() != MergeOff && (m.class != nil || m.seat == nil && m.offeredTo != nil):
	case m.seat == nil || m.seat.label.seats() == 1:
		if m.seat != nil {
			x.handBack(m)
		}
		x.leaveClass(m)
		delete(x.lsps, l)
	}
}

// replace returns objects with body as our one of that kind. Most LSPs have none
// and get none, and pay for no copy.
func (x *merger) replace(objects []wire.Object, k wire.Kind, body []byte) []wire.Object {
	if _, found := x.e.findPrivate(objects, k); !found && body == nil || !x.e.settings.Extensions {
		return objects
	}
	return x.e.withPrivate(objects, k, body)
}
