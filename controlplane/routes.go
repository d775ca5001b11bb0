package controlplane

import (
	"net/netip"

	"lsrd/internal/fib"
)

// nextHop follows the kernel's routes toward dst, past any whose link is down:
// the kernel keeps those until a routing daemon withdraws them. If name is not
// empty, only routes out of that interface count.
func (d *daemon) nextHop(dst netip.Addr, name string) (fib.NextHop, bool) {
	hop, ok := d.routes.Lookup(dst, func(index int) bool {
		link := d.links.ByIndex[index]
		return link.Up() && (name == "" || name == link.Name)
	})
	if !ok {
		return fib.NextHop{}, false
	}
	if hop.Gateway.IsValid() {
		dst = hop.Gateway
	}
	return fib.NextHop{Interface: d.links.ByIndex[hop.Index].Name, Addr: dst}, true
}

// routeView implements rsvp.Routes.
type routeView struct{ d *daemon }

func (v routeView) Lookup(dst netip.Addr) (fib.NextHop, bool) {
	nh, ok := v.d.nextHop(dst, "")
	return nh, ok && nh.Addr.Is4()
}

func (v routeView) IsLocal(addr netip.Addr) bool { return v.d.routes.IsLocal(addr) }
