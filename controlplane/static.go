package controlplane

import (
	"fmt"
	"net/netip"
	"reflect"

	"lsrd/config"
	"lsrd/internal/fib"
)

// statics holds the static LSPs. They are grouped by their via, so that a change of
// routes costs a lookup for each group, and work only for the LSPs that it moves.
type statics struct {
	byKey  map[fib.Key]*static
	groups map[staticVia]*staticGroup
}

type static struct {
	key       fib.Key
	cfg       config.StaticLSP
	installed *fib.Entry
}

// staticVia is zero for the labels that end here.
type staticVia struct {
	addr  netip.Addr
	iface string
}

// staticExit is where the routes lead a staticVia. It is zero for nowhere.
type staticExit struct {
	hop  fib.NextHop
	core bool
}

type staticGroup struct {
	members []*static
	// placed says that every member has the entry that goes with exit.
	placed bool
	exit   staticExit
}

func newStatics() statics {
	return statics{byKey: map[fib.Key]*static{}, groups: map[staticVia]*staticGroup{}}
}

func (all statics) has(key fib.Key) bool { return all.byKey[key] != nil }

// carry adds an LSP, and takes out of old the one whose entry it replaces.
func (all statics) carry(old statics, key fib.Key, cfg config.StaticLSP) {
	s, via := &static{key: key, cfg: cfg}, staticVia{cfg.Via, cfg.Interface}
	if before := old.byKey[key]; before != nil {
		s.installed = before.installed
		delete(old.byKey, key)
	}
	if all.groups[via] == nil {
		all.groups[via] = new(staticGroup)
	}
	all.byKey[key], all.groups[via].members = s, append(all.groups[via].members, s)
}

// place gives every LSP the exit that resolve now gives it. One that apply
// refuses is tried again at the next call.
func (all statics) place(resolve func(staticVia) staticExit, apply func(fib.Change) bool) {
	for via, g := range all.groups {
		exit := resolve(via)
		if g.placed && exit == g.exit {
			continue
		}
		g.placed, g.exit = true, exit
		for _, s := range g.members {
			if entry := s.entry(exit); reflect.DeepEqual(entry, s.installed) || apply(fib.Change{Key: s.key, Entry: entry}) {
				s.installed = entry
			} else {
				g.placed = false
			}
		}
	}
}

// entry returns nil for prefixes that have no way out, which leaves them to the
// kernel. A label keeps its entry, whose packets are counted as dropped.
func (s *static) entry(exit staticExit) *fib.Entry {
	c := &s.cfg
	if !c.Via.IsValid() {
		return &fib.Entry{Local: true, TTL: c.TTL}
	}
	if exit == (staticExit{}) || !exit.core && len(c.OutLabels) > 0 {
		if c.InLabel == 0 {
			return nil
		}
		exit.hop = fib.NextHop{Addr: c.Via}
	}
	return &fib.Entry{Out: []fib.NHLFE{{Labels: c.OutLabels, Via: exit.hop}}, TTL: c.TTL}
}

func (d *daemon) placeStatics() {
	d.statics.place(d.resolveStatic, func(c fib.Change) bool {
		err := d.table.apply(c)
		if err != nil {
			d.journal.warn(fmt.Errorf("static LSP, %v: %w", c.Key, err))
		}
		return err == nil
	})
}

func (d *daemon) resolveStatic(via staticVia) staticExit {
	if !via.addr.IsValid() {
		return staticExit{}
	}
	hop, ok := d.nextHop(via.addr, via.iface)
	if ifc := d.interfaces[hop.Interface]; ok && ifc != nil {
		return staticExit{hop, ifc.core()}
	}
	return staticExit{}
}
