package hop

import (
	"slices"

	"lsrd/rsvp/internal/wire"
)

// attribute names the sender: by RSVP_HOP, or else by the IP source (RFC 2961
// section 4.5, RFC 2747 section 4).
func (l *Layer) attribute(in *incoming) Peer {
	addr := in.hop
	if !addr.IsValid() {
		addr = in.ip.Src
	}
	adjacent, remote := Peer{in.link.Name, addr}, Peer{Addr: addr}
	if in.link.reaches(addr) || l.neighbors[adjacent] != nil {
		return adjacent
	}
	// A Hello between router IDs is a session of its own, with its own instances.
	if n := l.neighbors[remote]; in.hop.IsValid() || in.Type == wire.MsgHello || n != nil && n.refs > 0 {
		return remote
	}
	// What is left may be an adjacent neighbour that writes its router ID.
	var only *neighbor
	candidates := 0
	for _, n := range l.ordered {
		if n.peer.Link != in.link.Name || n.refs == 0 {
			continue
		}
		if n.recognises(in) {
			return n.peer
		}
		only = n
		candidates++
	}
	if candidates == 1 && in.direct {
		return only.peer
	}
	return remote
}

// recognises reports whether a message shows n's epoch, or answers one sent to n.
func (n *neighbor) recognises(in *incoming) bool {
	ours := func(epoch wire.Epoch, id uint32) bool { return uint32(epoch) == n.layer.epoch && n.sent[id] != nil }
	return slices.ContainsFunc(in.Objects, func(o wire.Object) bool {
		switch o := o.(type) {
		case wire.MessageID:
			return uint32(o.Epoch) == n.epoch
		case wire.MessageIDList:
			return uint32(o.Epoch) == n.epoch
		case wire.MessageIDAck:
			return ours(o.Epoch, o.ID)
		case wire.MessageIDNack:
			return ours(o.Epoch, o.ID)
		case wire.Challenge:
			return n.auth.challenged && o == n.auth.challenge
		}
		return false
	})
}
