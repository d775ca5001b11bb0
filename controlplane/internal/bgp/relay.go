package bgp

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/log"

	"lsrd/controlplane/internal/bgp/vet"
	"lsrd/internal/text"
)

const (
	// Calls to a neighbour are one to two of these apart. RFC 4271's 120 s would
	// keep a router that started before its IGP out for minutes.
	connectRetry   = time.Second
	connectTimeout = 2 * time.Second
	// farewell is how long a removed neighbour's Cease has to get out.
	farewell = 5 * time.Second
)

// A relay owns the TCP connection with one neighbour, and joins it to one with
// gobgp, vetting what passes inward. gobgp offers no other place to do that
// between its socket and its parser.
type relay struct {
	Neighbor
	// alias is the loopback address by which gobgp knows the neighbour.
	alias netip.Addr
	// ttl is that of the packets to the neighbour.
	ttl  uint8
	back *backDoor
	log  *logger
	stop context.CancelFunc

	// active is ready when gobgp would take a connection.
	active chan struct{}
	// offered holds the neighbour's latest call. It waits there while gobgp idles
	// after a failure, or two speakers could refuse each other in turn for minutes.
	offered chan *net.TCPConn

	mu     sync.Mutex
	closed bool // to offers
	state  api.PeerState_SessionState
	flaps  uint32
	fault  error // that ended the last connection, if vetting did
}

func (r *relay) run(ctx context.Context) {
	defer r.refuseOffers(true)
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.active:
		}
		outer, inner := r.connect(ctx)
		if outer == nil {
			return
		}
		r.refuseOffers(true)
		r.carry(ctx, outer, inner)
		r.refuseOffers(false)
	}
}

// connect returns a connection with the neighbour and one with gobgp, or none
// once ctx is done.
func (r *relay) connect(ctx context.Context) (outer, inner *net.TCPConn) {
	for {
		var err error
		select {
		case <-ctx.Done():
			return nil, nil
		case outer = <-r.offered:
		case <-time.After(connectRetry + rand.N(connectRetry)):
			outer, err = dial(ctx, r.LocalAddress, netip.AddrPortFrom(r.Address, r.Port), r.Password, r.ttl)
		}
		if err != nil {
			r.log.Debug("failed to connect", r.about(err))
			continue
		}
		if inner, err = r.back.dial(ctx, r.alias); err == nil {
			return outer, inner
		}
		if outer.Close(); ctx.Err() == nil {
			r.log.Warn("cannot reach gobgp over the loopback interface", r.about(err))
		}
	}
}

// offer takes over a connection that the neighbour has made.
func (r *relay) offer(conn *net.TCPConn) {
	if local := addrOf(conn.LocalAddr()).Addr(); r.LocalAddress.IsValid() && local != r.LocalAddress {
		r.log.Warn("refused a connection", r.about(errors.New("it is to "+local.String()+", not to local-address")))
		conn.Close()
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed || setTTL(conn, r.Address, r.ttl) != nil {
		conn.Close()
		return
	}
	r.dropOffer()
	r.offered <- conn
}

func (r *relay) refuseOffers(closed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = closed
	r.dropOffer()
}

func (r *relay) dropOffer() {
	select {
	case conn := <-r.offered:
		conn.Close()
	default:
	}
}

// carry passes messages both ways until gobgp closes its end, as it does when it
// finds the other closed.
func (r *relay) carry(ctx context.Context, outer, inner *net.TCPConn) {
	var inward sync.WaitGroup
	defer inward.Wait()
	hangUp := func() { outer.Close(); inner.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(farewell, hangUp) })()

	refusal := make(chan *vet.Fault, 1)
	inward.Go(func() {
		if fault, ok := errors.AsType[*vet.Fault](r.vetInto(inner, outer)); ok {
			refusal <- fault
		}
		_ = inner.CloseWrite() // fails if gobgp has gone first
	})
	outward := impatientWriter{outer, r.HoldTime}
	_, _ = io.Copy(outward, inner) // gobgp reports the end of a session
	select {
	case fault := <-refusal:
		r.setFault(fault)
		r.log.Warn("ended a session", r.about(fault))
		_, _ = outward.Write(fault.Notification()) // the neighbour may have gone
	default:
		r.setFault(nil)
	}
}

func (r *relay) vetInto(gobgp io.Writer, neighbor io.Reader) error {
	for buffered := bufio.NewReader(neighbor); ; {
		v, err := vet.Next(buffered)
		if err != nil {
			return err
		}
		if v.Discarded != nil {
			r.log.Warn("discarded part of an UPDATE", r.about(v.Discarded))
		}
		if _, err := gobgp.Write(v.Messages); err != nil {
			return err
		}
	}
}

// impatientWriter gives up on a neighbour that has stopped reading.
type impatientWriter struct {
	conn     net.Conn
	patience time.Duration
}

func (w impatientWriter) Write(b []byte) (int, error) {
	if err := w.conn.SetWriteDeadline(time.Now().Add(w.patience)); err != nil {
		return 0, err
	}
	return w.conn.Write(b)
}

func (r *relay) about(err error) log.Fields { return log.Fields{"Key": r.alias, "Error": err} }

// follow is told each state that gobgp's session enters.
func (r *relay) follow(state api.PeerState_SessionState) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if state == api.PeerState_IDLE && r.state == api.PeerState_ESTABLISHED {
		r.flaps++
	}
	if r.state = state; state == api.PeerState_ACTIVE {
		signal(r.active)
	}
}

func (r *relay) setFault(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fault = err
}

// history returns the number of sessions that have ended, and the last error.
// A fault outranks gobgp's account of it, which is only that a read failed.
func (r *relay) history() (flaps uint32, lastError string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.fault != nil {
		return r.flaps, text.Printable(r.fault.Error())
	}
	return r.flaps, r.log.lastError(r.alias)
}
