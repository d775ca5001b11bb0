package control

import "lsrd/internal/mpls"

// Reverse is the return direction of a bidirectional LSP.
type Reverse struct {
	// Bidirectional is the form: symmetric, gmpls or associated.
	Bidirectional string `json:"bidirectional,omitempty"`
	// The tail has no ReverseInLabel, and the head no ReverseOutLabel.
	ReverseInLabel  *mpls.Label `json:"reverse_in_label,omitempty"`
	ReverseOutLabel *mpls.Label `json:"reverse_out_label,omitempty"`
	ReverseNextHop  *NextHop    `json:"reverse_next_hop,omitempty"`
	// The counts are absent where the direction has no forwarding entry.
	ReversePackets *uint64 `json:"reverse_packets,omitempty"`
	ReverseBytes   *uint64 `json:"reverse_bytes,omitempty"`
}
