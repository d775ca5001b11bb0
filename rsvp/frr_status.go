package rsvp

import (
	"cmp"
	"fmt"
	"slices"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/wire"
)

// flags are this router's in the recorded route (RFC 4090 section 4.4). r is nil
// if the LSP asks for no protection.
func (r *plr) flags() (f wire.RecordFlags) {
	if r == nil || r.standby == nil {
		return 0
	}
	if f = wire.LocalProtectionAvailable; r.active {
		f |= wire.LocalProtectionInUse
	}
	if r.chosen.node {
		f |= wire.NodeProtection
	}
	if r.guaranteed {
		f |= wire.BandwidthProtection
	}
	return f
}

// answer records this router for those upstream, which learn from it where a
// backup can end and with which label. It does so whether or not the Path has a
// RECORD_ROUTE: Cisco's has none, and relies on the flag for label recording.
func (x *fastReroute) answer(l *lsp, _ *group, u *upstream, resv *resv) {
	r, f := x.lsps[l], &resv.flows[0]
	if r == nil || len(f.leaves) == 0 {
		return
	}
	labels := f.recordedLabels()
	here := append(wire.RRO{wire.RecordAddr(x.e.settings.RouterID, r.flags()|wire.NodeID)}, labels...)
	if addr := x.e.hop.LocalAddr(u.from.peer); addr != x.e.settings.RouterID {
		here = append(append(here, wire.RecordAddr(addr, r.flags())), labels...)
	}
	f.leaves[0].route = slices.Concat(here, l.routeBelow())
	if r.standby != nil { // the routers upstream count one label, and a bypass adds its own
		extra := max(len(r.standby.Labels)-1, 0)
		f.spec.MaxPacketSize = min(f.spec.MaxPacketSize, uint32(max(r.mtu-mpls.LSELen*extra, 0)))
	}
}

// describe gives this router's own protection. The head's is active also while a
// router downstream repairs the LSP.
func (x *fastReroute) describe(l *lsp, s *Status) {
	r := x.lsps[l]
	if r == nil || s.Role == Tail || len(l.groups) == 0 {
		return
	}
	p := &s.Protection
	p.Mode, p.State = r.mode, ProtectionReady
	switch {
	case r.primary == nil, !l.up && !r.repairing:
		p.State, p.Reason = ProtectionPending, "the LSP is not up"
	case r.standby == nil:
		p.State, p.Reason = ProtectionPending, x.lack(r)
	default:
		if p.Detail = r.detail(); r.active {
			p.State = ProtectionActive
		}
		if d := backupAmong(l.groups[0].downs); r.active && d != nil && !d.held.Active() {
			p.Detail += "; no Resv has come from there: has it an IP route to this router?"
		}
	}
	for _, router := range recordedRouters(l.routeBelow()) {
		if l.origin != nil && router.flags&wire.LocalProtectionInUse != 0 {
			p.State, p.Reason, p.Detail = ProtectionActive, "", fmt.Sprintf("%v has repaired it", router.addrs()[0])
			break
		}
	}
}

func (r *plr) detail() string {
	backup, what := "bypass", "link"
	if r.mode == OneToOne {
		backup = "detour"
	}
	if r.chosen.node {
		what = "node"
	}
	text := fmt.Sprintf("%s protection: %s %v", what, backup, r.chosen)
	switch {
	case r.guaranteed:
		text += fmt.Sprintf(", with %v reserved", r.rate)
	case r.rate > 0:
		text += fmt.Sprintf(", without the %v asked for", r.rate)
	}
	return text
}

// lack words why no backup is ready.
func (x *fastReroute) lack(r *plr) string {
	switch uses := r.facility.uses; {
	case len(r.ways) == 0:
		return x.noWay(r)
	case r.chosen == nil && len(uses) > 0:
		s := x.e.tunnelStatus(uses[0].tunnel)
		return fmt.Sprintf("the %s: %s", s.Name, cmp.Or(s.Reason, "it is not ready"))
	}
	return cmp.Or(r.lack, "the tail has not recorded a label that holds on every interface")
}

// protectionAt words what the flags of a recorded router say.
func protectionAt(f wire.RecordFlags) ProtectionState {
	switch {
	case f&wire.LocalProtectionInUse != 0:
		return ProtectionActive
	case f&wire.LocalProtectionAvailable != 0:
		return ProtectionReady
	}
	return ""
}
