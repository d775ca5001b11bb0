package control

import (
	"context"
	"net/netip"
	"slices"
)

// GLRP is an LSP's row of the GTable, and what has come of its losses here.
type GLRP struct {
	Level uint8 `json:"level"`
	// Gossip says that this router takes part.
	Gossip bool `json:"gossip"`
	// PreviousHop and NextHops are the router IDs of the nearest gossip routers.
	PreviousHop netip.Addr   `json:"previous_hop,omitzero"`
	NextHops    []netip.Addr `json:"next_hops,omitempty"`
	Buffer      int          `json:"buffer_bytes"`
	Notice      string       `json:"notice,omitempty"`

	Lost      uint64    `json:"lost"`
	Requested uint64    `json:"requested"`
	Repaired  []Repairs `json:"repaired"`
	GivenUp   uint64    `json:"given_up"`

	Retransmitted uint64 `json:"retransmitted"`
	Hits          uint64 `json:"hits"`
	Misses        uint64 `json:"misses"`
	// HitRatio is null until the buffer has been asked for a packet.
	HitRatio *float64 `json:"hit_ratio"`
}

// Repairs are the packets repaired from one distance, in gossip hops. Diameter 0
// is the router's own buffer.
type Repairs struct {
	Diameter  int    `json:"diameter"`
	Packets   uint64 `json:"packets"`
	MeanDelay uint64 `json:"mean_delay_us"`
}

// Privileged returns the LSPs that have a GLRP level.
func (c *Client) Privileged(ctx context.Context) ([]LSP, error) {
	lsps, err := c.LSPs(ctx, "")
	return slices.DeleteFunc(lsps, func(l LSP) bool { return l.GLRP == nil }), err
}
