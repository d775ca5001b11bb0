package controlplane

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"lsrd/config"
	"lsrd/controlplane/internal/linkstate"
	"lsrd/internal/control"
	"lsrd/internal/fib"
	"lsrd/internal/te"
	"lsrd/internal/text"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

func constraints(l *config.LSP) rsvp.Constraints {
	return rsvp.Constraints{HopLimit: l.HopLimit, Exclude: te.Exclusions{Routers: l.Exclude.Routers, Links: l.Exclude.Links, SRLGs: l.Exclude.SRLGs}}
}

// ownFlows lists the LSPs that name only their coding partner.
func ownFlows(cfg *config.Config) (flows []linkstate.Flow) {
	for i := range cfg.LSPs {
		if l := &cfg.LSPs[i]; l.Coding.Planned() {
			t := tunnel(l, 0)
			flows = append(flows, linkstate.Flow{Name: l.Name, Flow: te.Flow{From: cfg.RouterID, To: l.To, Bandwidth: l.Bandwidth, Affinity: te.Affinity(t.Affinity)}})
		}
	}
	return flows
}

func flowsByName(all []linkstate.Flow) rsvp.Flows {
	flows := rsvp.Flows{}
	for _, f := range all {
		flows[rsvp.Partner{From: f.From, Name: f.Name}] = f.Flow
	}
	return flows
}

func (a api) TED(ctx context.Context) (control.TED, error) {
	t, err := ask(ctx, a.d, func() topology { return a.d.ted.current })
	ted := control.TED{Routers: append([]netip.Addr{}, t.graph.Routers()...), Links: []control.TELink{}, Ignored: t.learnt.Unusable}
	if t.graph != nil {
		ted.Ignored += t.graph.Ignored
	}
	for _, k := range t.graph.Links() {
		link := control.TELink{
			From: k.From, To: k.To, Local: k.Local, Remote: k.Remote, Source: k.Source.String(),
			Metric: k.Metric, AdminGroups: config.Groups(k.Groups).Bits(), SRLGs: k.SRLGs, Reservable: uint64(k.Reservable),
		}
		for p, r := range k.Unreserved {
			link.Unreserved[p] = uint64(r)
		}
		ted.Links = append(ted.Links, link)
	}
	return ted, err
}

// Plans works on a copy, away from the loop.
func (a api) Plans(ctx context.Context, name string) ([]control.Plan, error) {
	s, err := ask(ctx, a.d, func() rsvp.Survey { return a.d.engine.Survey() })
	if err != nil {
		return nil, err
	}
	if name != "" {
		if s.Tunnels = slices.DeleteFunc(s.Tunnels, func(t rsvp.Tunnel) bool { return t.Name != name }); len(s.Tunnels) == 0 {
			return nil, fmt.Errorf("no LSP that starts at this router is named %q", name)
		}
	}
	return plans(ctx, s)
}

// Described is a router that need not be running.
type Described struct {
	*config.Config
	// Addrs holds the IPv4 address of each interface.
	Addrs map[string]netip.Prefix
	// Speed stands for that of every link.
	Speed units.Rate
}

// PlanNetwork returns the plans of every router, as if each had advertised its
// interfaces in BGP-LS and nothing were reserved. A head does not allow for the
// LSPs of the others.
func PlanNetwork(ctx context.Context, routers []Described) ([]control.Plan, error) {
	var ports []te.Port
	var flows []linkstate.Flow
	for _, r := range routers {
		flows = append(flows, ownFlows(r.Config)...)
		for _, c := range r.Interfaces {
			if ifc, addr := (iface{cfg: c, speed: r.Speed}), r.Addrs[c.Name]; ifc.core() && addr.IsValid() {
				own := ifc.port(addr, [te.Priorities]units.Rate{})
				ports = append(ports, own.port(r.RouterID))
			}
		}
	}
	all, graph := []control.Plan{}, te.Build(ports)
	for _, r := range routers {
		s := rsvp.Survey{Graph: graph, Flows: flowsByName(flows), Head: r.RouterID}
		for i := range r.LSPs {
			s.Tunnels = append(s.Tunnels, tunnel(&r.LSPs[i], fib.TunnelID(i+1)))
		}
		some, err := plans(ctx, s)
		if err != nil {
			return nil, err
		}
		all = append(all, some...)
	}
	return all, nil
}

func plans(ctx context.Context, s rsvp.Survey) ([]control.Plan, error) {
	all := []control.Plan{}
	for plan := range s.Plans {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		all = append(all, control.Plan{Name: plan.Name, From: s.Head, Paths: showPaths(plan)})
	}
	return all, nil
}

func showPaths(plan *rsvp.Plan) (all []control.PlannedPath) {
	add := func(role string, leaves ...rsvp.PlannedLeaf) {
		for _, lf := range leaves {
			p := showPath(role, lf.Path)
			p.To, p.Kind, p.Reason = lf.To, string(lf.Kind), text.Printable(lf.Reason)
			all = append(all, p)
		}
	}
	lacks := func(role, why string) {
		if why != "" {
			add(role, rsvp.PlannedLeaf{To: plan.Leaves[0].To, Kind: rsvp.PathNone, Reason: why})
		}
	}
	if add(control.PrimaryPath, plan.Leaves...); plan.Encoder.IsValid() {
		all[0].Encoder, all[1].Role = plan.Encoder, control.SidePath
	}
	for _, b := range plan.Backups {
		all = append(all, showPath(control.BackupPath, b))
	}
	add(control.BypassPath, plan.Bypasses...)
	lacks(control.BackupPath, plan.NoBackup)
	lacks(control.SidePath, plan.NoCoding)
	return all
}

func showPath(role string, path te.Path) control.PlannedPath {
	p := control.PlannedPath{Role: role, Kind: string(rsvp.PathComputed), Routers: path.Routers(), Metric: path.Metric()}
	for _, k := range path {
		p.To, p.Hops = k.To, append(p.Hops, k.Hop())
	}
	return p
}
