package rsvp

import (
	"container/list"
	"net/netip"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/units"
)

// sharedLabel is an incoming label with the LSPs whose packets may come under it.
// All have one egress and QoS. It is freed when the last has gone.
type sharedLabel struct {
	label mpls.Label
	// members have been given it. leavers have since been given another, which
	// their previous hops may not know yet. Both hold *seat.
	members, leavers list.List
	// class is that of all members; nil if there is none, or one that may not merge.
	class *mergeClass
	// entry is that of the members, and reserved the sum over all seats.
	entry     *fib.Entry
	reserved  units.Rate
	installed fingerprint
}

// seat is an LSP's place behind a label.
type seat struct {
	owner *merging
	label *sharedLabel
	rate  units.Rate
	place *list.Element
}

func (s *sharedLabel) seats() int { return s.members.Len() + s.leavers.Len() }

// dedicate makes s a label of class c, or of none.
func (s *sharedLabel) dedicate(c *mergeClass) {
	if s.class != nil && s.class.label == s {
		s.class.label = nil
	}
	s.class = c
}

func (s *seat) reserve(rate units.Rate) {
	s.label.reserved, s.rate = s.label.reserved-s.rate+rate, rate
}

func (x *merger) newLabel(label mpls.Label, c *mergeClass) *sharedLabel {
	x.labels[label] = &sharedLabel{label: label, class: c}
	return x.labels[label]
}

// adopt takes over the label that the engine gave m.
func (x *merger) adopt(m *merging) {
	s := x.newLabel(m.lsp.label, m.class)
	s.installed = m.lsp.installed
	x.sit(m, s)
	m.seat.reserve(m.entry.Reserved)
}

// handBack undoes adopt, for an LSP that is alone behind its label.
func (x *merger) handBack(m *merging) {
	s := m.seat.label
	s.dedicate(nil)
	m.lsp.installed = s.installed
	delete(x.labels, s.label)
}

func (x *merger) sit(m *merging, s *sharedLabel) {
	if s.members.Len() > 0 {
		x.saved++
		x.e.counters[mergeJoined]++
	}
	m.seat = &seat{owner: m, label: s}
	m.seat.place = s.members.PushBack(m.seat)
}

// rise ends m's membership, and returns the seat, whose rate still counts.
func (x *merger) rise(m *merging) *seat {
	old, s := m.seat, m.seat.label
	if s.members.Remove(old.place); s.members.Len() > 0 {
		x.saved--
		x.e.counters[mergeLeft]++
	} else {
		s.dedicate(nil)
	}
	m.seat = nil
	return old
}

// occupy makes m a member of s, which forwards by entry.
func (x *merger) occupy(m *merging, s *sharedLabel, entry *fib.Entry) {
	l := m.lsp
	var left *seat
	if m.seat != nil && m.seat.label != s {
		left = x.rise(m)
		left.place = left.label.leavers.PushBack(left)
	}
	if m.seat == nil {
		x.sit(m, s)
	}
	if c := m.class; c != nil && c.label == nil {
		c.label = s
	}
	s.entry = entry
	m.seat.reserve(entry.Reserved)
	if left != nil {
		x.startMove(m, left)
	}
	x.publish(s)
	if m.move != nil {
		for _, former := range m.move.from {
			x.publish(former.label)
		}
	}
	l.label, l.installed = s.label, s.installed
	if !l.up {
		l.up = true
		x.e.transition(&l.journal, l.name, true)
	}
}

// takeDown takes m from behind every label.
func (x *merger) takeDown(m *merging) {
	x.leaveClass(m)
	if m.seat == nil {
		return
	}
	l, old := m.lsp, x.rise(m)
	if l.blocked != nil && l.blocked.spec.Reason == cannotInstall {
		old.label.installed = ^fingerprint(0) // so that it is tried for the others
	}
	x.vacate(old)
	x.endMove(m)
	l.up, l.installed = false, 0
	x.e.transition(&l.journal, l.name, false)
}

// vacate gives up a seat that is no longer a member's.
func (x *merger) vacate(old *seat) {
	s := old.label
	s.leavers.Remove(old.place) // does nothing if it is no leaver's either
	old.reserve(0)
	x.publish(s)
	if x.mode() == MergeOff && s.members.Len() == 1 && s.leavers.Len() == 0 {
		x.e.later(valueAt[*seat](s.members.Front()).owner.lsp) // for handBack
	}
}

// publish brings the forwarding table into line with s.
func (x *merger) publish(s *sharedLabel) {
	e := x.e
	if s.seats() == 0 {
		e.install(fib.ILM(s.label), &s.installed, nil)
		e.labels.Free(s.label)
		delete(e.byLabel, s.label)
		delete(x.labels, s.label)
		return
	}
	var first *merging
	var entry fib.Entry
	if s.members.Len() > 0 {
		first, entry = valueAt[*seat](s.members.Front()).owner, *s.entry
	} else {
		// No LSP keeps the old way on alive. A leaver's new one has the same end.
		first = valueAt[*seat](s.leavers.Front()).owner
		entry = *first.entry
	}
	entry.Reserved = s.reserved
	e.byLabel[s.label] = first.lsp
	e.install(fib.ILM(s.label), &s.installed, &entry)
}

func (x *merger) describe(l *lsp, s *Status) {
	if m := x.lsps[l]; m != nil && m.seat != nil {
		s.SharedWith = m.seat.label.members.Len() - 1
	}
}

// Member is an LSP whose packets may arrive under a shared label.
type Member struct {
	// Name may come from a peer, and then holds any bytes.
	Name            string
	From, To        netip.Addr
	TunnelID, LSPID uint16
	Reserved        units.Rate
	// Leaving says that it has another label, and that this one still forwards
	// for it until its previous hop has moved.
	Leaving bool
}

// Members returns the LSPs behind a label, or nil if the label is simply one LSP's.
func (e *Engine) Members(label mpls.Label) []Member {
	s := e.merger.labels[label]
	if s == nil || s.members.Len() == 1 && s.leavers.Len() == 0 {
		return nil
	}
	all := make([]Member, 0, s.seats())
	for _, seats := range []*list.List{&s.members, &s.leavers} {
		for place := seats.Front(); place != nil; place = place.Next() {
			st := valueAt[*seat](place)
			l := st.owner.lsp
			all = append(all, Member{
				Name: l.name, From: l.key.sender.addr(), To: l.key.session.endpoint.addr(),
				TunnelID: l.key.session.tunnelID, LSPID: l.key.id, Reserved: st.rate, Leaving: seats == &s.leavers,
			})
		}
	}
	return all
}

// LabelsSaved returns how many more labels the LSPs would have without merging.
func (e *Engine) LabelsSaved() int { return e.merger.saved }
