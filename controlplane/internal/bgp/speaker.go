// Package bgp embeds gobgp as the router's BGP speaker.
//
// gobgp does everything on one goroutine, which a large table can keep busy for
// seconds. So that the daemon's loop never waits for it, the caller states what
// it wants (these neighbours, these paths) and a goroutine here brings gobgp in
// line; what is learnt comes back through the functions of Options.Watch.
//
// A panic in gobgp would end the daemon, so no neighbour speaks to it directly:
//
//	neighbour ◄─ TCP ─► relay, with package vet ◄─ loopback ─► gobgp
package bgp

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/server"
	"go.uber.org/zap"

	"lsrd/config"
)

// Options are what cannot change while a Speaker runs.
type Options struct {
	RouterID netip.Addr
	AS       uint32
	// Listen is zero to accept no connections.
	Listen netip.AddrPort
	// GRPCSocket is the path of gobgp's own API, or empty for none.
	GRPCSocket string
	// Watch holds, for each family of interest, a function that hears of every
	// change to a best path, this router's own included. The calls come in
	// order, from one goroutine.
	Watch map[config.Family]func(*api.Path)
	Log   *zap.Logger
}

// Speaker is a running BGP speaker. Any goroutine may call its methods.
type Speaker struct {
	opts   Options
	server *server.BgpServer
	log    *logger
	back   *backDoor
	// listeners do not change once the speaker has started.
	listeners []*net.TCPListener
	stop      context.CancelFunc
	// obeying is the goroutine that carries out wishes, and running all others.
	obeying, running sync.WaitGroup
	// telling is held while the functions of Options.Watch run.
	telling sync.Mutex

	mu      sync.Mutex
	pending wishes
	wake    chan struct{}
	// Only run changes these.
	byAddress, byAlias map[netip.Addr]*relay

	// originated is what gobgp has been given. It belongs to run.
	originated map[config.Family]map[string]*api.Path
}

// wishes are those not yet carried out. A later one replaces an earlier.
type wishes struct {
	neighbors *[]Neighbor
	paths     map[config.Family][]Path
}

// Start starts a speaker with no neighbours and no paths.
func Start(o Options) (*Speaker, error) {
	back, err := newBackDoor(o.Log)
	if err != nil {
		return nil, err
	}
	s := &Speaker{
		opts: o, log: newLogger(o.Log), back: back, wake: make(chan struct{}, 1),
		byAddress: make(map[netip.Addr]*relay), byAlias: make(map[netip.Addr]*relay),
		originated: make(map[config.Family]map[string]*api.Path),
	}
	options := []server.ServerOption{server.LoggerOption(s.log)}
	if o.GRPCSocket != "" {
		if err := claimSocket(o.GRPCSocket); err != nil {
			return nil, fmt.Errorf("bgp.grpc-socket: %w", err)
		}
		options = append(options, server.GrpcListenAddress("unix://"+o.GRPCSocket))
	}
	s.server = server.NewBgpServer(options...)
	go s.server.Serve() // gobgp has no way to end it; once stopped, it only sleeps

	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	if err := s.start(ctx); err != nil {
		s.Close()
		return nil, err
	}
	s.obeying.Go(func() { s.run(ctx) })
	return s, nil
}

func (s *Speaker) start(ctx context.Context) error {
	global := &api.Global{
		Asn: s.opts.AS, RouterId: s.opts.RouterID.String(),
		ListenAddresses: []string{s.back.at.Addr().String()}, ListenPort: int32(s.back.at.Port()),
	}
	if err := s.server.StartBgp(ctx, &api.StartBgpRequest{Global: global}); err != nil {
		return fmt.Errorf("starting BGP: %w", err)
	}
	return errors.Join(s.lockBackDoor(ctx), s.installExportPolicy(ctx), s.watch(ctx), s.listen(ctx))
}

// claimSocket makes sure that gobgp will be able to listen at path, since it
// would report a failure only to the log. It removes a dead daemon's socket.
func claimSocket(path string) error {
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == os.ModeSocket {
		if conn, err := net.Dial("unix", path); err == nil {
			conn.Close()
			return fmt.Errorf("another program listens at %s", path)
		}
		os.Remove(path)
	}
	l, err := net.Listen("unix", path)
	if err != nil {
		return err
	}
	return l.Close()
}

// Close ends every session with a Cease notification. The functions of
// Options.Watch hear nothing more, not even of the withdrawals.
func (s *Speaker) Close() {
	s.telling.Lock()
	s.stop()
	s.telling.Unlock()
	s.obeying.Wait()
	for _, l := range s.listeners {
		l.Close()
	}
	// Stop clears gobgp's configuration while sessions may still read it, so they end first.
	s.mu.Lock()
	known := slices.Collect(maps.Keys(s.byAlias))
	s.mu.Unlock()
	for _, alias := range known {
		_ = s.server.DeletePeer(context.Background(), &api.DeletePeerRequest{Address: alias.String()}) // Stop tries again
	}
	s.running.Wait()
	s.server.Stop()
}

// SetNeighbors replaces the neighbours, and returns at once. The session with
// one that has not changed is left alone.
func (s *Speaker) SetNeighbors(all []Neighbor) {
	s.wish(func(w *wishes) { w.neighbors = &all })
}

// Originate replaces the paths that this router originates in one family, and
// returns at once. Only the differences are sent. The paths must not be changed
// afterwards.
func (s *Speaker) Originate(f config.Family, all []Path) {
	s.wish(func(w *wishes) {
		if w.paths == nil {
			w.paths = make(map[config.Family][]Path)
		}
		w.paths[f] = all
	})
}

func (s *Speaker) wish(change func(*wishes)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.pending)
	signal(s.wake)
}

// signal makes a channel ready, unless it is.
func signal(ready chan struct{}) {
	select {
	case ready <- struct{}{}:
	default:
	}
}

func (s *Speaker) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		}
		s.mu.Lock()
		w := s.pending
		s.pending = wishes{}
		s.mu.Unlock()

		if w.neighbors != nil {
			s.setNeighbors(ctx, *w.neighbors)
		}
		for _, f := range slices.Sorted(maps.Keys(w.paths)) {
			s.originate(ctx, f, w.paths[f])
		}
	}
}

func (s *Speaker) complain(doing string, err error) {
	if err != nil {
		s.opts.Log.Error("bgp: "+doing, zap.Error(err))
	}
}
