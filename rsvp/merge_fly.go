package rsvp

import (
	"slices"

	"lsrd/rsvp/internal/wire"
)

// On the fly, a Path gathers references to LSPs that go its way. The egress picks
// the one that has done so for longest, and on the Resv's way back each router
// gives the new LSP that one's label, up to the router that listed it. The list
// is only advice: a router follows it if the two LSPs are of one class.

const (
	// maxReferences bounds the list, and the classes looked at to fill it.
	maxReferences = 8
	referenceLen  = 24
)

// reference is an entry of the list.
type reference struct {
	lsp lspKey
	// node is the paper's refnode, and hops the links shared since.
	node ipv4
	hops uint8
}

// fly is what on-the-fly merging keeps for an LSP.
type fly struct {
	// offer is the list sent to offeredTo. Once answered it stays as it is, so
	// that other LSPs' coming and going changes no Path.
	offer     []byte
	offeredTo *downstream
	chosen    *reference
}

func (r *reference) appendTo(b body) body {
	s := r.lsp.session
	return b.ipv4(s.endpoint).ipv4(s.extended).ipv4(r.lsp.sender).u16(s.tunnelID).u16(r.lsp.id).ipv4(r.node).u8(r.hops).u8(0).u16(0)
}

// references reads the first entries of our object of that kind.
func (x *merger) references(objects []wire.Object, k wire.Kind) (refs []reference) {
	b, ok := x.e.findPrivate(objects, k)
	if !ok {
		return nil
	}
	if len(b)%referenceLen != 0 {
		x.e.counters[mergeMalformed]++
		return nil
	}
	for f := (fields{rest: b}); len(f.rest) > 0 && len(refs) < maxReferences; f.bytes(3) {
		var r reference
		s := &r.lsp.session
		s.endpoint, s.extended, r.lsp.sender, s.tunnelID, r.lsp.id = f.ipv4(), f.ipv4(), f.ipv4(), f.u16(), f.u16()
		r.node, r.hops = f.ipv4(), f.u8()
		refs = append(refs, r)
	}
	return refs
}

// classOf returns the class that the LSP of a reference has here, or nil.
func (x *merger) classOf(r *reference) *mergeClass {
	if m := x.lsps[x.e.find(r.lsp)]; m != nil {
		return m.class
	}
	return nil
}

// listReferences puts the list in the Path for a next hop.
func (x *merger) listReferences(l *lsp, d *downstream, next *path) {
	if x.mode() != MergeOnTheFly || !x.plain(l) {
		return
	}
	m := x.stateOf(l)
	if !d.answered() {
		m.offer, m.offeredTo = x.request(l, laneOf(l, d.branch.to.nextHop()), next.extra), d
	} else if m.offeredTo != d {
		m.offer, m.offeredTo = nil, nil
	}
	next.extra = x.replace(next.extra, referenceListKind, m.offer)
	if m.offer != nil && !x.e.fits(next.message(), d.branch.to) {
		next.extra = x.replace(next.extra, referenceListKind, nil)
	}
}

// request is the paper's REQUEST: it keeps the references that go on as l does,
// and adds those that begin to here. One LSP stands for its whole class.
func (x *merger) request(l *lsp, lane mergeLane, came []wire.Object) (body []byte) {
	var listed []*mergeClass
	for _, r := range x.references(came, referenceListKind) {
		if c := x.classOf(&r); c != nil && c.key.mergeLane == lane {
			r.hops = min(r.hops, maxHops-1) + 1
			body, listed = r.appendTo(body), append(listed, c)
		}
	}
	classes := x.lanes[lane]
	if classes == nil {
		return body
	}
	for place := classes.Front(); place != nil && len(listed) < maxReferences; place = place.Next() {
		c := valueAt[*mergeClass](place)
		if other := valueAt[*merging](c.lsps.Front()).lsp; other != l && !slices.Contains(listed, c) {
			r := reference{other.key, x.e.settings.RouterID.As4(), 1}
			body, listed = r.appendTo(body), append(listed, c)
		}
	}
	return body
}

// chooseReference is the choice in the paper's RESV, made when m enters a class.
// The next hop's holds if the Path brought that reference here, which at its
// refnode it did not. Failing that, this router chooses as an egress does: the
// routers beyond may not merge.
func (x *merger) chooseReference(m *merging) {
	l := m.lsp
	if x.mode() != MergeOnTheFly {
		return
	}
	named := x.references(resvObjects(l), referenceKind)
	for _, r := range x.references(l.groups[0].path.decode().Objects, referenceListKind) {
		switch {
		case r.lsp == l.key || x.classOf(&r) != m.class:
		case len(named) > 0 && named[0].lsp == r.lsp:
			m.chosen = &named[0]
			return
		case m.chosen == nil || r.hops > m.chosen.hops:
			m.chosen = &r
		}
	}
}

// referencedLabel returns the label of the LSP chosen for m, if m can have it.
func (x *merger) referencedLabel(m *merging) *sharedLabel {
	if m.chosen == nil || x.mode() != MergeOnTheFly {
		return nil
	}
	if other := x.lsps[x.e.find(m.chosen.lsp)]; other != nil && other.class == m.class && other.seat != nil {
		return other.seat.label
	}
	return nil
}

// sayReference puts this router's choice, if any, in place of the next hop's.
func (x *merger) sayReference(m *merging, r *resv) {
	if x.mode() != MergeOnTheFly {
		return
	}
	var body []byte
	if m != nil && m.chosen != nil {
		body = m.chosen.appendTo(nil)
	}
	r.extra = x.replace(r.extra, referenceKind, body)
}
