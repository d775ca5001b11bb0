package control

import (
	"context"
	"net/http"
	"net/netip"
	"time"
)

// Established is the state of a working BGP session.
const Established = "established"

// BGP is the state of the BGP speaker.
type BGP struct {
	AS        uint32        `json:"as"`
	Neighbors []BGPNeighbor `json:"neighbors"`
}

// BGPNeighbor is a BGP session.
type BGPNeighbor struct {
	Address netip.Addr `json:"address"`
	AS      uint32     `json:"as"`
	// State is one of RFC 4271's in lower case, or over-limit.
	State string `json:"state"`
	// RouterID, Since and HoldTime are set while the session is established.
	RouterID netip.Addr `json:"router_id,omitzero"`
	Since    time.Time  `json:"since,omitzero"`
	HoldTime uint64     `json:"hold_time_s,omitzero"`

	MD5             bool        `json:"md5"`
	ReflectorClient bool        `json:"route_reflector_client"`
	Families        []BGPFamily `json:"families"`
	Flaps           uint32      `json:"flaps"`
	Received        uint64      `json:"messages_received"`
	Sent            uint64      `json:"messages_sent"`
	LastError       string      `json:"last_error,omitempty"`
}

// BGPFamily counts a neighbour's paths in one family.
type BGPFamily struct {
	Name     string `json:"name"`
	Received uint64 `json:"received"`
	Accepted uint64 `json:"accepted"`
}

// BGP implements Router.
func (c *Client) BGP(ctx context.Context) (BGP, error) {
	return call[BGP](ctx, c, http.MethodGet, "/bgp")
}
