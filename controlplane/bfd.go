package controlplane

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"lsrd/controlplane/internal/kernel"
	"lsrd/controlplane/internal/liveness"
	"lsrd/internal/control"
	"lsrd/internal/fib"
	"lsrd/protect/bfd"
	"lsrd/rsvp"
)

// sessionLinger is how long a BFD session that has not failed outlasts the last
// LSP that was shared with its neighbour.
const sessionLinger = time.Minute

// bfdSessions chooses the BFD sessions and passes their verdicts on: to the data
// plane at once, on a goroutine of its own, and to the loop afterwards.
type bfdSessions struct {
	// monitor is nil until there is a session. Only the loop sets it.
	monitor *liveness.Monitor
	stop    context.CancelFunc
	relay   sync.WaitGroup
	// news is ready when the loop should call syncBFD.
	news chan struct{}

	running []liveness.Session
	// lastUsed is when each RSVP neighbour last had an LSP or a failed session.
	lastUsed map[fib.NextHop]time.Time
	told     map[fib.NextHop]rsvp.Liveness // to the engine
	trouble  string                        // as last logged

	mu     sync.Mutex
	failed map[fib.NextHop]bool // in the data plane
}

func newBFDSessions() *bfdSessions {
	return &bfdSessions{
		news: make(chan struct{}, 1), lastUsed: map[fib.NextHop]time.Time{}, failed: map[fib.NextHop]bool{},
	}
}

func nextHopOf(p liveness.Peer) fib.NextHop { return fib.NextHop{Interface: p.Interface, Addr: p.Addr} }

// startBFD starts the monitor, and the goroutine that acts on its verdicts.
func (d *daemon) startBFD() error {
	monitor, err := liveness.New(d.log)
	if err != nil {
		return err
	}
	b := d.bfd
	ctx, stop := context.WithCancel(context.Background())
	b.monitor, b.stop = monitor, stop
	b.relay.Go(func() {
		for {
			select {
			case <-monitor.Changed():
			case <-ctx.Done():
				return
			}
			for _, c := range monitor.Changes() {
				nh := nextHopOf(c.Peer)
				d.plane.SetNeighborFailed(nh, !c.Usable)
				b.mu.Lock()
				if b.failed[nh] = true; c.Usable {
					delete(b.failed, nh)
				}
				b.mu.Unlock()
			}
			notify(b.news)
		}
	})
	return nil
}

func (b *bfdSessions) close() error {
	if b.monitor == nil {
		return nil
	}
	b.stop()
	b.relay.Wait()
	return b.monitor.Close()
}

func (b *bfdSessions) status() []liveness.Status {
	if b.monitor == nil {
		return nil
	}
	return b.monitor.Status()
}

// syncBFD brings the sessions in line with the configuration and the neighbours,
// and the engine in line with the sessions.
func (d *daemon) syncBFD() {
	b := d.bfd
	wanted, err := d.wantedSessions()
	if setErr := d.setSessions(wanted); setErr != nil {
		err = setErr
	}
	if trouble := fmt.Sprint(err); trouble != b.trouble {
		if b.trouble = trouble; err != nil {
			d.journal.warn(err)
		}
	}

	states := map[fib.NextHop]rsvp.Liveness{}
	all := b.status()
	b.mu.Lock()
	for _, s := range all {
		nh := nextHopOf(s.Peer)
		state := rsvp.Liveness{Failed: b.failed[nh], Detection: b.told[nh].Detection}
		if s.State == bfd.Up && s.RemoteState == bfd.Up {
			state.Detection = s.DetectionTime
		}
		states[nh] = state
	}
	b.mu.Unlock()
	for nh := range b.told {
		if _, running := states[nh]; !running {
			d.engine.SetLiveness(time.Now(), nh, rsvp.Liveness{})
		}
	}
	for nh, state := range states {
		d.engine.SetLiveness(time.Now(), nh, state)
	}
	b.told = states
	d.syncPorts()
}

func (d *daemon) setSessions(wanted []liveness.Session) error {
	b := d.bfd
	if slices.Equal(wanted, b.running) {
		return nil
	}
	if b.monitor == nil {
		if err := d.startBFD(); err != nil {
			return err
		}
	}
	if err := b.monitor.Set(wanted); err != nil {
		return err
	}
	b.running = wanted
	return nil
}

