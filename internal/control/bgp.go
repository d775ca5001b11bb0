package control

import (
	"context"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"lsrd/internal/mpls"
)

// Established is the state of a working BGP session.
const Established = "established"

// BGP is the state of the BGP speaker.
type BGP struct {
	AS        uint32        `json:"as"`
	Neighbors []BGPNeighbor `json:"neighbors"`
	NextHops  []BGPNextHop  `json:"next_hops"`
	// Label is that of the prefixes that this router advertises.
	Label mpls.Label `json:"label,omitzero"`
}

// BGPNextHop is the next hop of learnt routes. It is up while an LSP leads to it.
type BGPNextHop struct {
	Address netip.Addr `json:"address"`
	Routes  int        `json:"routes"`
	State   string     `json:"state"`
	LSP     string     `json:"lsp,omitempty"`
	Reason  string     `json:"reason,omitempty"`
}

// BGPRoute is the best path that neighbours offer to a prefix.
type BGPRoute struct {
	Prefix  netip.Prefix `json:"prefix"`
	NextHop netip.Addr   `json:"next_hop"`
	Labels  []mpls.Label `json:"labels"`
	State   string       `json:"state"`
	LSP     string       `json:"lsp,omitempty"`
}

// BGPRouteCounts counts the routes learnt from BGP.
type BGPRouteCounts struct {
	Learnt int `json:"learnt"`
	// Installed are in the data plane: they forward, or will when an LSP leads
	// to their next hop.
	Installed int `json:"installed"`
	Refused   int `json:"refused"`
	// Waiting are changes that are yet to be written.
	Waiting int `json:"waiting"`
}

// The states of a BGPRoute.
const (
	RouteForwarding = "forwarding"
	RouteUnresolved = "unresolved" // no LSP leads to the next hop
	RouteOverridden = "overridden" // the prefix is configured, attached, or a neighbour's address
	RouteRefused    = "refused"    // there is no room, or its labels cannot be pushed
)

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

// BGPRoutes implements Router.
func (c *Client) BGPRoutes(ctx context.Context, within netip.Prefix) ([]BGPRoute, error) {
	text, _ := within.MarshalText() // which never fails
	return call[[]BGPRoute](ctx, c, http.MethodGet, "/bgp/routes?within="+url.QueryEscape(string(text)))
}

func bgpRoutes(r Router) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) {
		var within netip.Prefix
		if err := within.UnmarshalText([]byte(req.URL.Query().Get("within"))); err != nil {
			reply(w, nil, err)
			return
		}
		routes, err := r.BGPRoutes(req.Context(), within)
		reply(w, routes, err)
	}
}
