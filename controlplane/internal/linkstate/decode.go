package linkstate

import (
	"cmp"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"

	"lsrd/internal/te"
)

// Learnt is what a table of paths says.
type Learnt struct {
	Ports []te.Port
	Flows []Flow
	// Unusable counts the links that are malformed, IPv6 only, or of a router
	// with no IPv4 router ID.
	Unusable int
}

// node is the protocol, the instance and the descriptors, which together name a
// router or a pseudonode (RFC 9552 section 5.2.1.1).
type node struct{ domain, descriptors string }

func (n node) direct() bool  { return n.domain[0] == protocolDirect }
func (n node) igpID() []byte { return tlvs(n.descriptors).get(tlvIGPRouterID) }

// pseudo reports whether n is a LAN, of IS-IS or else of OSPF (section 5.2.1.4).
func (n node) pseudo() bool {
	id := n.igpID()
	return len(id) == 7 && id[6] != 0 || len(id) == 8
}

// halfLink is a Link NLRI.
type halfLink struct {
	from, to                node
	descriptors, attributes tlvs
}

// table is the paths, indexed.
type table struct {
	Learnt
	enterprise uint32
	ids        map[node]netip.Addr
	links      []halfLink
	// listed holds the pseudonodes' own half-links.
	listed map[[2]node]bool
}

// Decode reads a table of best paths. It takes only the flows that bear the
// enterprise number.
func Decode(paths []Path, enterprise uint32) Learnt {
	t := table{enterprise: enterprise, ids: map[node]netip.Addr{}, listed: map[[2]node]bool{}}
	for _, p := range paths {
		for kind, body := range tlvs(p.NLRI).all {
			if len(body) >= nlriHeader {
				t.add(kind, string(body[:nlriHeader]), body[nlriHeader:], p.linkState())
			}
		}
	}
	for _, k := range t.links {
		t.ids[k.from] = cmp.Or(t.ids[k.from], address(k.attributes.get(tlvLocalRouterID)))
		t.ids[k.to] = cmp.Or(t.ids[k.to], address(k.attributes.get(tlvRemoteRouterID)))
	}
	for _, k := range t.links {
		if k.from.pseudo() || k.to.pseudo() && !t.listed[[2]node{k.to, k.from}] {
			continue
		}
		if port, ok := t.port(k); ok {
			t.Ports = append(t.Ports, port)
		} else {
			t.Unusable++
		}
	}
	return t.Learnt
}

func (t *table) add(kind uint16, domain string, descriptors, attributes tlvs) {
	local := node{domain, string(descriptors.get(tlvLocalNode))}
	switch kind {
	case nlriNode:
		if t.ids[local] = address(attributes.get(tlvLocalRouterID)); local.direct() {
			t.Flows = append(t.Flows, decodeFlows(t.enterprise, t.routerID(local), attributes.get(tlvOpaqueNode))...)
		}
	case nlriLink:
		k := halfLink{local, node{domain, string(descriptors.get(tlvRemoteNode))}, descriptors, attributes}
		if t.links = append(t.links, k); local.pseudo() {
			t.listed[[2]node{k.from, k.to}] = true
		}
	}
}

// routerID prefers the TE router ID to OSPF's, which need not be an address.
func (t *table) routerID(n node) netip.Addr { return cmp.Or(t.ids[n], address(n.igpID())) }

func (t *table) port(k halfLink) (te.Port, bool) {
	p := te.Port{Router: t.routerID(k.from), Addr: address(k.descriptors.get(tlvInterface)), Source: te.IGP, Attributes: k.te()}
	if k.from.direct() {
		p.Source = te.Direct
	}
	switch id := k.to.igpID(); {
	case k.to.direct() && len(id) == 8:
		p.Network = Network(netip.PrefixFrom(netip.AddrFrom4([4]byte(id)), bits.OnesCount32(number(id[4:]))))
	case k.to.pseudo():
		p.Network = k.to.domain + k.to.descriptors
	case t.routerID(k.to).IsValid():
		p.Network = k.pointToPoint(p.Router, t.routerID(k.to))
	}
	onlyIPv6 := !p.Addr.IsValid() && k.descriptors.get(tlvInterface6) != nil
	return p, p.Router.IsValid() && p.Network != "" && !onlyIPv6
}

// pointToPoint names a link as its other half does.
func (k halfLink) pointToPoint(from, to netip.Addr) string {
	local, remote := k.descriptors.get(tlvInterface), k.descriptors.get(tlvNeighbor)
	if ids := k.descriptors.get(tlvLinkIDs); local == nil && len(ids) == 8 {
		local, remote = ids[:4], ids[4:]
	}
	if number(local) == 0 || number(remote) == 0 {
		local, remote = nil, nil
	}
	ends := []string{fmt.Sprintf("%v %x", from, local), fmt.Sprintf("%v %x", to, remote)}
	slices.Sort(ends)
	return ends[0] + " " + ends[1]
}

// te reads the link's attributes. One that gives no unreserved bandwidth has none:
// that is how a full link comes out of gobgp's API.
func (k halfLink) te() te.Attributes {
	t := k.attributes
	a := te.Attributes{Groups: number(t.get(tlvAdminGroup)), Reservable: rate(t.get(tlvReservable))}
	switch metric, igp := t.get(tlvTEMetric), t.get(tlvIGPMetric); {
	case metric != nil:
		a.Metric = number(metric)
	case len(igp) == 1:
		a.Metric = number(igp) & 0x3f // IS-IS's small metric (section 5.3.2.4)
	default:
		a.Metric = max(1, number(igp))
	}
	if all := t.get(tlvUnreserved); len(all) == 4*te.Priorities {
		for p := range a.Unreserved {
			a.Unreserved[p] = rate(all[4*p : 4*p+4])
			a.Reservable = max(a.Reservable, a.Unreserved[p])
		}
	}
	for group := range slices.Chunk(t.get(tlvSRLG), 4) {
		a.SRLGs = append(a.SRLGs, number(group))
	}
	return a
}
