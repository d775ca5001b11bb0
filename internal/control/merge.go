package control

import "net/netip"

// Member is one of the LSPs behind a merged label.
type Member struct {
	Name      string     `json:"name"`
	From      netip.Addr `json:"from"`
	To        netip.Addr `json:"to"`
	TunnelID  uint16     `json:"tunnel_id"`
	LSPID     uint16     `json:"lsp_id"`
	Bandwidth uint64     `json:"bandwidth_bps"`
	// Leaving says that the LSP has another label, and that this one forwards
	// for it until its previous hop has moved.
	Leaving bool `json:"leaving,omitempty"`
}
