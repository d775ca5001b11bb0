package rsvp

import (
	"cmp"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/ledger"
	"lsrd/rsvp/internal/wire"
)

// link is a Link with its reservations.
type link struct {
	Link
	books ledger.Ledger[*branch]
	// neighbors counts those with state. While there are any, a link that is
	// gone is remembered.
	neighbors int
	gone      bool
}

func (k *link) usable() bool { return k.Up && !k.gone && len(k.Addrs) > 0 }

// allows applies the tests of RFC 3209 section 4.7.4.
func (k *link) allows(a wire.Affinities) bool {
	return k.Groups&a.ExcludeAny == 0 &&
		(a.IncludeAny == 0 || k.Groups&a.IncludeAny != 0) &&
		k.Groups&a.IncludeAll == a.IncludeAll
}

// link returns the link of that name, or nil.
func (e *Engine) link(name string) *link {
	for _, k := range e.links {
		if k.Name == name && !k.gone {
			return k
		}
	}
	return nil
}

// attached returns the link whose subnet holds addr, or nil. One that is up wins.
func (e *Engine) attached(addr netip.Addr) (found *link) {
	for _, k := range e.links {
		if !k.gone && slices.ContainsFunc(k.Addrs, func(p netip.Prefix) bool { return p.Contains(addr) }) {
			if found = k; k.Up {
				break
			}
		}
	}
	return found
}

// SetLinks replaces the links on which RSVP runs.
func (e *Engine) SetLinks(now time.Time, links []Link) {
	e.Advance(now)
	e.links = slices.DeleteFunc(e.links, func(k *link) bool { return k.gone && k.neighbors == 0 })
	changed := false
	for _, k := range e.links {
		if !k.gone && !slices.ContainsFunc(links, func(l Link) bool { return l.Name == k.Name }) {
			k.gone, changed = true, true
		}
	}
	hopLinks := make([]hop.Link, len(links))
	for i, l := range links {
		l.MTU, l.Addrs, l.Keys = cmp.Or(l.MTU, hop.DefaultMTU), slices.Clone(l.Addrs), slices.Clone(l.Keys)
		hopLinks[i] = hop.Link{Name: l.Name, Addrs: l.Addrs, Up: l.Up, MTU: l.MTU, Keys: l.Keys}
		changed = e.setLink(l) || changed
	}
	if changed {
		e.hop.SetLinks(hopLinks)
		e.routes.reset()
		e.reviewAll()
		e.updateUrgent()
	}
}

func (e *Engine) setLink(l Link) (changed bool) {
	i := slices.IndexFunc(e.links, func(k *link) bool { return k.Name == l.Name })
	if i < 0 {
		i, e.links = len(e.links), append(e.links, &link{gone: true})
	}
	k := e.links[i]
	if !k.gone && reflect.DeepEqual(k.Link, l) {
		return false
	}
	k.Link, k.gone = l, false
	e.preempted(k.books.Resize(l.Bandwidth))
	return true
}

// Links gives the reservations on each link.
func (e *Engine) Links() []LinkStatus {
	var links []LinkStatus
	for _, k := range e.links {
		if !k.gone {
			links = append(links, LinkStatus{Name: k.Name, Reserved: k.books.Reserved()})
		}
	}
	return links
}
