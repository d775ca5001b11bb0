package controlplane

import (
	"errors"
	"fmt"
	"net/netip"

	gobgp "github.com/osrg/gobgp/v3/api"

	"lsrd/config"
	"lsrd/controlplane/internal/bgp"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

// bgpState is the daemon's side of BGP.
type bgpState struct {
	// speaker is nil while the configuration has no bgp section.
	speaker *bgp.Speaker
	// watch is given to each speaker. Add to it before the first configuration.
	watch map[config.Family]func(*gobgp.Path)

	routes *bgp.Routes
	// work says that advanceBGP has something to do.
	work     chan struct{}
	retrying bool
	// label is that of the advertised prefixes, or 0.
	label mpls.Label
}

func newBGPState() *bgpState {
	b := &bgpState{watch: make(map[config.Family]func(*gobgp.Path)), work: make(chan struct{}, 1)}
	b.routes = bgp.NewRoutes(b.watch, b.work)
	return b
}

// loadNeighbors reads the neighbours' password files.
func loadNeighbors(cfg *config.BGP) (all []bgp.Neighbor, err error) {
	if cfg == nil {
		return nil, nil
	}
	for _, c := range cfg.Neighbors {
		n := bgp.Neighbor{BGPNeighbor: c}
		if c.ReflectorClient {
			n.ClusterID = cfg.ClusterID
		}
		if c.PasswordFile != "" {
			if n.Password, err = config.LoadPassword(c.PasswordFile); err != nil {
				return nil, err
			}
		}
		all = append(all, n)
	}
	return all, nil
}

// startBGP is the part of configuring BGP that can fail. It returns a way to
// undo it.
func (d *daemon) startBGP(cfg *config.Config) (undo func(), err error) {
	undo = func() {}
	switch b := cfg.BGP; {
	case b == nil:
	case d.bgp.speaker == nil:
		undo = d.bgp.stop
		d.bgp.speaker, err = bgp.Start(bgp.Options{
			RouterID: cfg.RouterID, AS: b.AS, Listen: b.Listen, GRPCSocket: b.GRPCSocket, Watch: d.bgp.watch, Log: d.log,
		})
	case fixedOf(b) != fixedOf(d.cfg.BGP):
		err = errors.New("bgp.as, bgp.listen and bgp.grpc-socket cannot change while BGP runs: restart lsrd, or reload without bgp first")
	}
	return undo, err
}

// bgpFixed is what a speaker is started with.
type bgpFixed struct {
	as     uint32
	listen netip.AddrPort
	socket string
}

func fixedOf(b *config.BGP) bgpFixed { return bgpFixed{b.AS, b.Listen, b.GRPCSocket} }

func (d *daemon) configureBGP() {
	var peers []netip.Addr
	for _, n := range d.cfg.neighbors {
		peers = append(peers, n.Address)
	}
	d.table.steering.pin(peers)
	if d.cfg.BGP == nil {
		d.bgp.stop()
	} else {
		d.bgp.speaker.SetNeighbors(d.cfg.neighbors)
	}
	d.advertise()
}

func (b *bgpState) stop() {
	if b.speaker != nil {
		b.speaker.Close()
		b.speaker = nil
		b.routes.WithdrawAll()
	}
}

// bgpBatch bounds the routes that are written before the loop looks up again.
const bgpBatch = 128

// advanceBGP does one batch of the work on routes.
func (d *daemon) advanceBGP() {
	l := d.table.learned
	for _, r := range d.bgp.routes.Take(bgpBatch) {
		l.set(r)
	}
	l.refill(bgpBatch)
	if d.bgp.retrying = d.bgp.retrying && l.retry(bgpBatch); d.bgp.retrying {
		notify(d.bgp.work)
	}
}

// tendBGP tries again what found no room.
func (d *daemon) tendBGP() {
	if d.bgp.retrying = len(d.table.learned.refused) > 0; d.bgp.retrying {
		notify(d.bgp.work)
	}
	if d.wantsLabel() && d.bgp.label == 0 {
		d.advertise()
	}
}

func (d *daemon) wantsLabel() bool { return d.cfg.BGP != nil && len(d.cfg.BGP.Advertise) > 0 }

// advertise gives all prefixes one label, which says only to pop and route. It
// forwards before a neighbour hears of it.
func (d *daemon) advertise() {
	b := d.bgp
	var err error
	switch wanted := d.wantsLabel(); {
	case wanted && b.label == 0:
		b.label, err = d.bindLabel()
	case !wanted && b.label != 0:
		err = d.table.apply(fib.Change{Key: fib.ILM(b.label)})
		d.engine.ReturnLabel(b.label)
		b.label = 0
	}
	if err != nil {
		d.journal.warn(fmt.Errorf("the label of bgp.advertise: %w", err))
	}
	if b.speaker != nil {
		b.speaker.Advertise(d.cfg.BGP.Advertise, b.label)
	}
}

func (d *daemon) bindLabel() (mpls.Label, error) {
	label, ok := d.engine.LendLabel()
	if !ok {
		return 0, errors.New("no label is free: widen the range under labels")
	}
	if err := d.table.apply(fib.Change{Key: fib.ILM(label), Entry: &fib.Entry{Local: true}}); err != nil {
		d.engine.ReturnLabel(label)
		return 0, err
	}
	return label, nil
}
