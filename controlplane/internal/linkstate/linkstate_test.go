package linkstate

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"go.uber.org/zap"

	"lsrd/config"
	"lsrd/controlplane/internal/bgp"
	"lsrd/internal/te"
	"lsrd/internal/units"
)

const enterprise = 32473

var addr = netip.MustParseAddr

// throughGoBGP returns paths, in their order, as they come out of gobgp's table.
func throughGoBGP(t *testing.T, paths []Path) (out []Path) {
	t.Helper()
	changed := make(chan struct{}, len(paths))
	s, err := bgp.Start(bgp.Options{
		RouterID: addr("1.0.0.1"), AS: 1, Log: zap.NewNop(),
		Watch: map[config.Family]func(*api.Path){config.LinkState: func(*api.Path) { changed <- struct{}{} }},
	})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	place := map[string]int{}
	for i, p := range paths {
		place[string(p.NLRI)] = i
	}
	s.Originate(config.LinkState, ForSpeaker(paths))
	for range len(place) {
		select {
		case <-changed:
		case <-time.After(30 * time.Second):
			t.Fatal("a path has not reached the table")
		}
	}
	if out, err = Best(t.Context(), s); err != nil {
		t.Fatal(err)
	}
	slices.SortFunc(out, func(a, b Path) int { return place[string(a.NLRI)] - place[string(b.NLRI)] })
	return out
}

func links(l Learnt) string {
	var all []string
	for _, k := range te.Build(l.Ports).Links() {
		all = append(all, fmt.Sprint(k.From, ">", k.Hop(), " ", k.Metric))
	}
	return strings.Join(all, ", ")
}

func twoRouters() (a, b Router) {
	full := te.Attributes{Metric: 7, Groups: 5, SRLGs: []uint32{1, 9}, Reservable: 3 * units.Gbit}
	a = Router{ID: addr("1.0.0.1"), AS: 1, Enterprise: enterprise, Interfaces: []Interface{{netip.MustParsePrefix("10.0.0.0/31"), 10 * units.Gbit, full}}}
	a.Flows = []Flow{{"flow", te.Flow{From: a.ID, To: addr("1.0.0.9"), Bandwidth: 12345, Affinity: te.Affinity{ExcludeAny: 1, IncludeAny: 2, IncludeAll: 4}}}}
	idle := te.Attributes{Metric: 1, Reservable: 10 * units.Gbit, Unreserved: te.Idle(10 * units.Gbit)}
	return a, Router{ID: addr("1.0.0.2"), AS: 2, Interfaces: []Interface{
		{netip.MustParsePrefix("10.0.0.1/31"), 10 * units.Gbit, idle}, {netip.MustParsePrefix("10.0.1.1/24"), 10 * units.Gbit, idle},
	}}
}

