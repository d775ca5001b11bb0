package hop

// The receiving side of RFC 2961. The sending side is in queue.go and refresh.go.

import "lsrd/rsvp/internal/wire"

// takeIdentified handles a message that has a MESSAGE_ID (section 4.5). A repeated
// Path or Resv is acted on: only the engine knows whether it held the first.
func (n *neighbor) takeIdentified(in *incoming) {
	n.noteEpoch(in.id.epoch)
	switch v, subjects := n.judge(in); {
	case v == overtaken:
		n.layer.discard(n, discardOutOfOrder, "")
		return
	case v == repeated && !isState(in.Type):
		n.layer.discard(n, discardDuplicate, "")
	case n.act(in):
		n.remember(subjects, in.id)
	default:
		return
	}
	if in.ackDesired {
		n.queueAck(wire.MessageIDAck{Epoch: wire.Epoch(in.id.epoch), ID: in.id.id})
	}
}

// takeAcks handles the acknowledgments, which any message may carry.
func (n *neighbor) takeAcks(in *incoming) {
	for _, o := range in.Objects {
		switch o := o.(type) {
		case wire.MessageIDAck:
			n.acknowledged(messageID{uint32(o.Epoch), o.ID}, false)
		case wire.MessageIDNack:
			n.acknowledged(messageID{uint32(o.Epoch), o.ID}, true)
		}
	}
}

// takeSummary refreshes what an Srefresh names, and asks for what is not held
// (section 5.3). The multicast lists name nothing that an LSP can be.
func (n *neighbor) takeSummary(in *incoming) {
	now := n.layer.now()
	for _, o := range in.Objects {
		list, ok := o.(wire.MessageIDList)
		if !ok {
			continue
		}
		n.noteEpoch(uint32(list.Epoch))
		for _, id := range list.IDs {
			if r := n.receipts[messageID{uint32(list.Epoch), id}]; r != nil {
				r.refreshed = now
				continue
			}
			n.layer.counters.events[nackSent]++
			n.queueAck(wire.MessageIDNack{Epoch: list.Epoch, ID: id})
		}
	}
}

// refusedID reports whether a message is the error of a neighbour that does not
// know MESSAGE_ID (section 4.8), which is no news for the engine.
func (n *neighbor) refusedID(in *incoming) bool {
	if in.Type != wire.MsgPathErr && in.Type != wire.MsgResvErr {
		return false
	}
	spec, _ := wire.Find[wire.ErrorSpec](in.Message)
	if spec.Reason.Code() != wire.CodeUnknownClass || wire.Class(spec.Reason.Value()>>8) != wire.ClassMessageID {
		return false
	}
	was := n.reliable()
	n.refuses, n.lastError = true, "it refused MESSAGE_ID, so refresh reduction is off"
	if was {
		n.stopReliable()
	}
	return true
}
