package controlplane

import (
	"fmt"
	"reflect"

	"lsrd/config"
	"lsrd/internal/fib"
)

// statics holds the static LSPs, each with the entry that it last installed.
type statics map[fib.Key]*static

type static struct {
	cfg       config.StaticLSP
	installed *fib.Entry
}

// placeStatics gives every static LSP the next hop that the routes now give it.
func (d *daemon) placeStatics() {
	for key, s := range d.statics {
		entry := d.staticEntry(&s.cfg)
		if reflect.DeepEqual(entry, s.installed) {
			continue
		}
		if err := d.table.apply(fib.Change{Key: key, Entry: entry}); err != nil {
			d.journal.warn(fmt.Errorf("static LSP, %v: %w", key, err))
			continue
		}
		s.installed = entry
	}
}

// staticEntry returns nil for prefixes that have no way out, which leaves them
// to the kernel. A label keeps its entry, whose packets are counted as dropped.
func (d *daemon) staticEntry(s *config.StaticLSP) *fib.Entry {
	if !s.Via.IsValid() {
		return &fib.Entry{Local: true, TTL: s.TTL}
	}
	via, ok := d.nextHop(s.Via, s.Interface)
	ifc := d.interfaces[via.Interface]
	if !ok || ifc == nil || !ifc.core() && len(s.OutLabels) > 0 {
		if s.InLabel == 0 {
			return nil
		}
		via = fib.NextHop{Addr: s.Via}
	}
	return &fib.Entry{Out: []fib.NHLFE{{Labels: s.OutLabels, Via: via}}, TTL: s.TTL}
}