func TestRoutersMeetOnTheirSubnet(t *testing.T) {
	a, b := twoRouters()
	paths := throughGoBGP(t, append(a.Paths(), b.Paths()...))
	learnt := Decode(paths, enterprise)
	if got, want := links(learnt), "1.0.0.1>10.0.0.1 7, 1.0.0.2>10.0.0.0 1"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for i, r := range []Router{a, b} {
		if got, want := learnt.Ports[i].Attributes, r.Interfaces[0].Attributes; !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	if !slices.Equal(learnt.Flows, a.Flows) || Decode(paths, enterprise+1).Flows != nil {
		t.Errorf("flows %+v", learnt.Flows)
	}

	// These are the two things that gobgp's API form gets wrong.
	attributes := paths[1].linkState() // after the node, as the other router has the pseudonode too
	if speed := rate(attributes.get(tlvMaxBandwidth)); speed != 10*units.Gbit || len(attributes.get(tlvUnreserved)) != 32 {
		t.Errorf("a full link is advertised as %x", attributes)
	}
}

// feed builds what an IGP's speaker sends.
type feed struct {
	protocol byte
	paths    []Path
}

func (f *feed) add(kind uint16, descriptors, attributes tlvs) {
	p := direct(kind, descriptors, attributes)
	p.NLRI[4] = f.protocol
	f.paths = append(f.paths, p)
}

func (f *feed) link(from, to, descriptors, attributes tlvs) {
	f.add(nlriLink, append(tlvs{}.with(tlvLocalNode, from).with(tlvRemoteNode, to), descriptors...), attributes)
}

func ip(s string) []byte { return addr(s).AsSlice() }

func numbered(local, remote string) tlvs {
	return tlvs{}.with(tlvInterface, ip(local)).with(tlvNeighbor, ip(remote))
}

func TestISISFeed(t *testing.T) {
	system := func(id ...byte) tlvs { return tlvs{}.with(tlvAS, u32(1)).with(tlvIGPRouterID, make([]byte, 5), id) }
	a, b, c, nameless, lan := system(1), system(2), system(3), system(4), system(2, 1)
	wide := tlvs{}.with(tlvIGPMetric, []byte{1, 0, 0})
	f := feed{protocol: 2}
	f.add(nlriNode, tlvs{}.with(tlvLocalNode, a), tlvs{}.with(tlvLocalRouterID, ip("1.0.0.1")))
	f.link(a, b, numbered("10.0.0.1", "10.0.0.2"), wide.with(tlvRemoteRouterID, ip("1.0.0.2")).with(tlvTEMetric, u32(20)))
	f.link(b, a, numbered("10.0.0.2", "10.0.0.1"), wide.with(9999, []byte("unknown")))
	f.link(a, b, numbered("10.0.9.1", "10.0.9.2"), wide) // one way only
	f.link(b, lan, tlvs{}.with(tlvInterface, ip("10.0.1.2")), tlvs{}.with(tlvIGPMetric, []byte{0xc3}))
	f.link(c, lan, tlvs{}.with(tlvInterface, ip("10.0.1.3")), wide.with(tlvLocalRouterID, ip("1.0.0.3")))
	f.link(a, lan, tlvs{}.with(tlvInterface, ip("10.0.1.1")), wide) // the LAN does not list it
	f.link(lan, b, nil, nil)
	f.link(lan, c, nil, nil)
	f.link(nameless, a, numbered("10.0.2.4", "10.0.2.1"), wide)
	learnt := Decode(throughGoBGP(t, f.paths), enterprise)
	want := "1.0.0.1>10.0.0.2 20, 1.0.0.2>10.0.0.1 65536, 1.0.0.2>10.0.1.3 3, 1.0.0.3>10.0.1.2 65536"
	if got := links(learnt); got != want || learnt.Unusable != 1 {
		t.Errorf("got %s with %d unusable, want %s", got, learnt.Unusable, want)
	}
}

func TestOSPFFeed(t *testing.T) {
	const tlvArea = 514
	router := func(id ...[]byte) tlvs { return tlvs{}.with(tlvArea, u32(0)).with(tlvIGPRouterID, id...) }
	a, b, c, lan := router(ip("1.0.0.1")), router(ip("9.9.9.9")), router(ip("1.0.0.3")), router(ip("1.0.0.3"), ip("10.0.1.3"))
	cost := tlvs{}.with(tlvIGPMetric, u16(10)).with(tlvReservable, bandwidth(units.Gbit))
	f := feed{protocol: 3}
	f.add(nlriNode, tlvs{}.with(tlvLocalNode, b), tlvs{}.with(tlvLocalRouterID, ip("1.0.0.2")))
	f.link(a, b, tlvs{}.with(tlvLinkIDs, u32(5), u32(6)), cost)
	f.link(b, a, tlvs{}.with(tlvLinkIDs, u32(6), u32(5)), cost)
	for i, r := range []tlvs{b, c} {
		f.link(r, lan, tlvs{}.with(tlvInterface, []byte{10, 0, 1, byte(2 + i)}), cost)
		f.link(lan, r, nil, nil)
	}
	learnt := Decode(throughGoBGP(t, f.paths), enterprise)
	if got, want := links(learnt), "1.0.0.1>1.0.0.2 10, 1.0.0.2>1.0.0.1 10, 1.0.0.2>10.0.1.3 10, 1.0.0.3>10.0.1.2 10"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if p := learnt.Ports[0]; p.Reservable != units.Gbit || p.Unreserved != te.Idle(0) {
		t.Errorf("a link with no unreserved bandwidth is read as %+v", p)
	}
}

func TestGarbledPathsGiveASoundGraph(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	garble := func(b []byte) []byte {
		if b[rng.IntN(len(b))] = byte(rng.IntN(12)); rng.IntN(4) == 0 {
			return b[:1+rng.IntN(len(b))]
		}
		return b
	}
	for range 3000 {
		a, b := twoRouters()
		paths := append(a.Paths(), b.Paths()...)
		if p := &paths[rng.IntN(len(paths))]; p.Attributes != nil && rng.IntN(2) == 0 {
			p.Attributes[0] = garble(p.Attributes[0])
		} else {
			p.NLRI = garble(p.NLRI)
		}
		wantSoundGraph(t, paths)
	}
}

func wantSoundGraph(t *testing.T, paths []Path) {
	t.Helper()
	learnt := Decode(paths, enterprise)
	for _, k := range te.Build(learnt.Ports).Links() {
		if !k.From.Is4() || !k.Hop().Is4() || k.From == k.To || slices.Max(k.Unreserved[:]) > k.Reservable {
			t.Fatalf("%x gave %+v", paths, k)
		}
	}
	for _, f := range learnt.Flows {
		if f.Name == "" || f.Bandwidth > units.MaxFloatRate {
			t.Fatalf("%x gave %+v", paths, f)
		}
	}
}

// FuzzDecode puts any path in place of one in the table of two routers.
func FuzzDecode(f *testing.F) {
	a, b := twoRouters()
	table := append(a.Paths(), b.Paths()...)
	for i, p := range table {
		f.Add(uint8(i), p.NLRI, slices.Concat(p.Attributes...))
	}
	f.Fuzz(func(t *testing.T, at uint8, nlri, attribute []byte) {
		paths := slices.Clone(table)
		paths[int(at)%len(paths)] = Path{NLRI: nlri, Attributes: [][]byte{attribute}}
		wantSoundGraph(t, paths)
	})
}
