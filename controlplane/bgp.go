package controlplane

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	gobgp "github.com/osrg/gobgp/v3/api"

	"lsrd/config"
	"lsrd/controlplane/internal/bgp"
	"lsrd/internal/control"
	"lsrd/internal/mpls"
)

// bgpState is the daemon's side of BGP.
type bgpState struct {
	// speaker is nil while the configuration has no bgp section.
	speaker *bgp.Speaker
	// watch is given to each speaker. Add to it before the first configuration.
	watch map[config.Family]func(*gobgp.Path)
}

func newBGPState() *bgpState {
	return &bgpState{watch: make(map[config.Family]func(*gobgp.Path))}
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
	if d.cfg.BGP == nil {
		d.bgp.stop()
		return
	}
	d.bgp.speaker.SetNeighbors(d.cfg.neighbors)
	d.bgp.speaker.Advertise(d.cfg.BGP.Advertise, mpls.ImplicitNull)
}

func (b *bgpState) stop() {
	if b.speaker != nil {
		b.speaker.Close()
		b.speaker = nil
	}
}

var errNoBGP = errors.New("BGP is off: add a bgp section to the configuration")

func (a api) BGP(ctx context.Context) (control.BGP, error) {
	d := a.d
	var speaker *bgp.Speaker
	b, err := ask(ctx, d, func() (b control.BGP) {
		if speaker = d.bgp.speaker; speaker != nil {
			b.AS = d.cfg.BGP.AS
		}
		return b
	})
	if err != nil {
		return b, err
	}
	if speaker == nil {
		return b, errNoBGP
	}
	if b.Neighbors, err = speaker.Neighbors(ctx); err != nil {
		return b, fmt.Errorf("listing BGP neighbours: %w", err)
	}
	return b, nil
}
