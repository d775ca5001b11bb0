package rsvp

import (
	"fmt"
	"maps"
	"net/netip"
	"time"

	"lsrd/internal/seq"
	"lsrd/internal/te"
)

// Flows holds the LSPs that want a butterfly, as their heads have advertised them.
type Flows map[Partner]te.Flow

// SetFlows replaces them. The caller does not change the map afterwards.
func (e *Engine) SetFlows(now time.Time, flows Flows) {
	e.Advance(now)
	x := &e.paths
	if maps.Equal(x.flows, flows) {
		return
	}
	x.flows = flows
	for c := range x.all {
		if wantsButterfly(&c.wanted) {
			x.enqueue(c, true)
		}
	}
}

// wantsButterfly reports whether t names only its coding partner.
func wantsButterfly(t *Tunnel) bool { return t.Coding.Partner.From.IsValid() && !t.Coding.wanted() }

// butterfly plans a coded tunnel, or failing that a plain one.
func (p planning) butterfly(plan *Plan) {
	t, r := p.tunnel, p.toTail()
	partner, known := p.flows[t.Coding.Partner]
	err := fmt.Errorf("%v has not advertised an LSP %q that names only its partner: that takes BGP-LS", t.Coding.Partner.From, t.Coding.Partner.Name)
	var wing te.Wing
	if known {
		own := te.Flow{From: r.From, To: r.To, Bandwidth: t.Bandwidth, Affinity: r.Affinity}
		wing, err = p.Butterfly(withCodingOverhead(own), withCodingOverhead(partner))
	}
	if err != nil {
		r.Bandwidth = t.Bandwidth
		path, failed := p.Path(r)
		plan.Leaves[0], plan.NoCoding = p.outcome(r.To, path, failed), err.Error()
		return
	}
	plan.Encoder = wing.Encoder
	plan.Leaves = []PlannedLeaf{{To: r.To, Kind: PathComputed, Path: wing.Main}, {To: partner.To, Kind: PathComputed, Path: wing.Side}}
}

func withCodingOverhead(f te.Flow) te.Flow {
	f.Bandwidth += f.Bandwidth * seq.CodedOverhead / nominalPacket
	return f
}

func (plan *Plan) fillCoding(t *Tunnel) {
	switch {
	case plan.Encoder.IsValid():
		t.P2MP, t.Coding.At, t.Coding.Decoders = true, []netip.Addr{plan.Encoder}, []netip.Addr{plan.Leaves[1].To}
	case plan.NoCoding != "":
		t.Coding = Coding{}
	}
}
