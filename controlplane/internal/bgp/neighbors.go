package bgp

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	api "github.com/osrg/gobgp/v3/api"

	"lsrd/config"
	"lsrd/internal/control"
)

// Neighbor is a peer, with what its configuration only refers to.
type Neighbor struct {
	config.BGPNeighbor
	Password  config.Secret
	ClusterID netip.Addr // of a route reflector's client
}

// peer returns the neighbour as gobgp knows it.
func (n *Neighbor) peer(alias netip.Addr) *api.Peer {
	hold := uint64(n.HoldTime / time.Second)
	p := &api.Peer{
		Conf:      &api.PeerConf{NeighborAddress: alias.String(), Description: n.Address.String(), PeerAsn: n.AS},
		Transport: &api.Transport{PassiveMode: true},
		Timers:    &api.Timers{Config: &api.TimersConfig{HoldTime: hold, KeepaliveInterval: hold / 3}},
	}
	if n.ReflectorClient {
		p.RouteReflector = &api.RouteReflector{RouteReflectorClient: true, RouteReflectorClusterId: n.ClusterID.String()}
	}
	for _, f := range n.Families {
		p.AfiSafis = append(p.AfiSafis, &api.AfiSafi{
			Config:       &api.AfiSafiConfig{Family: families[f], Enabled: true},
			PrefixLimits: &api.PrefixLimit{Family: families[f], MaxPrefixes: n.MaxPrefixes},
		})
	}
	return p
}

// setNeighbors starts afresh with each neighbour that has changed, and with each
// that was shut out for sending too many prefixes.
func (s *Speaker) setNeighbors(ctx context.Context, all []Neighbor) {
	wanted := make(map[netip.Addr]Neighbor, len(all))
	for _, n := range all {
		wanted[n.Address] = n
	}
	states, err := s.Neighbors(ctx)
	s.complain("listing neighbours", err)
	for _, state := range states {
		r := s.relayTo(state.Address) // one added through gRPC has none
		if r != nil && (state.State == stateOverLimit || !reflect.DeepEqual(r.Neighbor, wanted[r.Address])) {
			s.complain("removing neighbour "+r.Address.String(), s.remove(ctx, r))
		}
	}
	for _, n := range all {
		if s.relayTo(n.Address) == nil {
			s.complain("adding neighbour "+n.Address.String(), s.add(ctx, n))
		}
	}
}

func (s *Speaker) add(ctx context.Context, n Neighbor) error {
	if n.Password != nil {
		if err := s.admit(n.Address, n.Password); err != nil {
			return err
		}
	}
	running, stop := context.WithCancel(ctx)
	r := &relay{
		Neighbor: n, alias: s.back.newAlias(s.byAlias), ttl: maxTTL, back: s.back, log: s.log, stop: stop,
		active: make(chan struct{}, 1), offered: make(chan *net.TCPConn, 1),
	}
	if n.AS != s.opts.AS {
		r.ttl = max(1, n.Multihop)
	}
	s.log.follow(r.alias, n.Address)
	s.mu.Lock()
	s.byAddress[n.Address], s.byAlias[r.alias] = r, r
	s.mu.Unlock()
	s.running.Go(func() { r.run(running) })

	err := s.setExternal(ctx, r, true)
	if err == nil {
		err = s.server.AddPeer(ctx, &api.AddPeerRequest{Peer: n.peer(r.alias)})
	}
	if err != nil {
		return errors.Join(err, s.remove(ctx, r))
	}
	return nil
}

func (s *Speaker) remove(ctx context.Context, r *relay) error {
	r.stop()
	err := errors.Join(s.server.DeletePeer(ctx, &api.DeletePeerRequest{Address: r.alias.String()}), s.setExternal(ctx, r, false))
	s.mu.Lock()
	delete(s.byAddress, r.Address)
	delete(s.byAlias, r.alias)
	s.mu.Unlock()
	s.log.forget(r.alias)
	if r.Password != nil {
		err = errors.Join(err, s.admit(r.Address, nil))
	}
	return err
}

// relayTo returns nil if addr is no neighbour's.
func (s *Speaker) relayTo(addr netip.Addr) *relay {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byAddress[addr]
}

// relayOf returns the relay of a neighbour that gobgp names, or nil.
func (s *Speaker) relayOf(alias string) *relay {
	addr, _ := netip.ParseAddr(alias)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byAlias[addr]
}

const stateOverLimit = "over-limit"

// Neighbors describes the sessions, by address. It waits for gobgp.
func (s *Speaker) Neighbors(ctx context.Context) ([]control.BGPNeighbor, error) {
	all := []control.BGPNeighbor{}
	err := s.server.ListPeer(ctx, &api.ListPeerRequest{}, func(p *api.Peer) {
		state, timers := p.GetState(), p.GetTimers().GetState()
		n := control.BGPNeighbor{
			AS: p.GetConf().GetPeerAsn(), State: strings.ToLower(state.GetSessionState().String()),
			MD5: p.GetConf().GetAuthPassword() != "", ReflectorClient: p.GetRouteReflector().GetRouteReflectorClient(),
			Received: state.GetMessages().GetReceived().GetTotal(), Sent: state.GetMessages().GetSent().GetTotal(),
		}
		n.Address, _ = netip.ParseAddr(p.GetConf().GetNeighborAddress())
		if r := s.relayOf(p.GetConf().GetNeighborAddress()); r != nil {
			n.Address, n.MD5 = r.Address, r.Password != nil
			n.Flaps, n.LastError = r.history()
		} else if aliases.Contains(n.Address) {
			return // removed since gobgp listed it
		}
		if state.GetAdminState() == api.PeerState_PFX_CT {
			// gobgp may blame the read that its own closing of the connection ended.
			n.State, n.LastError = stateOverLimit, "it sent more than the maximum number of prefixes"
		} else if n.State == control.Established {
			n.Since, n.HoldTime = timers.GetUptime().AsTime(), timers.GetNegotiatedHoldTime()
			n.RouterID, _ = netip.ParseAddr(state.GetRouterId())
		}
		for _, f := range p.GetAfiSafis() {
			n.Families = append(n.Families, control.BGPFamily{
				Name: string(familyOf(f.GetConfig().GetFamily())), Received: f.GetState().GetReceived(), Accepted: f.GetState().GetAccepted(),
			})
		}
		all = append(all, n)
	})
	slices.SortFunc(all, func(a, b control.BGPNeighbor) int { return a.Address.Compare(b.Address) })
	return all, cmp.Or(err, ctx.Err())
}
