package hop

import (
	"net/netip"
	"slices"
	"time"

	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

const (
	// maxNeighbors bounds the neighbour table.
	maxNeighbors = 4096
	// linger is how long a neighbour is remembered once it shares no state and is
	// silent. With the last one goes the layer's last timer.
	linger = time.Minute

	noEpoch = uint32(wire.MaxEpoch) + 1
)

// neighbor is all that is known of one Peer.
type neighbor struct {
	layer *Layer
	peer  Peer
	// heardOn is the link of its last authentic message.
	heardOn string
	// refs counts its adverts and the handles that hold its state.
	refs      int
	inUse     bool          // Receive is working on its message
	active    time.Duration // when it was last heard or used
	idleTimer timer.Timer

	heard   bool // it has sent an authentic message
	capable bool // the last one had the refresh reduction flag
	refuses bool // it has answered MESSAGE_ID with an error

	// Toward it.
	adverts      [stages]list
	sent         map[uint32]*Advert // by Message_Identifier
	backlog      int                // adverts that are sent only once
	awake        bool
	paceTimer    timer.Timer
	refreshed    time.Duration // when the last batch left
	refreshTimer timer.Timer

	// From it.
	receipts    map[messageID]*receipt
	order       ordering
	epoch       uint32
	formerEpoch uint32
	epochKnown  bool
	acks        []wire.Object
	ackTimer    timer.Timer

	limits  limits
	hello   helloTracker
	restart restartTracker
	delay   delayMeter
	auth    authState

	received, transmitted, discarded uint64
	lastError                        string
}

func unicast(addr netip.Addr) bool {
	return addr.Is4() && (addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast() || addr.IsLoopback())
}

// neighbor returns the entry for p, new if the table has fewer than limit, or nil.
func (l *Layer) neighbor(p Peer, limit int) *neighbor {
	if n := l.neighbors[p]; n != nil || len(l.neighbors) >= limit {
		return n
	}
	n := &neighbor{
		layer:       l,
		peer:        p,
		active:      l.now(),
		limits:      newLimits(l.settings.MaxMessageRate),
		epoch:       noEpoch,
		formerEpoch: noEpoch,
		sent:        map[uint32]*Advert{},
		receipts:    map[messageID]*receipt{},
	}
	n.idleTimer.Fire = n.checkIdle
	n.paceTimer.Fire = n.pump
	n.refreshTimer.Fire = n.refresh
	n.ackTimer.Fire = n.sendAcks
	n.order.timer.Fire = n.ageOrder
	n.hello.timer.Fire = n.helloTick
	n.hello.state = helloOff
	n.newInstance()
	l.neighbors[p] = n
	l.ordered = append(l.ordered, n)
	l.timers.Reset(&n.idleTimer, linger)
	return n
}

// makeRoom drops an entry that shares no state from a full table, so that
// strangers cannot keep this router from signalling.
func (l *Layer) makeRoom() {
	if len(l.neighbors) < maxNeighbors {
		return
	}
	if i := slices.IndexFunc(l.ordered, func(n *neighbor) bool { return n.refs == 0 && !n.inUse }); i >= 0 {
		l.ordered[i].drop()
	}
}

func (n *neighbor) retain() {
	if n.refs++; n.refs == 1 {
		n.layer.timers.Stop(&n.idleTimer)
		n.startHello()
	}
}

func (n *neighbor) release() {
	if n.refs--; n.refs == 0 {
		n.active = n.layer.now()
		n.layer.timers.Reset(&n.idleTimer, linger)
		n.stopHello()
		// A map never gives back its memory.
		n.sent, n.receipts = map[uint32]*Advert{}, map[messageID]*receipt{}
	}
}

func (n *neighbor) checkIdle() {
	if left := n.active + linger - n.layer.now(); left > 0 {
		n.layer.timers.Reset(&n.idleTimer, left)
		return
	}
	n.drop()
}

// drop removes a neighbour that shares no state.
func (n *neighbor) drop() {
	l := n.layer
	for _, t := range []*timer.Timer{&n.idleTimer, &n.paceTimer, &n.ackTimer, &n.order.timer, &n.restart.recovery} {
		l.timers.Stop(t)
	}
	delete(l.neighbors, n.peer)
	l.ordered = slices.DeleteFunc(l.ordered, func(o *neighbor) bool { return o == n })
}

// reliable reports whether both ends speak RFC 2961.
func (n *neighbor) reliable() bool {
	return n.layer.settings.RefreshReduction && n.capable && !n.refuses
}

// link returns the link whose keys and MTU apply toward p, or nil.
func (l *Layer) link(p Peer) *Link {
	if p.Link != "" {
		return l.links[p.Link]
	}
	if l.hooks.Egress != nil {
		if link := l.links[l.hooks.Egress(p.Addr)]; link != nil {
			return link
		}
	}
	if n := l.neighbors[p]; n != nil {
		return l.links[n.heardOn]
	}
	return nil
}

func (n *neighbor) notify(c Change) {
	if hook := n.layer.hooks.Neighbor; hook != nil && n.refs > 0 {
		hook(n.peer, c)
	}
}

// restarted handles a new epoch or Hello instance.
func (n *neighbor) restarted(byHello bool) {
	n.layer.counters.events[neighborRestarted]++
	n.refuses = false
	if n.hello.state != helloDown { // else when it is up again
		n.resendAll()
	}
	n.notify(NeighborRestarted)
	if n.beginRecovery(byHello) {
		n.notify(NeighborRecovering)
	}
}

func (n *neighbor) status() NeighborStatus {
	keys, now := n.layer.link(n.peer).keys(), n.layer.timers.Now()
	s := NeighborStatus{
		Addr:             n.peer.Addr,
		Interface:        n.peer.Link,
		Hello:            string(n.hello.state),
		RefreshReduction: n.reliable(),
		Integrity:        len(keys) > 0,
		Received:         n.received,
		Sent:             n.transmitted,
		Discarded:        n.discarded,
		LastError:        n.lastError,
		Delay:            n.delay.Delay,
	}
	if key := keys.signing(now); key != nil && passed(key.SendUntil, now) {
		s.LastError = key.String() + " has expired, and stays in use because no other is valid"
	}
	if n.auth.trouble != "" {
		s.LastError = n.auth.trouble
	}
	return s
}
