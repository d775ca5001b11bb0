package bgp

import (
	"context"
	"errors"
	"net/netip"

	api "github.com/osrg/gobgp/v3/api"

	"lsrd/config"
)

// externalSet names the neighbours in other autonomous systems.
const externalSet = "lsrd-external"

// installExportPolicy keeps learnt prefixes from external neighbours. gobgp
// would make this router their next hop and leave the label as it was, which
// means something else here (RFC 8277 section 3.2.2).
func (s *Speaker) installExportPolicy(ctx context.Context) error {
	policy := &api.Policy{Name: "lsrd-no-transit", Statements: []*api.Statement{{
		Name:       "lsrd-own",
		Conditions: &api.Conditions{RouteType: api.Conditions_ROUTE_TYPE_LOCAL},
		Actions:    &api.Actions{RouteAction: api.RouteAction_ACCEPT},
	}, {
		Name: "lsrd-learnt",
		Conditions: &api.Conditions{
			NeighborSet: &api.MatchSet{Name: externalSet},
			AfiSafiIn:   []*api.Family{families[config.IPv4Unicast], families[config.IPv6Unicast], families[config.IPv4Labeled], families[config.IPv6Labeled]},
		},
		Actions: &api.Actions{RouteAction: api.RouteAction_REJECT},
	}, {
		Name:       "lsrd-link-state", // whose next hop would be gobgp's loopback address
		Conditions: &api.Conditions{NeighborSet: &api.MatchSet{Name: externalSet}},
		Actions:    &api.Actions{RouteAction: api.RouteAction_ACCEPT, Nexthop: &api.NexthopAction{Address: s.opts.RouterID.String()}},
	}}}
	return errors.Join(
		s.server.AddDefinedSet(ctx, &api.AddDefinedSetRequest{DefinedSet: neighborSet(netip.IPv4Unspecified())}), // an empty set matches everyone
		s.server.AddPolicy(ctx, &api.AddPolicyRequest{Policy: policy}),
		s.server.AddPolicyAssignment(ctx, &api.AddPolicyAssignmentRequest{Assignment: &api.PolicyAssignment{
			Name: "global", Direction: api.PolicyDirection_EXPORT, Policies: []*api.Policy{policy}, DefaultAction: api.RouteAction_ACCEPT,
		}}))
}

func neighborSet(addr netip.Addr) *api.DefinedSet {
	return &api.DefinedSet{DefinedType: api.DefinedType_NEIGHBOR, Name: externalSet, List: []string{netip.PrefixFrom(addr, addr.BitLen()).String()}}
}

// setExternal puts a neighbour in externalSet, or takes it out. The set is
// edited, as the policy would not see one that replaced it.
func (s *Speaker) setExternal(ctx context.Context, r *relay, present bool) error {
	switch {
	case r.AS == s.opts.AS:
		return nil
	case present:
		return s.server.AddDefinedSet(ctx, &api.AddDefinedSetRequest{DefinedSet: neighborSet(r.alias)})
	default:
		return s.server.DeleteDefinedSet(ctx, &api.DeleteDefinedSetRequest{DefinedSet: neighborSet(r.alias)})
	}
}