// wantedSessions lists the sessions to run, and says why one cannot, if so. The
// session to a neighbour that has failed stays, or its repair would go unseen.
func (d *daemon) wantedSessions() (wanted []liveness.Session, err error) {
	b, now := d.bfd, time.Now()
	for nh := range d.engine.Peers {
		b.lastUsed[nh] = now
	}
	neighbors := map[string][]netip.Addr{}
	for nh, used := range b.lastUsed {
		if b.told[nh].Failed {
			b.lastUsed[nh] = now
		} else if now.Sub(used) > sessionLinger {
			delete(b.lastUsed, nh)
			continue
		}
		neighbors[nh.Interface] = append(neighbors[nh.Interface], nh.Addr)
	}
	for _, cfg := range d.cfg.Interfaces {
		link, peers := d.interfaces[cfg.Name].link, neighbors[cfg.Name]
		if cfg.BFD == nil || link.Index == 0 {
			continue
		}
		if slices.SortFunc(peers, netip.Addr.Compare); cfg.BFD.Peer.IsValid() {
			peers = []netip.Addr{cfg.BFD.Peer}
		}
		for _, addr := range peers {
			local, ok := localAddr(link, addr)
			if !ok {
				err = fmt.Errorf("no BFD to %v: %s has no other address on its subnet", addr, cfg.Name)
				continue
			}
			wanted = append(wanted, liveness.Session{
				Peer: liveness.Peer{Interface: cfg.Name, Ifindex: link.Index, Addr: addr}, Local: local,
				Config: bfd.Config{Interval: cfg.BFD.Interval, Multiplier: cfg.BFD.Multiplier},
			})
		}
	}
	if len(wanted) > liveness.MaxSessions {
		byMerit(wanted, b.status())
		refused := wanted[liveness.MaxSessions].Peer
		return wanted[:liveness.MaxSessions], fmt.Errorf("no BFD to %v: the limit is %d sessions", refused, liveness.MaxSessions)
	}
	return wanted, err
}

// byMerit puts first the sessions that have worked, and has the interfaces take
// turns with the rest. Any address that sends RSVP is a neighbour, so otherwise a
// flood on one link could take every session.
func byMerit(wanted []liveness.Session, running []liveness.Status) {
	proven := map[liveness.Peer]bool{}
	for _, s := range running {
		proven[s.Peer] = s.State == bfd.Up || s.Failed
	}
	turn, turns := map[liveness.Peer]int{}, map[string]int{}
	for _, s := range wanted {
		if !proven[s.Peer] {
			turns[s.Interface]++
			turn[s.Peer] = turns[s.Interface]
		}
	}
	slices.SortStableFunc(wanted, func(a, b liveness.Session) int { return turn[a.Peer] - turn[b.Peer] })
}

// localAddr returns the link's address on the subnet of peer.
func localAddr(link kernel.Link, peer netip.Addr) (netip.Addr, bool) {
	for _, p := range link.Addrs {
		if p.Contains(peer) {
			return p.Addr(), p.Addr() != peer
		}
	}
	return netip.Addr{}, false
}

// detection returns how long a failure on the interface may go unnoticed, until a
// BFD session has agreed on its timing.
func (i *iface) detection() time.Duration {
	if b := i.cfg.BFD; b != nil {
		return b.Interval * time.Duration(b.Multiplier)
	}
	return idlePoll
}

func (a api) BFD(ctx context.Context) ([]control.BFDSession, error) {
	return ask(ctx, a.d, func() []control.BFDSession {
		all := []control.BFDSession{}
		for _, s := range a.d.bfd.status() {
			all = append(all, control.BFDSession{
				NextHop: showNextHop(nextHopOf(s.Peer)), Local: s.Local, Since: s.Since,
				State: s.State.String(), RemoteState: s.RemoteState.String(), Diagnostic: s.Diagnostic.String(),
				Failed: s.Failed, Flaps: s.Flaps,
				TxInterval: s.TxInterval.Microseconds(), RxInterval: s.RxInterval.Microseconds(),
				DetectionTime: s.DetectionTime.Microseconds(),
			})
		}
		return all
	})
}

// countDetection adds the counters of failure detection to c.
func (d *daemon) countDetection(c control.Counters) {
	c["carrier_losses"] = d.carriers.losses.Load()
	if d.bfd.monitor != nil {
		for name, n := range d.bfd.monitor.Counters() {
			c["bfd_"+name] = n
		}
	}
}
