// Package rsvp signals LSPs with RSVP-TE (RFC 2205, 3209 and 4875).
//
// An Engine has no socket, clock or goroutine: packets, configuration and the
// time go in, and packets, forwarding entries and events come out.
//
// An input only records a fact in an LSP's state (state.go): a neighbour said
// this, that link is down. Then recompute derives all else from the state, and
// does nothing if nothing follows:
//
//	propagate  where each leaf goes next; Path and PathTear  downstream.go
//	reserve    the bandwidth held on each branch             reserve.go
//	forward    the label and the forwarding entry            forward.go
//	answer     Resv, ResvTear and PathErr                    upstream.go
//
// A point-to-point LSP is a tree with one leaf, and the head is a router whose
// Path came from itself (tunnel.go). Refresh, retransmission, Hello and INTEGRITY
// are the business of package hop.
package rsvp

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/hop"
	"lsrd/rsvp/internal/labels"
	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

// Engine is one router's signalling. It is not safe for concurrent use.
type Engine struct {
	settings Settings
	origin   time.Time
	timers   *timer.Queue
	rng      *rand.Rand
	hop      *hop.Layer
	labels   *labels.Space
	routes   routeCache

	links     []*link
	remote    *link
	neighbors map[hop.Peer]*neighbor
	liveness  map[hop.Peer]Liveness

	lsps     []*lsp
	sessions map[sessionKey]*lsp // the newest of each; the rest follow lsp.sibling
	byLabel  map[mpls.Label]*lsp

	head       headEnd
	returns    returns
	paths      computedPaths
	extensions []extension
	frr        *fastReroute
	corouted   *corouted
	sequenced  sequencedLSPs
	held       heldTears
	coding     *codedLSPs
	gossip     gossip
	budget     streamBudget
	merger     *merger
	work       schedule
	recovery   recovery

	// passing holds the objects to pass on from the tear that is being handled.
	passing  []wire.Object
	scratch  []byte
	out      Output
	counters [counterCount]uint64
	// nextComplaint is when a message that is rejected may be logged again.
	nextComplaint instant
	stopped       bool
}

// New returns an engine with no links and no tunnels. The same seed and inputs
// give the same output; a daemon must seed each run differently.
func New(now time.Time, s Settings, routes Routes, seed uint64) *Engine {
	e := &Engine{
		settings:  Settings{RouterID: s.RouterID},
		origin:    now,
		timers:    timer.NewQueue(now),
		rng:       rand.New(rand.NewPCG(seed, 0)),
		routes:    newRouteCache(routes),
		remote:    newRemoteLink(s.RouterID),
		neighbors: map[hop.Peer]*neighbor{},
		liveness:  map[hop.Peer]Liveness{},
		sessions:  map[sessionKey]*lsp{},
		returns:   newReturns(),
		byLabel:   map[mpls.Label]*lsp{},
	}
	e.head.tunnels = map[string]*tunnel{}
	e.head.drained.Fire = e.dismantleDrained
	e.work.tick.Fire = e.pump
	e.work.wake.Fire = e.wakeWaiting
	e.labels = labels.New(e.timers, e.resourcesFreed)
	e.hop = hop.New(e.timers, e.rng, hopSettings(s), hop.Hooks{
		Deliver:   e.deliver,
		Throttled: e.throttled,
		IsNote:    e.gossip.isNote,
		Note:      e.gossip.receiveNote,
		Neighbor:  e.neighborChanged,
		Egress:    func(a netip.Addr) string { return e.routes.via.get(a).Interface },
	})
	e.sequenced, e.budget.held = sequencedLSPs{e: e, lsps: map[*lsp]sequencing{}}, map[*lsp]int{}
	e.paths.init(e)
	e.coding, e.gossip = newCodedLSPs(e), gossip{e: e, table: map[*lsp]*gossipRow{}}
	e.extensions = newExtensions(e)
	e.Configure(now, s)
	return e
}

func hopSettings(s Settings) hop.Settings {
	return hop.Settings{
		RouterID:         s.RouterID,
		Refresh:          s.Refresh,
		RefreshReduction: s.RefreshReduction,
		Hello:            s.Hello,
		MeasureDelay:     s.Extensions,
		MaxMessageRate:   s.MaxMessageRate,
		RestartTime:      s.RestartTime,
		RecoveryTime:     s.RecoveryTime,
	}
}

// Configure applies new settings, but for RouterID, which cannot change. LSPs
// keep the labels that they have, and a lower limit evicts none.
func (e *Engine) Configure(now time.Time, s Settings) {
	e.Advance(now)
	old := e.settings
	s.RouterID = old.RouterID
	if s.Refresh <= 0 {
		s.Refresh = hop.DefaultRefresh
	}
	e.settings = s
	e.hop.Configure(hopSettings(s))
	e.labels.Configure(s.Labels, s.Static, e.rng.Uint32())
	e.resourcesFreed()
	e.feedStarved()
	e.backupPathsChanged(now)
	if s.Reoptimize != old.Reoptimize {
		e.paths.configure()
	}
	if s.mergeMode() != old.mergeMode() {
		e.merger.modeChanged()
	}
	e.gossip.replan()
	if s.TTL != old.TTL || s.Extensions != old.Extensions || s.Enterprise != old.Enterprise || s.CodingBuffer != old.CodingBuffer {
		e.reviewAll()
	}
}

// Receive takes an RSVP packet from the network.
func (e *Engine) Receive(now time.Time, p Packet) {
	e.Advance(now)
	e.hop.Receive(p)
}

// Advance moves the engine's time to now and does what has come due. Every
// other input does that first.
func (e *Engine) Advance(now time.Time) { e.timers.Advance(now) }

// Deadline returns when Advance must next be called, if ever. Ask after Drain.
func (e *Engine) Deadline() (time.Time, bool) { return e.timers.Next() }

// Drain returns what the inputs since the last call have led to.
func (e *Engine) Drain() Output {
	e.pump()
	out := e.out
	e.out = Output{}
	out.Packets = e.hop.Flush()
	e.tunnelPackets(out.Packets)
	return out
}

// Shutdown tears every LSP down in both directions, and accepts no more.
func (e *Engine) Shutdown(now time.Time) {
	e.SetTunnels(now, nil)
	e.stopped = true
	for len(e.lsps) > 0 {
		l := e.lsps[len(e.lsps)-1]
		l.blocked = e.fault(wire.NoRoute, "the router is shutting down")
		e.updateWhole(l)
		e.dismantle(l)
		e.update(l)
	}
}

// Flushing reports whether tears or errors have yet to leave or to be
// acknowledged. After Shutdown, the host keeps the engine running until not.
func (e *Engine) Flushing() bool { return e.hop.Backlogged() || len(e.held.tears) > 0 }

// LendLabel takes a label for another protocol, which shares the label space.
func (e *Engine) LendLabel() (mpls.Label, bool) { return e.labels.Allocate() }

// ReturnLabel undoes LendLabel.
func (e *Engine) ReturnLabel(l mpls.Label) { e.labels.Free(l) }

// LabelInUse reports whether a signalled LSP has label l.
func (e *Engine) LabelInUse(l mpls.Label) bool { return e.labels.InUse(l) }

// instant is a time in a third of the room: the time since Engine.origin.
type instant = time.Duration

func (e *Engine) now() instant { return e.timers.Now().Sub(e.origin) }

// isLocal reports whether addr is one of this router's.
func (e *Engine) isLocal(addr netip.Addr) bool {
	return addr == e.settings.RouterID || e.routes.local.get(addr)
}
