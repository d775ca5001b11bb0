package echo

import "fmt"

// Code is a return code (RFC 8029 section 3.1).
type Code uint8

// The return codes.
const (
	Malformed Code = iota + 1
	NotUnderstood
	Egress
	NoMapping
	MappingMismatch
	UpstreamUnknown
	_
	Switched
	NoForwarding
	WrongLabel
	NoLabelEntry
	WrongProtocol
	Premature
	SeeMapping
	SwitchedToOtherFEC
)

var meanings = map[Code]string{
	Malformed:          "malformed request",
	NotUnderstood:      "a TLV was not understood",
	Egress:             "egress",
	NoMapping:          "does not know the LSP",
	MappingMismatch:    "not the interface or label that the previous hop announced",
	UpstreamUnknown:    "upstream interface unknown",
	Switched:           "label switched",
	NoForwarding:       "cannot forward to its next hop",
	WrongLabel:         "the label is not this LSP's",
	NoLabelEntry:       "no entry for the label",
	WrongProtocol:      "RSVP does not run on the interface",
	Premature:          "the label stack ended early",
	SeeMapping:         "see the downstream mapping",
	SwitchedToOtherFEC: "label switched into another LSP",
}

func (c Code) String() string {
	if meaning, ok := meanings[c]; ok {
		return meaning
	}
	return fmt.Sprintf("return code %d", uint8(c))
}

// Forwards reports whether the router that answers c passes the LSP's packets on.
func (c Code) Forwards() bool {
	return c == Switched || c == SwitchedToOtherFEC || c == UpstreamUnknown
}
