package control

import "net/netip"

// The states of coding.
const (
	CodingWaiting = "waiting"
	CodingActive  = "active"
)

// CodingDetail is a router's part in the coding of an LSP.
type CodingDetail struct {
	// Role is head, encoder, splitter, decoder, side-copy or transit.
	Role        string     `json:"role"`
	PartnerFrom netip.Addr `json:"partner_from,omitzero"`
	PartnerName string     `json:"partner_name,omitempty"`
	// CodedShare is the part of the packets, from 0 to 1, that went in a pair.
	// Only the encoder and the decoder know it.
	CodedShare *float64 `json:"coded_share,omitempty"`
	// BytesSaved is the encoder's count, and Undecodable the decoder's.
	BytesSaved  uint64 `json:"bytes_saved"`
	Undecodable uint64 `json:"undecodable"`
}
