package bgp

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	api "github.com/osrg/gobgp/v3/api"
	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"lsrd/config"
)

var families = map[config.Family]*api.Family{
	config.IPv4Unicast: {Afi: api.Family_AFI_IP, Safi: api.Family_SAFI_UNICAST},
	config.IPv6Unicast: {Afi: api.Family_AFI_IP6, Safi: api.Family_SAFI_UNICAST},
	config.IPv4Labeled: {Afi: api.Family_AFI_IP, Safi: api.Family_SAFI_MPLS_LABEL},
	config.IPv6Labeled: {Afi: api.Family_AFI_IP6, Safi: api.Family_SAFI_MPLS_LABEL},
	config.LinkState:   {Afi: api.Family_AFI_LS, Safi: api.Family_SAFI_LS},
}

// familyOf returns "" for a family that lsrd does not speak.
func familyOf(f *api.Family) config.Family {
	for name, known := range families {
		if known.GetAfi() == f.GetAfi() && known.GetSafi() == f.GetSafi() {
			return name
		}
	}
	return ""
}

// Encoder gives the wire form of an NLRI or of a path attribute, as the types
// of gobgp's packet/bgp do.
type Encoder interface {
	Serialize(...*wire.MarshallingOption) ([]byte, error)
}

// Encoded is an Encoder that is in wire form already.
type Encoded []byte

// Serialize implements Encoder.
func (e Encoded) Serialize(...*wire.MarshallingOption) ([]byte, error) { return e, nil }

// Path is a path to originate. It reaches gobgp in wire form, clear of the
// conversions of gobgp's API, which damage some link-state attributes.
type Path struct {
	NLRI Encoder
	// Attributes are those besides ORIGIN and the next hop, which is the router ID.
	Attributes []Encoder
}

func (s *Speaker) encode(f config.Family, p Path) (*api.Path, error) {
	nlri, err := p.NLRI.Serialize()
	if err != nil {
		return nil, err
	}
	out := &api.Path{Family: families[f], NlriBinary: nlri}
	// gobgp moves the next hop to MP_REACH_NLRI, and for IPv6 writes it in the
	// mapped form of RFC 4798 section 2.
	common := []Encoder{wire.NewPathAttributeOrigin(wire.BGP_ORIGIN_ATTR_TYPE_IGP), wire.NewPathAttributeNextHop(s.opts.RouterID.String())}
	for _, a := range append(common, p.Attributes...) {
		b, err := a.Serialize()
		if err != nil {
			return nil, err
		}
		out.PattrsBinary = append(out.PattrsBinary, b)
	}
	return out, nil
}

// originate withdraws first: two NLRIs that differ only in their labels are one
// route, and withdrawing the old would take the new with it.
func (s *Speaker) originate(ctx context.Context, f config.Family, all []Path) {
	old, now := s.originated[f], make(map[string]*api.Path, len(all))
	for _, p := range all {
		encoded, err := s.encode(f, p)
		if err != nil {
			s.complain(fmt.Sprintf("encoding %v", p.NLRI), err)
			continue
		}
		now[string(encoded.GetNlriBinary())] = encoded
	}
	s.originated[f] = now
	for key, p := range old {
		if now[key] == nil && ctx.Err() == nil {
			s.complain("withdrawing a path", s.server.DeletePath(ctx, &api.DeletePathRequest{Path: p}))
		}
	}
	for key, p := range now {
		if ctx.Err() != nil || slices.EqualFunc(old[key].GetPattrsBinary(), p.GetPattrsBinary(), bytes.Equal) {
			continue
		}
		if _, err := s.server.AddPath(ctx, &api.AddPathRequest{Path: p}); err != nil {
			s.complain("originating a path", err)
			delete(now, key)
		}
	}
}

// watchBatch bounds the paths that are held in API form at once.
const watchBatch = 256

func (s *Speaker) watch(ctx context.Context) error {
	best := &api.WatchEventRequest_Table{Filters: []*api.WatchEventRequest_Table_Filter{{Type: api.WatchEventRequest_Table_Filter_BEST}}}
	request := &api.WatchEventRequest{Table: best, Peer: new(api.WatchEventRequest_Peer), BatchSize: watchBatch}
	return s.server.WatchEvent(ctx, request, func(r *api.WatchEventResponse) {
		state := r.GetPeer().GetPeer().GetState()
		if relay := s.relayOf(state.GetNeighborAddress()); relay != nil {
			relay.follow(state.GetSessionState())
		}
		s.telling.Lock()
		defer s.telling.Unlock()
		for _, p := range r.GetTable().GetPaths() {
			if ctx.Err() != nil {
				return
			}
			if tell := s.opts.Watch[familyOf(p.GetFamily())]; tell != nil {
				tell(p)
			}
		}
	})
}

// Best returns the best paths of a family in wire form (NlriBinary and
// PattrsBinary), which loses nothing. It waits for gobgp.
func (s *Speaker) Best(ctx context.Context, f config.Family) ([]*api.Path, error) {
	var all []*api.Path
	err := s.server.ListPath(ctx, &api.ListPathRequest{Family: families[f], EnableOnlyBinary: true}, func(d *api.Destination) {
		if paths := d.GetPaths(); len(paths) > 0 {
			all = append(all, paths[0])
		}
	})
	return all, err
}
