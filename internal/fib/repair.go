package fib

import "lsrd/internal/units"

// Repair makes the router a gossip router of the LSP, for GLRP.
type Repair struct {
	// Flow tells apart the two tunnels that share a stream at an encoder or decoder.
	Flow StreamID
	// Diameter is the most gossip hops that a request may cross, and not zero.
	Diameter uint8
	// Upstream and Downstream say that there is a gossip router on that side.
	Upstream, Downstream bool
	// Budget bounds the bytes retransmitted, as a share of those forwarded.
	Budget units.Ratio
	// Buffer is the LSP's share of the router's GLRP buffer, which has a bound of
	// its own and so is no part of Stages.Memory. It holds copies of what goes Out,
	// or at the tail what waits for a repair.
	Buffer int
}

// On reports whether the stage is asked for.
func (r *Repair) On() bool { return r.Diameter > 0 }
