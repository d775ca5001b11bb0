package rsvp

import (
	"net/netip"
	"slices"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/wire"
)

// resv is a Resv, ResvTear or ResvErr in the engine's terms.
type resv struct {
	session sessionKey
	style   wire.Style
	flows   []flow
	// confirm is the receiver that wants a ResvConf, if one does.
	confirm netip.Addr
	// extra is passed on as it is.
	extra []wire.Object
}

// flow is what a Resv says of one LSP, or of one of its sub-groups.
type flow struct {
	identity
	spec              wire.Flowspec
	label             mpls.Label
	hasSpec, hasLabel bool
	// generalized says which form the label has, and mixed that it came in both.
	generalized, mixed bool
	// upstreamLabel is that of the Path which the flow answers, or nil.
	upstreamLabel *mpls.Label
	// leaves has one element with no address if a flow that was received names
	// no S2L sub-LSP.
	leaves []recordedLeaf
}

// recordedLeaf is a leaf with its RRO, or its SRRO if it is not the first. A nil
// route is not recorded.
type recordedLeaf struct {
	dest  netip.Addr
	route wire.RRO
}

// parseResv reads m, and reports whether it has a style and names LSPs.
func parseResv(m *wire.Message) (*resv, bool) {
	r := &resv{extra: passedOn(m)}
	var named, hasStyle bool
	r.session, named = sessionOf(firstOfClass(m, wire.ClassSession))
	r.style, hasStyle = wire.Find[wire.Style](m)
	var next flow // a FLOWSPEC holds for the filters up to the next one
	for _, o := range m.Objects {
		switch o := o.(type) {
		case wire.ResvConfirm:
			r.confirm = o.Receiver
		case wire.Flowspec:
			next.spec, next.hasSpec = o, true
		case wire.LSPFilter, wire.P2MPFilter:
			id, ok := r.session.identify(o)
			next.identity, next.leaves, named = id, make([]recordedLeaf, 1), named && ok
			r.flows = append(r.flows, next)
		default:
			if len(r.flows) > 0 {
				r.flows[len(r.flows)-1].read(o)
			}
		}
	}
	if r.session.p2mp && len(r.flows) > 1 {
		r.joinFlows()
	}
	return r, named && hasStyle && len(r.flows) > 0
}

// read takes an object that follows f's FILTER_SPEC.
func (f *flow) read(o wire.Object) {
	last := &f.leaves[len(f.leaves)-1]
	switch o := o.(type) {
	case wire.Label:
		f.readLabel(o.Label, false)
	case wire.GeneralizedLabel:
		f.readLabel(o.Label, true)
	case wire.RRO:
		if f.leaves[0].route == nil {
			f.leaves[0].route = append(wire.RRO{}, o...)
		}
	case wire.S2LSubLSP:
		switch {
		case !f.session.p2mp:
		case last.dest.IsValid():
			f.leaves = append(f.leaves, recordedLeaf{dest: o.Dest})
		default:
			last.dest = o.Dest
		}
	case wire.SRRO:
		if last.route == nil {
			last.route = wire.RRO(o)
		}
	}
}

func (f *flow) readLabel(label mpls.Label, generalized bool) {
	if !f.hasLabel {
		f.label, f.hasLabel, f.generalized = label, true, generalized
	}
	f.mixed = f.mixed || generalized != f.generalized
}

// joinFlows makes one flow of those that name one sub-group with one label, each
// with some of its leaves (RFC 4875 section 6.1).
func (r *resv) joinFlows() {
	places := map[identity]int{}
	all := r.flows
	r.flows = nil
	for _, f := range all {
		if i, seen := places[f.identity]; seen && r.flows[i].label == f.label && f.leaves[0].dest.IsValid() {
			r.flows[i].leaves = append(r.flows[i].leaves, f.leaves...)
		} else {
			places[f.identity], r.flows = len(r.flows), append(r.flows, f)
		}
	}
}

// names reports whether f concerns a leaf. One that names none concerns all.
func (f *flow) names(dest ipv4) bool {
	return slices.ContainsFunc(f.leaves, func(lf recordedLeaf) bool { return !lf.dest.IsValid() || lf.dest == dest.addr() })
}

// only returns the part of r that concerns one of its flows.
func (r *resv) only(f flow) *resv {
	return &resv{session: r.session, style: r.style, flows: []flow{f}, confirm: r.confirm, extra: r.extra}
}

func (s encoded) resv() *resv {
	r, _ := parseResv(s.decode()) // it was checked before it was stored
	return r
}

// message builds a message of type t, with the given objects after SESSION (RFC
// 3209 section 3.2, RFC 4875 section 6.1). Only a Resv has labels and routes.
// Several flows are of the shared explicit style, and share the first FLOWSPEC.
func (r *resv) message(t wire.MessageType, after ...wire.Object) wire.Message {
	objects := append(make([]wire.Object, 0, 10), r.session.object())
	objects = append(objects, after...)
	if t == wire.MsgResv && r.confirm.IsValid() {
		objects = append(objects, wire.ResvConfirm{Receiver: r.confirm})
	}
	objects = append(objects, r.extra...)
	objects = append(objects, r.style, r.flows[0].spec)
	for _, f := range r.flows {
		objects = append(objects, f.filter())
		if t == wire.MsgResv {
			objects = append(objects, f.labelObject())
			if len(f.leaves) > 0 && f.leaves[0].route != nil {
				objects = append(objects, f.leaves[0].route)
			}
		}
		for i, lf := range f.leaves {
			if r.session.p2mp && lf.dest.IsValid() {
				objects = append(objects, wire.S2LSubLSP{Dest: lf.dest})
			}
			if t == wire.MsgResv && i > 0 && lf.route != nil {
				objects = append(objects, wire.SRRO(lf.route))
			}
		}
	}
	return wire.Message{Type: t, Objects: objects}
}

// addExtra adds the objects that r does not have yet.
func (r *resv) addExtra(objects []wire.Object) {
	for _, o := range objects {
		if !slices.ContainsFunc(r.extra, func(have wire.Object) bool { return wire.Equal(have, o) }) {
			r.extra = append(r.extra, o)
		}
	}
}

func (f *flow) labelObject() wire.Object {
	if f.generalized {
		return wire.GeneralizedLabel{Label: f.label}
	}
	return wire.Label{Label: f.label}
}

// forgetRoutes drops the recorded routes.
func (r *resv) forgetRoutes() {
	for _, f := range r.flows {
		for i := range f.leaves {
			f.leaves[i].route = nil
		}
	}
}
