package linkstate

import (
	"net/netip"
	"slices"

	"lsrd/internal/te"
	"lsrd/internal/units"
)

// Router is what an lsrd says of itself.
type Router struct {
	ID         netip.Addr
	AS         uint32
	Interfaces []Interface
	// Enterprise marks Flows.
	Enterprise uint32
	Flows      []Flow
}

// Interface is one that is up and runs RSVP.
type Interface struct {
	Addr  netip.Prefix
	Speed units.Rate
	te.Attributes
}

// Network names a subnet as a te.Port does.
func Network(subnet netip.Prefix) string { return subnet.Masked().String() }

// Paths returns the router's node and links. With no IGP a router does not know
// its neighbours, so every subnet is a pseudonode, named by its address and mask,
// and the routers that link to the same one are each other's neighbours.
func (r *Router) Paths() []Path {
	self := tlvs{}.with(tlvAS, u32(r.AS)).with(tlvIGPRouterID, r.ID.AsSlice())
	var about tlvs
	if len(r.Flows) > 0 {
		about = about.with(tlvOpaqueNode, encodeFlows(r.Enterprise, r.Flows))
	}
	paths := []Path{direct(nlriNode, tlvs{}.with(tlvLocalNode, self), about.with(tlvLocalRouterID, r.ID.AsSlice()))}
	for _, ifc := range r.Interfaces {
		addr, mask := ifc.Addr.Addr().AsSlice(), u32(^uint32(0)<<(32-ifc.Addr.Bits()))
		subnet := tlvs{}.with(tlvIGPRouterID, ifc.Addr.Masked().Addr().AsSlice(), mask)
		paths = append(paths,
			direct(nlriNode, tlvs{}.with(tlvLocalNode, subnet), nil),
			direct(nlriLink, tlvs{}.with(tlvLocalNode, self).with(tlvRemoteNode, subnet).with(tlvInterface, addr), ifc.attributes(r.ID)),
			direct(nlriLink, tlvs{}.with(tlvLocalNode, subnet).with(tlvRemoteNode, self).with(tlvNeighbor, addr),
				tlvs{}.with(tlvRemoteRouterID, r.ID.AsSlice()).with(tlvTEMetric, u32(0))))
	}
	return paths
}

func (ifc *Interface) attributes(id netip.Addr) tlvs {
	var unreserved, srlgs []byte
	for _, r := range ifc.Unreserved {
		unreserved = append(unreserved, bandwidth(r)...)
	}
	for _, group := range ifc.SRLGs {
		srlgs = append(srlgs, u32(group)...)
	}
	t := tlvs{}.with(tlvLocalRouterID, id.AsSlice()).with(tlvAdminGroup, u32(ifc.Groups)).
		with(tlvMaxBandwidth, bandwidth(ifc.Speed)).with(tlvReservable, bandwidth(ifc.Reservable)).
		with(tlvUnreserved, unreserved).with(tlvTEMetric, u32(ifc.Metric))
	if srlgs != nil {
		t = t.with(tlvSRLG, srlgs)
	}
	return t
}

// direct returns a path of the protocol Direct and instance 0.
func direct(kind uint16, descriptors, attributes tlvs) Path {
	header := [nlriHeader]byte{protocolDirect}
	p := Path{NLRI: tlvs{}.with(kind, slices.Concat(header[:], descriptors))}
	if attributes != nil {
		p.Attributes = [][]byte{attribute(attributes)}
	}
	return p
}
