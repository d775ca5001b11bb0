package rsvp

import (
	"fmt"
	"slices"
	"strings"

	"lsrd/rsvp/internal/timer"
)

// An LSP moves to another label by the paper's two messages. merge is a Resv with
// the new label and a MERGE object. The previous hop remaps, and answers with
// release, a Path with a RELEASE object. Remapping changes the LSP's class there,
// which carries the wave one hop further. Un-merging is the same exchange.
//
// Both are soft state, so one that is lost or overtaken is put right like any
// other. A previous hop that knows neither still takes the label (RFC 3209
// section 4.1.1), and its acknowledgment of the Resv stands for release.

const (
	// maxFormerLabels bounds the labels that wait for one LSP's previous hop.
	maxFormerLabels = 4
	// maxReminders is how often merge is repeated ahead of the refreshes.
	maxReminders = 3

	// MERGE and RELEASE hold their sender's address and then the same move.
	moveHopLen, moveLen = 4, 8
)

// move is an LSP's wait for its previous hops to stop using the labels it has left.
type move struct {
	from []*seat // oldest first
	// name is its serial number and the label left, as the objects carry them.
	name []byte
	// confirmed says that the previous hops had moved when the timer was set.
	confirmed bool
	reminders uint8
	// expires is when a previous hop that has not heard of it has timed out.
	expires instant
	timer   timer.Timer
}

// startMove keeps the seat that m has just left, until upstream has moved.
func (x *merger) startMove(m *merging, left *seat) {
	e := x.e
	if m.move == nil {
		m.move = &move{}
		m.move.timer.Fire = func() { x.checkMove(m) }
	}
	v := m.move
	i := slices.IndexFunc(v.from, func(s *seat) bool { return s.label == m.seat.label })
	if i < 0 && len(v.from) == maxFormerLabels {
		i = len(v.from) - 1 // a previous hop that hears nothing is on the oldest
	}
	if i >= 0 {
		x.vacate(v.from[i])
		v.from = slices.Delete(v.from, i, i+1)
	}
	x.moves++
	v.from, v.confirmed, v.reminders = append(v.from, left), false, 0
	v.name = body{}.u32(x.moves).u32(uint32(left.label.label))
	v.expires = e.now() + e.settings.Refresh*21/4 + drainTime // RFC 2205 section 3.7
	e.timers.Reset(&v.timer, drainTime)
	e.counters[mergeMoved]++
	e.note(m.lsp, false, fmt.Sprintf("moved from label %v to %v", left.label.label, m.seat.label.label))
}

// endMove is the paper's RELEASE.
func (x *merger) endMove(m *merging) {
	if v := m.move; v != nil {
		m.move = nil
		x.e.timers.Stop(&v.timer)
		for _, s := range v.from {
			x.vacate(s)
		}
	}
}

// checkMove ends a move that was confirmed a drain time ago, and still is.
func (x *merger) checkMove(m *merging) {
	e, v, l := x.e, m.move, m.lsp
	moved := everyUpstream(l, func(u *upstream) bool { return x.released(v, u) || x.acknowledged(l, u) })
	switch {
	case moved && v.confirmed:
		e.counters[mergeReleased]++
	case e.now() >= v.expires:
		e.counters[mergeUnconfirmed]++
	default:
		if v.confirmed = moved; !moved && v.reminders < maxReminders {
			v.reminders++
			for _, g := range l.groups {
				for _, u := range g.ups {
					u.owedResv = u.answered
				}
			}
			e.review(l)
		}
		e.timers.Reset(&v.timer, drainTime)
		return
	}
	x.endMove(m)
	e.review(l)
}

// noticeRelease starts the drain time once every previous hop has said release.
func (x *merger) noticeRelease(m *merging) {
	if v := m.move; !v.confirmed && everyUpstream(m.lsp, func(u *upstream) bool { return x.released(v, u) }) {
		v.confirmed = true
		x.e.timers.Reset(&v.timer, drainTime)
	}
}

func everyUpstream(l *lsp, holds func(*upstream) bool) bool {
	return !slices.ContainsFunc(l.groups, func(g *group) bool {
		return slices.ContainsFunc(g.ups, func(u *upstream) bool { return !holds(u) })
	})
}

// released reports whether u's Path releases v. A router that does not know the
// object passes it on, so it counts only if it names the previous hop.
func (x *merger) released(v *move, u *upstream) bool {
	body, _ := x.e.findPrivate(u.path.decode().Objects, releaseKind)
	return slices.Equal(body, append(u.from.peer.Addr.AsSlice(), v.name...))
}

// acknowledged reports whether u is known to have l's present Resv.
func (x *merger) acknowledged(l *lsp, u *upstream) bool {
	if all := x.e.companions(l, u.from); len(all) > 1 {
		u = all[0].up
	}
	return u.resv.Acknowledged()
}

// sayMerge puts this router's MERGE, if any, in place of the next hop's.
func (x *merger) sayMerge(m *merging, u *upstream, r *resv) {
	var body []byte
	if m != nil && m.move != nil {
		body = append(x.e.hop.LocalAddr(u.from.peer).AsSlice(), m.move.name...)
	}
	r.extra = x.replace(r.extra, mergeKind, body)
}

// mergeMark is in the header of every MERGE. To look for it spares most Resvs
// their decoding.
var mergeMark = string([]byte{byte(mergeKind.Class), mergeKind.CType})

// sayRelease answers the next hop's MERGE, also with merging off. The Path leaves
// after the entry with the new label, the paper's REMAP, is installed.
func (x *merger) sayRelease(d *downstream, next *path) {
	var body []byte
	if strings.Contains(string(d.resv.flow), mergeMark) {
		merge, ok := x.e.findPrivate(d.resv.flow.resv().extra, mergeKind)
		if ok && len(merge) == moveHopLen+moveLen && ipv4(merge).addr() == d.branch.to.peer.Addr {
			body = append(next.hop.Addr.AsSlice(), merge[moveHopLen:]...)
		}
	}
	next.extra = x.replace(next.extra, releaseKind, body)
}
