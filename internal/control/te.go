package control

import (
	"context"
	"net/http"
	"net/netip"
	"net/url"
)

// TED is the traffic-engineering database.
type TED struct {
	Routers []netip.Addr `json:"routers"`
	Links   []TELink     `json:"links"`
	// Ignored counts what was learnt but is unusable, or beyond the bounds.
	Ignored int `json:"ignored"`
}

// TELink is one direction of a link.
type TELink struct {
	From        netip.Addr `json:"from"`
	To          netip.Addr `json:"to"`
	Local       netip.Addr `json:"local_address,omitzero"`
	Remote      netip.Addr `json:"remote_address,omitzero"`
	Source      string     `json:"source"`
	Metric      uint32     `json:"metric"`
	AdminGroups []int      `json:"admin_groups,omitempty"`
	SRLGs       []uint32   `json:"srlgs,omitempty"`
	Reservable  uint64     `json:"reservable_bps"`
	// Unreserved is by priority.
	Unreserved [8]uint64 `json:"unreserved_bps"`
}

// Plan is the paths that an LSP would be given.
type Plan struct {
	Name  string        `json:"name"`
	From  netip.Addr    `json:"from"`
	Paths []PlannedPath `json:"paths"`
}

// The roles of a PlannedPath.
const (
	PrimaryPath = "primary"
	BackupPath  = "backup"
	BypassPath  = "bypass"
	SidePath    = "side" // of a coded LSP, to its partner's tail
)

// PlannedPath is one path of an LSP, or the reason for the lack of it.
type PlannedPath struct {
	Role string     `json:"role"`
	To   netip.Addr `json:"to"`
	// Kind is computed, configured, hop-by-hop or none.
	Kind string `json:"kind"`
	// Routers has both ends. Hops is the explicit route.
	Routers []netip.Addr `json:"routers,omitempty"`
	Hops    []netip.Addr `json:"hops,omitempty"`
	Metric  uint64       `json:"metric,omitempty"`
	Encoder netip.Addr   `json:"encoder,omitzero"`
	Reason  string       `json:"reason,omitempty"`
}

// TED implements Router.
func (c *Client) TED(ctx context.Context) (TED, error) {
	return call[TED](ctx, c, http.MethodGet, "/ted")
}

// Plans implements Router.
func (c *Client) Plans(ctx context.Context, name string) ([]Plan, error) {
	return call[[]Plan](ctx, c, http.MethodGet, "/plans?name="+url.QueryEscape(name))
}
