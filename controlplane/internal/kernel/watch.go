// Package kernel is the control plane's side of Linux: it follows links,
// routes and neighbours over netlink, and makes the few changes that label
// switching needs, each of which it can undo.
package kernel

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
)

const (
	// eventQueue bounds the events that wait for the control plane. Past it
	// they wait in the socket, and past socketBuffer the table is read afresh.
	eventQueue   = 1024
	socketBuffer = 4 << 20
	// retryDelay spaces out attempts after netlink has failed.
	retryDelay = 100 * time.Millisecond
)

// Event is news from the kernel: Links, *RouteTable or Neighbors, each of
// which replaces all that was known, or one RouteChange or NeighborChange.
type Event interface{ event() }

func (Links) event()          {}
func (*RouteTable) event()    {}
func (RouteChange) event()    {}
func (Neighbors) event()      {}
func (NeighborChange) event() {}

// Watcher follows the kernel. Links, routes and neighbours have a goroutine
// each, so that reading a large routing table never delays news of a link.
type Watcher struct {
	// OnLinkChange, if set before Run, is called as soon as a link has changed,
	// before the links are read again.
	OnLinkChange func()

	events chan Event
	reread chan struct{}
}

// NewWatcher returns a watcher that is ready to Run.
func NewWatcher() *Watcher {
	return &Watcher{events: make(chan Event, eventQueue), reread: make(chan struct{}, 1)}
}

// Events delivers each whole table first, and then its changes.
func (w *Watcher) Events() <-chan Event { return w.events }

// RereadRoutes asks for a new RouteTable.
func (w *Watcher) RereadRoutes() {
	select {
	case w.reread <- struct{}{}:
	default:
	}
}

// Run watches until ctx ends. A subscription that fails, as one does when its
// socket overflows, is reported and started over.
func (w *Watcher) Run(ctx context.Context, report func(error)) {
	var wg sync.WaitGroup
	for what, watch := range map[string]func(context.Context) error{
		"links": w.watchLinks, "routes": w.watchRoutes, "neighbours": w.watchNeighbors,
	} {
		wg.Go(func() {
			for ctx.Err() == nil {
				attempt, cancel := context.WithCancel(ctx)
				err := watch(attempt)
				cancel()
				if err != nil && ctx.Err() == nil {
					report(fmt.Errorf("watching %s: %w", what, err))
					pause(ctx, retryDelay)
				}
			}
		})
	}
	wg.Wait()
}

var errLost = errors.New("netlink dropped notifications")

// subscribe opens a netlink subscription that ends with ctx.
func subscribe[T any](ctx context.Context, open func(chan<- T, <-chan struct{}) error) (<-chan T, error) {
	updates := make(chan T, eventQueue)
	if err := open(updates, ctx.Done()); err != nil {
		return nil, err
	}
	// The library's goroutine ends only if its last send is received.
	context.AfterFunc(ctx, func() {
		for open := true; open; {
			_, open = <-updates
		}
	})
	return updates, nil
}

func (w *Watcher) send(ctx context.Context, e Event) {
	select {
	case w.events <- e:
	case <-ctx.Done():
	}
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// dump repeats a netlink dump that a concurrent change made inconsistent.
func dump[T any](read func() (T, error)) (v T, err error) {
	for range 10 {
		if v, err = read(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return v, err
}

// toAddr returns the zero Addr for a missing ip.
func toAddr(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

func toPrefix(n *net.IPNet) netip.Prefix {
	ones, bits := n.Mask.Size()
	addr := toAddr(n.IP)
	if bits == 128 {
		addr = netip.AddrFrom16(addr.As16())
	}
	return netip.PrefixFrom(addr, ones)
}

func toIPNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
