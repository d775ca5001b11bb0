package controlplane

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"lsrd/config"
	"lsrd/controlplane/internal/autobw"
	"lsrd/internal/fib"
)

// derived is what the router adds to the LSPs of its file: the mesh to BGP's
// next hops, and the sizes that auto-bandwidth has chosen.
type derived struct {
	// declared are the LSPs of the file. d.cfg.LSPs are those in force.
	declared []config.LSP
	// mesh holds the tails of the mesh, and when each last had a route.
	mesh map[netip.Addr]time.Time
	// meshFull counts the next hops that bgp.mesh.max-lsps leaves out.
	meshFull int
	sizers   map[string]*autobw.Sizer // by the LSP's name
	resizes  uint64
}

// deriveLSPs puts the LSPs in force into d.cfg.
func (d *daemon) deriveLSPs() {
	v := &d.derived
	lsps := slices.Clone(v.declared)
	if m := d.meshConfig(); m == nil {
		v.mesh, v.meshFull = nil, 0
	} else {
		served := tunnelsTo(v.declared, d.cfg.StaticLSPs, nil)
		for _, tail := range slices.SortedFunc(maps.Keys(v.mesh), netip.Addr.Compare) {
			if served[tail] != nil || len(lsps)-len(v.declared) == m.MaxLSPs {
				delete(v.mesh, tail)
			} else {
				lsps = append(lsps, m.Toward(tail))
			}
		}
	}

	old := v.sizers
	v.sizers = make(map[string]*autobw.Sizer)
	for i := range lsps {
		if l := &lsps[i]; l.AutoBandwidth != nil {
			s := old[l.Name]
			if s == nil {
				s = autobw.New(*l.AutoBandwidth, l.Bandwidth)
			}
			s.Configure(*l.AutoBandwidth)
			v.sizers[l.Name], l.Bandwidth = s, s.Bandwidth()
		}
	}
	d.cfg.LSPs = lsps
}

func (d *daemon) meshConfig() *config.Mesh {
	if d.cfg.BGP == nil {
		return nil
	}
	return d.cfg.BGP.Mesh
}

// tunnelsTo lists the tunnels that can take BGP's routes to each next hop, in the
// order of the file: the LSPs that end there, and then a static one that has
// exactly that address among its prefixes.
func tunnelsTo(lsps []config.LSP, statics []config.StaticLSP, ids map[tunnelName]fib.TunnelID) map[netip.Addr][]fib.TunnelID {
	to := make(map[netip.Addr][]fib.TunnelID)
	for i := range lsps {
		if l := &lsps[i]; !l.P2MP() {
			to[l.To] = append(to[l.To], ids[tunnelName{lsp: l.Name}])
		}
	}
	for _, s := range statics {
		for _, p := range s.Prefixes {
			if p.IsSingleIP() {
				to[p.Addr()] = append(to[p.Addr()], ids[tunnelName{static: s.Prefixes[0]}])
			}
		}
	}
	return to
}

// tendLSPs runs once in a tend interval, which bounds the work that a neighbour
// can cause by changing its next hops.
func (d *daemon) tendLSPs(now time.Time) {
	if meshed, resized := d.tendMesh(now), d.tendSizes(now); meshed || resized {
		d.deriveLSPs()
		d.configureLSPs(d.cfg.Config)
	}
}

func (d *daemon) tendMesh(now time.Time) (changed bool) {
	m, v, l := d.meshConfig(), &d.derived, d.table.learned
	if m == nil {
		return false
	}
	if v.mesh == nil {
		v.mesh = make(map[netip.Addr]time.Time)
	}
	for tail, wanted := range v.mesh {
		if l.hops[tail] != nil {
			v.mesh[tail] = now
		} else if now.Sub(wanted) > m.Linger {
			delete(v.mesh, tail)
			changed = true
		}
	}
	wasFull := v.meshFull > 0
	v.meshFull = 0
	for tail := range l.hops {
		switch {
		case l.tunnelsTo[tail] != nil, !tail.Is4(), !tail.IsGlobalUnicast(), d.routes.IsLocal(tail):
		case len(v.mesh) >= m.MaxLSPs:
			v.meshFull++
		default:
			v.mesh[tail], changed = now, true
		}
	}
	if v.meshFull > 0 && !wasFull {
		d.journal.warn(fmt.Errorf("the mesh has no room for %d BGP next hops: raise bgp.mesh.max-lsps", v.meshFull))
	}
	return changed
}

// tendSizes finds that an LSP which is down carries nothing, so one that has
// outgrown every path shrinks until it fits.
func (d *daemon) tendSizes(now time.Time) (changed bool) {
	for name, s := range d.derived.sizers {
		if !s.Due(now) {
			continue
		}
		e, _ := d.plane.Entry(fib.FTN(d.tunnels.ids[tunnelName{lsp: name}]))
		if from := s.Bandwidth(); s.Read(now, e.Bytes) {
			d.journal.write(zap.InfoLevel, fmt.Sprintf("auto-bandwidth: resizing from %v to %v", from, s.Bandwidth()), zap.String("of", name))
			d.derived.resizes++
			changed = true
		}
	}
	return changed
}
