package wire

import "net/netip"

// Epoch tells one run of a router's message identifiers from another.
type Epoch uint32

// MaxEpoch is the largest epoch, and the mask of the bits that are sent.
const MaxEpoch Epoch = 1<<24 - 1

const ackDesiredBit = 0x01

func epochAt(b []byte) Epoch { return Epoch(be.Uint32(b)) & MaxEpoch }

func appendEpoch(b []byte, flags byte, e Epoch) []byte {
	return appendWords(b, uint32(flags)<<24|uint32(e&MaxEpoch))
}

// MessageID names a message, and the state it advertises (RFC 2961 section 4.2).
type MessageID struct {
	AckDesired bool
	Epoch      Epoch
	ID         uint32
}

// Kind implements Object.
func (MessageID) Kind() Kind { return Kind{ClassMessageID, 1} }

// AppendBody implements Object.
func (o MessageID) AppendBody(b []byte) []byte {
	return appendWords(appendEpoch(b, bitIf(o.AckDesired, ackDesiredBit), o.Epoch), o.ID)
}

func decodeMessageID(b []byte) Object {
	return MessageID{b[0]&ackDesiredBit != 0, epochAt(b), be.Uint32(b[4:])}
}

// MessageIDAck acknowledges a MessageID (RFC 2961 section 4.3).
type MessageIDAck struct {
	Epoch Epoch
	ID    uint32
}

// Kind implements Object.
func (MessageIDAck) Kind() Kind { return Kind{ClassMessageIDAck, 1} }

// AppendBody implements Object.
func (o MessageIDAck) AppendBody(b []byte) []byte {
	return appendWords(appendEpoch(b, 0, o.Epoch), o.ID)
}

func decodeMessageIDAck(b []byte) Object { return MessageIDAck{epochAt(b), be.Uint32(b[4:])} }

// MessageIDNack says that an identifier in an Srefresh matched no state.
type MessageIDNack MessageIDAck

// Kind implements Object.
func (MessageIDNack) Kind() Kind { return Kind{ClassMessageIDAck, 2} }

// AppendBody implements Object.
func (o MessageIDNack) AppendBody(b []byte) []byte { return MessageIDAck(o).AppendBody(b) }

func decodeMessageIDNack(b []byte) Object { return MessageIDNack(decodeMessageIDAck(b).(MessageIDAck)) }

// MessageIDList refreshes state by its identifiers (RFC 2961 section 5.1).
type MessageIDList struct {
	Epoch Epoch
	IDs   []uint32
}

// Kind implements Object.
func (MessageIDList) Kind() Kind { return Kind{ClassMessageIDList, 1} }

// AppendBody implements Object.
func (o MessageIDList) AppendBody(b []byte) []byte {
	return appendWords(appendEpoch(b, 0, o.Epoch), o.IDs...)
}

func decodeMessageIDList(b []byte) Object {
	return MessageIDList{epochAt(b), listOf(b[4:], 4, be.Uint32)}
}

// MessageIDSourceList refreshes the Path state of one multicast session.
type MessageIDSourceList struct {
	Epoch Epoch
	IDs   []SourceID
}

// SourceID is a message identifier with the sender whose state it names.
type SourceID struct {
	ID     uint32
	Source netip.Addr
}

// Kind implements Object.
func (MessageIDSourceList) Kind() Kind { return Kind{ClassMessageIDList, 2} }

// AppendBody implements Object.
func (o MessageIDSourceList) AppendBody(b []byte) []byte {
	b = appendEpoch(b, 0, o.Epoch)
	for _, t := range o.IDs {
		b = appendAddr(appendWords(b, t.ID), t.Source)
	}
	return b
}

func decodeSourceList(b []byte) Object {
	return MessageIDSourceList{epochAt(b), listOf(b[4:], 8, func(b []byte) SourceID {
		return SourceID{be.Uint32(b), addrAt(b[4:])}
	})}
}

// MessageIDMulticastList refreshes the Path state of several multicast sessions.
type MessageIDMulticastList struct {
	Epoch Epoch
	IDs   []MulticastID
}

// MulticastID is a message identifier with the sender and group whose state it names.
type MulticastID struct {
	ID           uint32
	Source, Dest netip.Addr
}

// Kind implements Object.
func (MessageIDMulticastList) Kind() Kind { return Kind{ClassMessageIDList, 4} }

// AppendBody implements Object.
func (o MessageIDMulticastList) AppendBody(b []byte) []byte {
	b = appendEpoch(b, 0, o.Epoch)
	for _, t := range o.IDs {
		b = appendAddr(appendAddr(appendWords(b, t.ID), t.Source), t.Dest)
	}
	return b
}

func decodeMulticastList(b []byte) Object {
	return MessageIDMulticastList{epochAt(b), listOf(b[4:], 12, func(b []byte) MulticastID {
		return MulticastID{be.Uint32(b), addrAt(b[4:]), addrAt(b[8:])}
	})}
}
