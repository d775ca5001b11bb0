package bgp

import (
	"context"
	"crypto/rand"
	"fmt"
	"math"
	"net"
	"net/netip"

	api "github.com/osrg/gobgp/v3/api"
	"go.uber.org/zap"

	"lsrd/config"
)

// aliases holds the neighbours' aliases, and before them gobgp's own address.
var aliases = netip.MustParsePrefix("127.179.0.0/16")

// backDoor is where gobgp listens for the relays.
type backDoor struct {
	at netip.AddrPort
	// key signs the connections, so that no other program on this machine can pose
	// as a neighbour. It is nil if the kernel has no TCP MD5.
	key       config.Secret
	lastAlias netip.Addr
}

// newBackDoor finds a free port, which gobgp cannot do for itself.
func newBackDoor(log *zap.Logger) (*backDoor, error) {
	own := aliases.Addr().Next()
	l, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: own.AsSlice()})
	if err != nil {
		return nil, fmt.Errorf("BGP needs the loopback interface to be up: %w", err)
	}
	b := &backDoor{at: addrOf(l.Addr()), key: config.Secret(rand.Text()), lastAlias: own}
	if err := setPassword(l, own, b.key); err != nil {
		log.Warn("bgp: any program on this machine can pose as a neighbour", zap.Error(err))
		b.key = nil
	}
	return b, l.Close()
}

// lockBackDoor has gobgp require the key of every alias. It takes a key for a
// whole prefix only with a group of dynamic neighbours, so there is one, of a
// reserved AS. A key for each neighbour could outgrow net.core.optmem_max.
func (s *Speaker) lockBackDoor(ctx context.Context) error {
	const group = "lsrd-relays"
	err := s.server.AddPeerGroup(ctx, &api.AddPeerGroupRequest{PeerGroup: &api.PeerGroup{
		Conf: &api.PeerGroupConf{PeerGroupName: group, PeerAsn: math.MaxUint32, AuthPassword: string(s.back.key)},
	}})
	if err != nil {
		return err
	}
	return s.server.AddDynamicNeighbor(ctx, &api.AddDynamicNeighborRequest{DynamicNeighbor: &api.DynamicNeighbor{Prefix: aliases.String(), PeerGroup: group}})
}

// newAlias goes round the prefix, so that late news of a neighbour that has gone
// is not taken for its successor's.
func (b *backDoor) newAlias(taken map[netip.Addr]*relay) netip.Addr {
	for {
		if b.lastAlias = b.lastAlias.Next(); !aliases.Contains(b.lastAlias) {
			b.lastAlias = b.at.Addr().Next()
		}
		if taken[b.lastAlias] == nil {
			return b.lastAlias
		}
	}
}

func (b *backDoor) dial(ctx context.Context, alias netip.Addr) (*net.TCPConn, error) {
	return dial(ctx, alias, b.at, b.key, maxTTL)
}
