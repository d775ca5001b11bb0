package controlplane

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	gobgp "github.com/osrg/gobgp/v3/api"
	"go.uber.org/zap"

	"lsrd/config"
	"lsrd/controlplane/internal/bgp"
	"lsrd/controlplane/internal/linkstate"
	"lsrd/internal/te"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

// The traffic-engineering database is built on a goroutine of its own, from the
// configuration, this router's interfaces and BGP-LS. The loop is handed graphs.

const (
	// A change in unreserved bandwidth is advertised at the next tendInterval if it
	// is a floodShare'th of the link, and otherwise after floodInterval.
	floodShare    = 20
	floodInterval = 10 * time.Second

	// After each build the builder rests for restFactor times as long as it took,
	// and at least minRest, so that churn costs a bounded share of a processor.
	restFactor = 10
	minRest    = 20 * time.Millisecond
)

// database is the daemon's side of the traffic-engineering database.
type database struct {
	sources atomic.Pointer[sources]
	changed chan struct{}
	built   chan topology

	// These belong to the loop.
	current topology
	flooded time.Time
}

// sources is what a graph is built from. It does not change.
type sources struct {
	cfg   *config.Config
	own   []ownPort
	flows []linkstate.Flow
	// speaker is nil unless a neighbour has the link-state family.
	speaker *bgp.Speaker
}

// ownPort is an address of a core interface.
type ownPort struct {
	linkstate.Interface
	down bool
}

// topology is a graph, and what it was built from.
type topology struct {
	cfg    *config.Config
	learnt linkstate.Learnt
	// graph is nil if there is no source but this router.
	graph *te.Graph
}

func newDatabase(b *bgpState) *database {
	t := &database{changed: make(chan struct{}, 1), built: make(chan topology)}
	b.watch[config.LinkState] = func(*gobgp.Path) { notify(t.changed) }
	return t
}

func (t *database) run(ctx context.Context, log *zap.Logger) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-t.changed:
		}
		start, s := time.Now(), t.sources.Load()
		learnt, err := s.learn(ctx)
		if err != nil {
			log.Debug("reading the link-state table", zap.Error(err)) // its speaker has been stopped
			continue
		}
		built := s.build(learnt)
		rest := time.After(max(minRest, restFactor*time.Since(start)))
		select {
		case <-ctx.Done():
		case t.built <- built:
		}
		select {
		case <-ctx.Done():
		case <-rest:
		}
	}
}

func (s *sources) learn(ctx context.Context) (linkstate.Learnt, error) {
	if s.speaker == nil {
		return linkstate.Learnt{}, nil
	}
	paths, err := linkstate.Best(ctx, s.speaker)
	return linkstate.Decode(paths, s.cfg.RSVP.EnterpriseNumber), err
}

func (s *sources) build(learnt linkstate.Learnt) topology {
	built := topology{cfg: s.cfg, learnt: learnt}
	if s.speaker == nil && len(s.cfg.TE.Topology) == 0 {
		return built
	}
	ports := slices.Concat(learnt.Ports, staticPorts(s.cfg))
	for _, p := range s.own {
		ports = append(ports, p.port(s.cfg.RouterID))
	}
	built.graph = te.Build(ports)
	return built
}

func (p *ownPort) port(router netip.Addr) te.Port {
	return te.Port{Router: router, Addr: p.Addr.Addr(), Network: linkstate.Network(p.Addr), Source: te.Local, Down: p.down, Attributes: p.Attributes}
}

func staticPorts(cfg *config.Config) (ports []te.Port) {
	for i, link := range cfg.TE.Topology {
		a := te.Attributes{Metric: link.Metric, Groups: uint32(link.AdminGroups), SRLGs: link.SRLGs, Reservable: units.MaxFloatRate}
		if link.Bandwidth != nil {
			a.Reservable = *link.Bandwidth
		}
		a.Unreserved = te.Idle(a.Reservable)
		for _, end := range link.Ends {
			ports = append(ports, te.Port{Router: end.Router, Addr: end.Address, Network: strconv.Itoa(i), Source: te.Static, Attributes: a})
		}
	}
	return ports
}

