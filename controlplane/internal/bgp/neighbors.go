package bgp

import (
	"cmp"
	"context"
	"errors"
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

// connectRetry is in seconds; gobgp waits for between one and two of it. RFC
// 4271's 120 would keep a router that started before its IGP out for minutes.
const connectRetry = 2

func (n *Neighbor) peer() *api.Peer {
	hold := uint64(n.HoldTime / time.Second)
	p := &api.Peer{
		Conf:         &api.PeerConf{NeighborAddress: n.Address.String(), PeerAsn: n.AS, AuthPassword: string(n.Password)},
		Transport:    &api.Transport{RemotePort: uint32(n.Port)},
		Timers:       &api.Timers{Config: &api.TimersConfig{ConnectRetry: connectRetry, HoldTime: hold, KeepaliveInterval: hold / 3}},
		EbgpMultihop: &api.EbgpMultihop{Enabled: n.Multihop > 0, MultihopTtl: uint32(n.Multihop)},
	}
	if n.LocalAddress.IsValid() {
		p.Transport.LocalAddress = n.LocalAddress.String()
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
		n, ours := s.neighbors[state.Address] // one added through gRPC is not
		if ours && (state.State == stateOverLimit || !reflect.DeepEqual(n, wanted[n.Address])) {
			s.complain("removing neighbour "+n.Address.String(), s.remove(ctx, n))
		}
	}
	for _, n := range all {
		if _, there := s.neighbors[n.Address]; there {
			continue
		}
		s.complain("adding neighbour "+n.Address.String(), s.add(ctx, n))
	}
}

func (s *Speaker) add(ctx context.Context, n Neighbor) error {
	s.remember(n.Address, true)
	if err := s.setExternal(ctx, n, true); err != nil {
		return err
	}
	if err := s.server.AddPeer(ctx, &api.AddPeerRequest{Peer: n.peer()}); err != nil {
		return err
	}
	s.neighbors[n.Address] = n
	// gobgp only logs this, and would accept connections without the password.
	if strings.HasPrefix(s.log.lastError(n.Address), "failed to set md5") {
		return errors.Join(errors.New("the listening socket takes no password: the kernel needs CONFIG_TCP_MD5SIG"), s.remove(ctx, n))
	}
	return nil
}

func (s *Speaker) remove(ctx context.Context, n Neighbor) (err error) {
	delete(s.neighbors, n.Address)
	s.remember(n.Address, false)
	if n.Password != nil {
		// DeletePeer leaves the key on the listening socket; an update takes it off.
		bare := n.peer()
		bare.Conf.AuthPassword, bare.Conf.AdminDown = "", true
		_, err = s.server.UpdatePeer(ctx, &api.UpdatePeerRequest{Peer: bare})
	}
	return errors.Join(err, s.server.DeletePeer(ctx, &api.DeletePeerRequest{Address: n.Address.String()}), s.setExternal(ctx, n, false))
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
		n.LastError, n.Flaps = s.log.lastError(n.Address), s.flaps(n.Address)
		if state.GetAdminState() == api.PeerState_PFX_CT {
			n.State = stateOverLimit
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
