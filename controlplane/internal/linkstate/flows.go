package linkstate

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"

	"lsrd/internal/te"
	"lsrd/internal/units"
)

// To plan a butterfly, a head must know where its partner ends. So a router lists
// such LSPs in its node's opaque attribute: gobgp would not pass on a TLV of the
// private range.

// Flow is an LSP that names only its coding partner.
type Flow struct {
	Name string
	te.Flow
}

const (
	opaqueFlow = 1 // the type of a TLV within the attribute
	// flowHeader is the tail, the bandwidth and the three affinities.
	flowHeader = 4 + 8 + 12
)

func encodeFlows(enterprise uint32, flows []Flow) []byte {
	var t tlvs
	for _, f := range flows {
		t = t.with(opaqueFlow, f.To.AsSlice(), binary.BigEndian.AppendUint64(nil, uint64(f.Bandwidth)),
			u32(f.Affinity.ExcludeAny), u32(f.Affinity.IncludeAny), u32(f.Affinity.IncludeAll), []byte(f.Name))
	}
	return slices.Concat(u32(enterprise), t)
}

func decodeFlows(enterprise uint32, from netip.Addr, opaque []byte) (flows []Flow) {
	body, ours := bytes.CutPrefix(opaque, u32(enterprise))
	for kind, v := range tlvs(body).all {
		if ours && kind == opaqueFlow && len(v) > flowHeader {
			flows = append(flows, Flow{string(v[flowHeader:]), te.Flow{
				From: from, To: address(v[:4]), Bandwidth: min(units.Rate(binary.BigEndian.Uint64(v[4:])), units.MaxFloatRate),
				Affinity: te.Affinity{ExcludeAny: number(v[12:16]), IncludeAny: number(v[16:20]), IncludeAll: number(v[20:24])},
			}})
		}
	}
	return flows
}
