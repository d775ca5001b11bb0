package bgp

import (
	"context"
	"errors"
	"net/netip"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"golang.org/x/time/rate"
)

// After any failure gobgp idles for 5 s, refusing connections, and connects 1 to
// 2 s later. Two speakers can so refuse each other for minutes, each calling
// while the other idles. A session that fails before it has opened therefore
// starts afresh, which skips the idling, often enough to outlast the neighbour's.
const (
	quickRetries = 6
	quickRefill  = time.Minute // for each
)

// history is what the speaker remembers of a neighbour beyond gobgp's record.
type history struct {
	state api.PeerState_SessionState
	flaps uint32
	quick *rate.Limiter
}

// remember begins a neighbour's history, or ends it.
func (s *Speaker) remember(addr netip.Addr, on bool) {
	s.log.follow(addr, on)
	s.mu.Lock()
	defer s.mu.Unlock()
	if delete(s.histories, addr); on {
		s.histories[addr] = &history{quick: rate.NewLimiter(rate.Every(quickRefill), quickRetries)}
	}
}

func (s *Speaker) flaps(addr netip.Addr) uint32 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if h := s.histories[addr]; h != nil {
		return h.flaps
	}
	return 0
}

func (s *Speaker) followSession(now *api.PeerState) {
	addr, _ := netip.ParseAddr(now.GetNeighborAddress())
	s.wish(func(w *wishes) {
		h := s.histories[addr]
		switch {
		case h == nil:
			return
		case now.GetSessionState() != api.PeerState_IDLE:
		case h.state == api.PeerState_ESTABLISHED:
			h.flaps++
		case h.state == api.PeerState_OPENSENT && h.quick.Allow():
			w.retries = append(w.retries, addr)
		}
		h.state = now.GetSessionState()
	})
}

// retry starts a session afresh, if it still idles.
func (s *Speaker) retry(ctx context.Context, addr netip.Addr) error {
	n, ours := s.neighbors[addr]
	idle := false
	err := s.server.ListPeer(ctx, &api.ListPeerRequest{Address: addr.String()}, func(p *api.Peer) {
		idle = p.GetState().GetSessionState() == api.PeerState_IDLE && p.GetState().GetAdminState() == api.PeerState_UP
	})
	if !ours || !idle {
		return err
	}
	return errors.Join(
		s.server.DeletePeer(ctx, &api.DeletePeerRequest{Address: addr.String()}),
		s.server.AddPeer(ctx, &api.AddPeerRequest{Peer: n.peer()}))
}
