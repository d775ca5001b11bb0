package sim

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp"
)

// Router is a machine that may run an engine.
type Router struct {
	Name  string
	ID    netip.Addr
	Ports []*Port
	// Engine is nil while the router is stopped. Read from it freely, but give
	// it input through Do.
	Engine *rsvp.Engine
	// FIB is the forwarding table, as the engine's changes have left it.
	FIB map[fib.Key]fib.Entry

	net      *Network
	streams  *streams
	stale    map[fib.Key]bool // the entries of an earlier engine
	settings rsvp.Settings
	tunnels  []rsvp.Tunnel
	routes   map[netip.Addr]*Port
	alarm    time.Time // of the earliest wake-up on the agenda; zero if none
}

// AddRouter adds a router with the daemon's default settings, stopped. The nth
// has the nth address of 10.255.0.0/16 as its ID.
func (n *Network) AddRouter(name string) *Router {
	number := len(n.Routers) + 1
	r := &Router{Name: name, ID: netip.AddrFrom4([4]byte{10, 255, byte(number >> 8), byte(number)}), net: n}
	r.settings = rsvp.Settings{
		RouterID:         r.ID,
		Labels:           mpls.Range{Min: 1000, Max: mpls.MaxLabel},
		Refresh:          30 * time.Second,
		RefreshReduction: true,
		Hello:            time.Second,
		MaxMessageRate:   50_000,
	}
	n.Routers = append(n.Routers, r)
	return r
}

// Start starts every router that is stopped, with IP routing converged.
func (n *Network) Start() {
	n.route()
	for _, r := range n.Routers {
		if r.Engine == nil {
			r.Start()
		}
	}
}

// Start runs a new engine, which remembers nothing of an earlier one. After Kill
// it inherits the forwarding table.
func (r *Router) Start() {
	kept := r.FIB
	r.Engine = rsvp.New(r.net.now, r.settings, routes{r}, r.net.rng.Uint64())
	r.FIB, r.streams = map[fib.Key]fib.Entry{}, newStreams(r)
	r.do(func() {
		r.inherit(kept)
		r.setLinks()
		r.Engine.SetTunnels(r.net.now, r.tunnels)
	})
}

// Crash stops the engine without a word to its neighbours. The links and IP
// routing stay up, as they do when a daemon dies.
func (r *Router) Crash() { r.Engine, r.FIB, r.streams = nil, nil, nil }

// Shutdown stops the engine in good order.
func (r *Router) Shutdown() {
	r.do(func() { r.Engine.Shutdown(r.net.now) })
	r.Crash()
}

// Configure edits the router's settings, as a reload does.
func (r *Router) Configure(edit func(*rsvp.Settings)) {
	edit(&r.settings)
	r.do(func() { r.Engine.Configure(r.net.now, r.settings) })
}

// SetTunnels replaces the tunnels that start here. They outlive a restart.
func (r *Router) SetTunnels(tunnels ...rsvp.Tunnel) {
	r.tunnels = tunnels
	r.do(func() { r.Engine.SetTunnels(r.net.now, tunnels) })
}

// Do gives the engine some other input, if it runs, and acts on its output.
func (r *Router) Do(input func(e *rsvp.Engine, now time.Time)) {
	r.do(func() { input(r.Engine, r.net.now) })
}

func (r *Router) do(input func()) {
	if r.Engine == nil {
		return
	}
	input()
	out := r.Engine.Drain()
	for _, c := range out.Changes {
		delete(r.stale, c.Key)
		r.streams.run(nil, func(now time.Duration) { r.streams.Apply(c, now) })
		if c.Entry == nil {
			delete(r.FIB, c.Key)
		} else {
			r.FIB[c.Key] = *c.Entry
		}
	}
	r.sweep()
	for _, c := range out.Commands {
		r.streams.run(nil, func(now time.Duration) { r.streams.Command(c, now) })
	}
	for _, p := range out.Packets {
		if r.net.Tap == nil || r.net.Tap(r, p) {
			r.Transmit(p)
		}
	}
	if r.net.Observe != nil {
		r.net.Observe(r, out)
	}
	r.setAlarm()
}

func (r *Router) setAlarm() {
	at, ok := r.Engine.Deadline()
	if !ok || !r.alarm.IsZero() && !at.Before(r.alarm) {
		return
	}
	r.alarm = at
	r.net.After(max(0, at.Sub(r.net.now)), func() {
		if r.alarm.Equal(at) {
			r.alarm = time.Time{}
			r.do(func() { r.Engine.Advance(r.net.now) })
		}
	})
}

func (r *Router) setLinks() { r.Engine.SetLinks(r.net.now, r.Links()) }

// Links describes the ports as the engine is told of them.
func (r *Router) Links() []rsvp.Link {
	links := make([]rsvp.Link, len(r.Ports))
	for i, p := range r.Ports {
		s := p.Link.spec
		links[i] = rsvp.Link{
			Name: p.Name, Index: i + 1, Addrs: []netip.Prefix{netip.PrefixFrom(p.Addr, linkPrefixLen)},
			Up: !p.Link.down, MTU: s.MTU, Bandwidth: s.Bandwidth, Groups: s.Groups, Keys: s.Keys,
		}
	}
	return links
}

// Port returns the port of that name, or nil.
func (r *Router) Port(name string) *Port {
	if i := slices.IndexFunc(r.Ports, func(p *Port) bool { return p.Name == name }); i >= 0 {
		return r.Ports[i]
	}
	return nil
}

// Transmit sends an RSVP packet as if the engine had put it out, but past the Tap.
func (r *Router) Transmit(p rsvp.Packet) {
	if p.Interface == "" {
		r.forward(p.Data)
	} else if len(p.Labels) > 0 {
		r.sendLabelled(p)
	} else if port := r.Port(p.Interface); port != nil && port.Far.Addr == p.NextHop {
		port.transmit(p.Data)
	}
}

// The places in an IPv4 header that the simulator reads.
const (
	ipNoOptions = 0x45
	ipTTL       = 8
	ipChecksum  = 10
	ipDst       = 16
)

func destination(packet []byte) netip.Addr { return netip.AddrFrom4([4]byte(packet[ipDst:])) }

// receive hands the engine what is addressed to this router or has an IP option,
// which can only be Router Alert, and forwards the rest. With no engine it forwards
// Router Alert too, as the kernel does.
func (r *Router) receive(on *Port, data []byte) {
	if (data[0] == ipNoOptions || r.Engine == nil) && !r.owns(destination(data)) {
		if data[ipTTL] > 1 {
			r.forward(aged(data))
		}
		return
	}
	r.do(func() { r.Engine.Receive(r.net.now, rsvp.Packet{Interface: on.Name, Data: data}) })
}

// aged returns a copy of a packet with one hop counted (RFC 1141), by which its
// receiver knows that the sender is not its neighbour.
func aged(packet []byte) []byte {
	packet = slices.Clone(packet)
	packet[ipTTL]--
	sum := uint32(binary.BigEndian.Uint16(packet[ipChecksum:])) + 1<<8
	binary.BigEndian.PutUint16(packet[ipChecksum:], uint16(sum+sum>>16))
	return packet
}

func (r *Router) forward(data []byte) {
	if port := r.routes[destination(data)]; port != nil {
		port.transmit(data)
	}
}

func (r *Router) owns(addr netip.Addr) bool {
	return addr == r.ID || slices.ContainsFunc(r.Ports, func(p *Port) bool { return p.Addr == addr })
}
