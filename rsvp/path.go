package rsvp

import (
	"math"
	"net/netip"
	"slices"

	"lsrd/internal/mpls"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/wire"
)

// lowestPriority is also that of an LSP with no SESSION_ATTRIBUTE.
const lowestPriority = 7

// path is a Path message in the engine's terms.
type path struct {
	identity
	hop     wire.Hop
	request wire.LabelRequest
	attr    wire.SessionAttribute
	tspec   wire.SenderTSpec
	adspec  wire.Adspec
	// recording says that there is a RECORD_ROUTE, which may be empty.
	recording bool
	rro       wire.RRO
	leaves    []leaf
	// generalized is zero unless it stands in for request (RFC 3473 section 2.1),
	// and upstreamLabel is nil unless the LSP is bidirectional by that RFC.
	generalized   wire.GeneralizedLabelRequest
	upstreamLabel *mpls.Label
	// extra is passed on as it is.
	extra []wire.Object
}

// leaf is the tail or one S2L sub-LSP, with its whole explicit route, if any.
type leaf struct {
	dest  netip.Addr
	route wire.ERO
}

// newAdspec describes a path of no hops.
func newAdspec() wire.Adspec {
	return wire.Adspec{Bandwidth: wire.Infinite, MTU: math.MaxUint32, Fragments: wire.ControlledLoadFragment}
}

// parsePath reads m, and reports whether it has all that an LSP needs. Of
// objects that are repeated, the first counts (RFC 3209 sections 4.4 and 4.7.4).
func parsePath(m *wire.Message) (*path, bool) {
	p := &path{extra: passedOn(m)}
	var named, hasHop, hasRequest, hasTSpec, found bool
	p.identity, named = senderOf(m)
	p.hop, hasHop = wire.Find[wire.Hop](m)
	p.request, hasRequest = wire.Find[wire.LabelRequest](m)
	if g, ok := wire.Find[wire.GeneralizedLabelRequest](m); ok && !hasRequest {
		p.generalized, p.request.L3PID, hasRequest = g, g.GPID, true
	}
	if up, ok := wire.Find[wire.UpstreamLabel](m); ok {
		p.upstreamLabel = &up.Label
	}
	p.tspec, hasTSpec = wire.Find[wire.SenderTSpec](m)
	p.rro, p.recording = wire.Find[wire.RRO](m)
	// Some routers need these two, so they are supplied for a head that sent none.
	if p.attr, found = wire.Find[wire.SessionAttribute](m); !found {
		p.attr = wire.SessionAttribute{SetupPriority: lowestPriority, HoldPriority: lowestPriority}
	}
	if p.adspec, found = wire.Find[wire.Adspec](m); !found {
		p.adspec = newAdspec()
	}
	ero, _ := wire.Find[wire.ERO](m)
	if p.session.p2mp {
		p.leaves = expandLeaves(m, ero)
	} else {
		p.leaves = []leaf{{p.session.endpoint.addr(), ero}}
	}
	return p, named && hasHop && hasRequest && hasTSpec && len(p.leaves) > 0
}

func (s encoded) path() *path {
	p, _ := parsePath(s.decode()) // it was checked before it was stored
	return p
}

// message builds the Path (RFC 3209 section 3.1, RFC 4875 section 5.1).
func (p *path) message() wire.Message {
	objects := append(make([]wire.Object, 0, 12), p.session.object(), p.hop)
	if route := p.leaves[0].route; len(route) > 0 {
		objects = append(objects, route)
	}
	objects = append(objects, p.requestObject(), p.attr)
	objects = append(objects, p.extra...)
	objects = append(objects, p.template(), p.tspec, p.adspec)
	if p.recording {
		objects = append(objects, p.rro)
	}
	if p.upstreamLabel != nil {
		objects = append(objects, wire.UpstreamLabel{Label: *p.upstreamLabel})
	}
	if p.session.p2mp {
		objects = appendCompressed(objects, p.leaves)
	}
	return wire.Message{Type: wire.MsgPath, Objects: objects}
}

// tear builds the PathTear. It and the PathErr carry the whole sender
// descriptor, without which some routers drop them.
func (p *path) tear(extra []wire.Object) wire.Message {
	objects := slices.Concat([]wire.Object{p.session.object(), p.hop}, extra, []wire.Object{p.template(), p.tspec, p.adspec})
	return wire.Message{Type: wire.MsgPathTear, Objects: appendLeaves(objects, p.session, p.dests())}
}

// error builds the PathErr that concerns some leaves.
func (p *path) error(spec wire.ErrorSpec, leaves []netip.Addr, extra []wire.Object) wire.Message {
	objects := slices.Concat([]wire.Object{p.session.object(), spec}, extra, []wire.Object{p.template(), p.tspec, p.adspec})
	return wire.Message{Type: wire.MsgPathErr, Objects: appendLeaves(objects, p.session, leaves)}
}

func (p *path) dests() []netip.Addr {
	dests := make([]netip.Addr, len(p.leaves))
	for i, lf := range p.leaves {
		dests[i] = lf.dest
	}
	return dests
}

func (p *path) isGeneralized() bool { return p.generalized != wire.GeneralizedLabelRequest{} }

// knownPayload reports whether this router can forward what is under the last label.
func (p *path) knownPayload() bool {
	payload := p.request.L3PID
	return payload == wire.L3PIDIPv4 || payload == wire.L3PIDIPv6 || payload == wire.L3PIDMPLS
}

func (p *path) requestObject() wire.Object {
	if p.isGeneralized() {
		return p.generalized
	}
	return p.request
}

// rateOf returns the bandwidth that a TSPEC or FLOWSPEC asks for. With generalized
// labels, that may be in the peak rate alone (RFC 3473 section 2.2).
func rateOf(b wire.TokenBucket, generalized bool) units.Rate {
	if generalized && b.Rate.Rate() == 0 && b.Peak != wire.Infinite {
		return b.Peak.Rate()
	}
	return b.Rate.Rate()
}

func (p *path) wants(f wire.SessionFlags) bool { return p.attr.Flags&f != 0 }

// onward returns the Path that carries some of p's leaves to a next hop.
func (e *Engine) onward(p *path, to *neighbor, sub subGroup, leaves []leaf) *path {
	next := *p
	next.sub, next.leaves = sub, leaves
	next.hop = wire.Hop{Addr: e.hop.LocalAddr(to.peer), LIH: uint32(to.link.Index)}
	if p.recording {
		next.rro = slices.Concat(wire.RRO{wire.RecordAddr(next.hop.Addr, 0)}, p.rro)
	}
	// RFC 2215 section 3 says how each general parameter is composed.
	next.adspec = p.adspec.BrokenExcept(wire.ServiceControlledLoad, wire.ServiceNull)
	next.adspec.HopCount++
	next.adspec.MTU = min(p.adspec.MTU, uint32(to.link.MTU))
	if to.link.Bandwidth < p.adspec.Bandwidth.Rate() {
		next.adspec.Bandwidth = wire.BandwidthOf(to.link.Bandwidth)
	}
	return &next
}
