package controlplane

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"lsrd/internal/control"
	"lsrd/internal/mpls"
	"lsrd/internal/text"
	"lsrd/rsvp"
)

func (a api) LSPs(ctx context.Context, name string) ([]control.LSP, error) {
	d := a.d
	all, err := ask(ctx, d, func() []control.LSP {
		all := []control.LSP{}
		listed := map[mpls.Label]bool{} // once each: all the members may have one name
		for _, s := range d.engine.LSPs() {
			if name == "" {
				s.Events = nil
			} else if text.Printable(s.Name) != text.Printable(name) {
				continue
			}
			l := showLSP(&s)
			l.AutoBandwidth = d.showAutoBandwidth(&s)
			if s.Installed {
				e, _ := d.plane.Entry(s.Key)
				l.Packets, l.Bytes = e.Packets, e.Bytes
				l.Counters = d.plane.StreamCounters(s.Key)
			}
			if name != "" && s.SharedWith > 0 && !listed[*s.InLabel] {
				l.Members, listed[*s.InLabel] = d.members(*s.InLabel), true
			}
			l.Reverse = d.showReverse(&s.Reverse)
			showCoding(&l, s.Coding)
			l.GLRP = showGLRP(s.GLRP, l.Counters)
			all = append(all, l)
		}
		return all
	})
	if err == nil && name != "" && len(all) == 0 {
		err = fmt.Errorf("no LSP through this router is named %q: `lsrd show lsp` lists them", name)
	}
	slices.SortFunc(all, func(a, b control.LSP) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), a.From.Compare(b.From), a.To.Compare(b.To), cmp.Compare(a.LSPID, b.LSPID))
	})
	return all, err
}

// showLSP is where text from peers is made safe to print.
func showLSP(s *rsvp.Status) control.LSP {
	l := control.LSP{
		Name: text.Printable(s.Name), From: s.From, To: s.To, Role: string(s.Role),
		State: upDown(s.Up), Since: s.Since, InLabel: s.InLabel, SharedWith: s.SharedWith,
		TunnelID: s.TunnelID, LSPID: s.LSPID, Bandwidth: uint64(s.Bandwidth),
		SetupPriority: s.Setup, HoldPriority: s.Hold, Style: s.Style, MTU: s.MTU, Sequenced: s.Sequenced,
		Protection: string(s.Protection.State), ProtectionMode: string(s.Protection.Mode),
		ProtectionReason: text.Printable(s.Protection.Reason), ProtectionDetail: text.Printable(s.Protection.Detail),
	}
	if s.Plan != nil {
		l.Computed = showPaths(s.Plan)
	}
	if s.Up {
		l.Notice = text.Printable(s.Reason)
	} else {
		l.Reason = text.Printable(s.Reason)
	}
	if s.Upstream.Addr.IsValid() {
		l.Upstream = new(showNextHop(s.Upstream))
	}
	for _, b := range s.Branches {
		l.OutLabel = cmp.Or(l.OutLabel, &b.Label)
		l.Branches = append(l.Branches, control.Branch{NextHop: showNextHop(b.Via), Labels: []mpls.Label{b.Label}})
	}
	for _, h := range s.Route {
		l.Route = append(l.Route, control.RouteHop{Address: h.Addr, Label: h.Label, Protection: string(h.Protection)})
	}
	for _, leaf := range s.Leaves {
		l.To = cmp.Or(l.To, leaf.To)
		l.Leaves = append(l.Leaves, control.Leaf{To: leaf.To, State: upDown(leaf.Up), Reason: text.Printable(leaf.Reason)})
	}
	for _, e := range s.Events {
		l.Events = append(l.Events, control.Event{At: e.At, Text: text.Printable(e.Text)})
	}
	return l
}
