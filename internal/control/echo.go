package control

import (
	"context"
	"net/netip"
	"time"

	"lsrd/internal/mpls"
)

// MaxWait bounds how long the daemon waits on behalf of one call.
const MaxWait = 50 * time.Second

// EchoRequest asks for one MPLS echo request.
type EchoRequest struct {
	LSP string `json:"lsp"`
	// Leaf confines the request to one leaf of a tree.
	Leaf     netip.Addr `json:"leaf,omitzero"`
	Sequence uint32     `json:"sequence"`
	// Hop is the TTL of a traceroute's request, and 0 in a ping.
	Hop uint8 `json:"hop"`
	// Expect is what the router before that hop gave as its way on, if known.
	Expect *Downstream `json:"expect,omitempty"`
	// Size pads the IP packet to so many bytes, rounded down to a multiple of four.
	Size    int           `json:"size"`
	Timeout time.Duration `json:"timeout_ns"`
}

// EchoResult is what came of an EchoRequest.
type EchoResult struct {
	// Down says why the LSP is down, so that nothing was sent.
	Down string `json:"down,omitempty"`
	// Head is what this router itself does with the request.
	Head EchoReply `json:"head"`
	// Ends are the routers at which it should leave the LSP.
	Ends    []netip.Addr `json:"ends"`
	Replies []EchoReply  `json:"replies"`
}

// EchoReply is one router's answer.
type EchoReply struct {
	From netip.Addr `json:"from"`
	// Code is the return code of RFC 8029, and Meaning the same in words.
	Code       uint8        `json:"code"`
	Meaning    string       `json:"meaning"`
	RTT        int64        `json:"rtt_us"`
	Downstream []Downstream `json:"downstream,omitempty"`
}

// Downstream is a router's next hop on an LSP.
type Downstream struct {
	Router    netip.Addr   `json:"router"`
	Interface netip.Addr   `json:"interface,omitzero"`
	Labels    []mpls.Label `json:"labels"`
	MTU       uint16       `json:"mtu"`
}

// Echo implements Router.
func (c *Client) Echo(ctx context.Context, r EchoRequest) (EchoResult, error) {
	return post[EchoResult](ctx, c, "/echo", r)
}
