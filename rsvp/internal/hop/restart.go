package hop

// Graceful restart between two neighbours (RFC 3473 section 9).

import (
	"cmp"
	"time"

	"lsrd/rsvp/internal/timer"
	"lsrd/rsvp/internal/wire"
)

// restartTracker follows a neighbour that can restart gracefully.
type restartTracker struct {
	// RestartCap is from its last Hello, if offered.
	wire.RestartCap
	offered bool
	greeted bool
	// recovery runs while it recovers, and labels go in the Paths meanwhile.
	recovery timer.Timer
	labels   map[*Advert]wire.RecoveryLabel
}

// Preserved says that this router's forwarding has outlived its last run.
func (l *Layer) Preserved() { l.preserved = true }

// restartCap returns what this router's Hellos say of restarts (section 9.2).
func (l *Layer) restartCap() []wire.Object {
	if l.settings.RestartTime <= 0 {
		return nil
	}
	c := wire.RestartCap{Restart: l.settings.RestartTime}
	if l.preserved {
		c.Recovery = l.settings.RecoveryTime
	}
	return []wire.Object{c}
}

// greet has a Hello precede all else that a restarted router says to a neighbour,
// which would otherwise answer as if nothing had been forgotten.
func (n *neighbor) greet() {
	if n.layer.preserved && !n.restart.greeted && n.peer.Link != "" {
		n.request(n.hello.theirs)
	}
}

// heardRestartCap records what a Hello says of restarts.
func (n *neighbor) heardRestartCap(m *wire.Message, instance uint32) {
	if n.layer.settings.RestartTime <= 0 || instance == n.hello.former {
		return
	}
	r := &n.restart
	if r.RestartCap, r.offered = wire.Find[wire.RestartCap](m); r.Recovery == 0 && r.recovery.Running() {
		n.endRecovery() // its epoch came first, and it has kept nothing after all
		n.resendAll()
	}
}

// grace returns how many more Hellos it may miss, for its restart time (section 9.3).
func (n *neighbor) grace() int {
	hello := n.layer.settings.Hello
	if !n.restart.offered || hello <= 0 {
		return 0
	}
	return int((n.restart.Restart + hello - 1) / hello)
}

// awaited reports whether it is silent and may be restarting.
func (n *neighbor) awaited() bool {
	return n.restart.offered && n.hello.state == helloUp && n.hello.missed > helloMisses
}

// resume ends a silence. After a long one all state is refreshed (section 9.4).
func (n *neighbor) resume() {
	if n.awaited() {
		n.resendAll()
	}
	n.hello.missed = 0
}

// excused reports whether its state lives on without refreshes. That starts with
// the first Hello that it misses, since a lifetime may be shorter than four.
func (n *neighbor) excused() bool {
	return n.restart.recovery.Running() || n.restart.offered && n.hello.state == helloUp && n.hello.missed > 1
}

// beginRecovery follows a restart, and reports whether the neighbour has kept its
// forwarding (section 9.5.3). If no Hello has told yet, it is taken to have.
func (n *neighbor) beginRecovery(told bool) bool {
	r := &n.restart
	if !r.offered || told && r.Recovery == 0 || n.hello.state == helloDown || n.refs == 0 {
		return false
	}
	r.labels, r.recovery.Fire = map[*Advert]wire.RecoveryLabel{}, n.endRecovery
	n.layer.timers.Reset(&r.recovery, cmp.Or(r.Recovery, n.layer.settings.RecoveryTime, time.Second))
	clear(n.receipts) // so that a Path which overtook the news is asked for again
	return true
}

func (n *neighbor) endRecovery() {
	n.layer.timers.Stop(&n.restart.recovery)
	n.restart.labels = nil
	n.notify(NeighborRecovered)
}

// Recovering reports whether p is between NeighborRecovering and NeighborRecovered.
func (l *Layer) Recovering(p Peer) bool {
	n := l.neighbors[p]
	return n != nil && n.restart.recovery.Running()
}

// Remind adds a RECOVERY_LABEL to the Path a, for as long as its neighbour recovers.
func (l *Layer) Remind(a *Advert, label wire.RecoveryLabel) {
	if a.Active() && a.to.restart.labels != nil {
		a.to.restart.labels[a] = label
	}
}