func (d *daemon) setTopology(built topology) {
	if built.cfg != d.cfg.Config {
		return // a reload has overtaken it
	}
	if built.graph != nil && built.graph.Ignored > 0 && (d.ted.current.graph == nil || d.ted.current.graph.Ignored == 0) {
		d.log.Warn("the traffic-engineering database is full: some links are left out", zap.Int("ignored", built.graph.Ignored))
	}
	d.ted.current = built
	d.engine.SetTopology(time.Now(), built.graph)
	d.engine.SetFlows(time.Now(), flowsByName(built.learnt.Flows))
}

// syncPorts tells the database, and BGP-LS, of changes to this router.
func (d *daemon) syncPorts() {
	t, old := d.ted, d.ted.sources.Load()
	s := &sources{cfg: d.cfg.Config, own: d.ownPorts(), flows: ownFlows(d.cfg.Config)}
	if s.cfg.BGP.Speaks(config.LinkState) {
		s.speaker = d.bgp.speaker
	}
	reloaded := old == nil || old.cfg != s.cfg
	if !reloaded && slices.Equal(old.flows, s.flows) && !worthFlooding(old.own, s.own, time.Since(t.flooded)) {
		return
	}
	t.sources.Store(s)
	t.flooded = time.Now()
	notify(t.changed)
	if reloaded { // before the LSPs are configured, which would otherwise go hop by hop
		d.setTopology(s.build(t.current.learnt))
	}
	if d.bgp.speaker != nil {
		d.bgp.speaker.Originate(config.LinkState, s.advertisement())
	}
}

// worthFlooding reports whether ports differ enough from those last advertised.
func worthFlooding(old, ports []ownPort, age time.Duration) bool {
	return !slices.EqualFunc(old, ports, func(a, b ownPort) bool {
		for p, was := range a.Unreserved {
			now := b.Unreserved[p]
			if age < floodInterval && max(was, now)-min(was, now) < b.Reservable/floodShare && min(was, now) > 0 {
				a.Unreserved[p] = now
			}
		}
		return reflect.DeepEqual(a, b)
	})
}

func (d *daemon) ownPorts() (ports []ownPort) {
	reserved := map[string]rsvp.LinkStatus{}
	for _, k := range d.engine.Links() {
		reserved[k.Name] = k
	}
	for _, name := range slices.Sorted(maps.Keys(d.interfaces)) {
		ifc := d.interfaces[name]
		if !ifc.attached() || !ifc.core() {
			continue
		}
		for _, addr := range ifc.link.Addrs {
			if addr.Addr().Is4() && !addr.IsSingleIP() {
				p := ifc.port(addr, reserved[name].Reserved)
				p.down = !ifc.link.Up() || d.deserted(name, addr)
				ports = append(ports, p)
				break // a second address would look like a second link
			}
		}
	}
	return ports
}

func (i *iface) port(addr netip.Prefix, reserved [te.Priorities]units.Rate) ownPort {
	a := te.Attributes{Metric: max(1, i.cfg.TEMetric), Groups: uint32(i.cfg.AdminGroups), SRLGs: i.cfg.SRLGs, Reservable: i.reservable()}
	a.Unreserved = te.Unreserved(a.Reservable, reserved)
	return ownPort{Interface: linkstate.Interface{Addr: addr, Speed: cmp.Or(i.cfg.Shape, i.speed, a.Reservable), Attributes: a}}
}

// deserted reports whether BFD has lost every neighbour that the database knows
// on a subnet.
func (d *daemon) deserted(name string, own netip.Prefix) bool {
	var lost []netip.Addr
	for nh, state := range d.bfd.told {
		if state.Failed && nh.Interface == name {
			lost = append(lost, nh.Addr)
		}
	}
	remains := func(p te.Port) bool {
		return own.Contains(p.Addr) && p.Addr != own.Addr() && !slices.Contains(lost, p.Addr)
	}
	return lost != nil && !slices.ContainsFunc(d.ted.current.learnt.Ports, remains) && !slices.ContainsFunc(staticPorts(d.cfg.Config), remains)
}

func (s *sources) advertisement() []bgp.Path {
	if s.speaker == nil {
		return nil
	}
	self := linkstate.Router{ID: s.cfg.RouterID, AS: s.cfg.BGP.AS, Enterprise: s.cfg.RSVP.EnterpriseNumber, Flows: s.flows}
	for _, p := range s.own {
		if !p.down {
			self.Interfaces = append(self.Interfaces, p.Interface)
		}
	}
	return linkstate.ForSpeaker(self.Paths())
}
