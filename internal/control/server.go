package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/sys/unix"
)

// Router is what the daemon offers on its socket. Client implements it too.
type Router interface {
	Summary(context.Context) (Summary, error)
	// LSPs returns those with the given name, or all if it is empty.
	LSPs(ctx context.Context, name string) ([]LSP, error)
	LFIB(context.Context) ([]LFIBEntry, error)
	Ingress(context.Context) ([]Ingress, error)
	Interfaces(context.Context) ([]Interface, error)
	Neighbors(context.Context) ([]Neighbor, error)
	BFD(context.Context) ([]BFDSession, error)
	BGP(context.Context) (BGP, error)
	TED(context.Context) (TED, error)
	// Plans computes the paths of the LSP with the given name, or of all.
	Plans(ctx context.Context, name string) ([]Plan, error)
	// BGPRoutes returns those that overlap a prefix, or all if it is zero.
	BGPRoutes(ctx context.Context, within netip.Prefix) ([]BGPRoute, error)
	Counters(context.Context) (Counters, error)
	// Resources collects the daemon's garbage, and says what is left.
	Resources(context.Context) (Resources, error)
	// Echo sends one echo request down an LSP, and waits for the replies.
	Echo(context.Context, EchoRequest) (EchoResult, error)
	// Measure sends one query for loss and delay, and waits for the response.
	Measure(context.Context, MeasureRequest) (Measurement, error)
	// Trace follows the next few packets of an entry.
	Trace(context.Context, TraceRequest) ([]TracedPacket, error)
	// Reload applies the configuration file again, all or nothing.
	Reload(context.Context) error
}

const (
	maxClients    = 16
	maxBody       = 1 << 16
	clientTimeout = time.Minute
)

// Server owns a control socket.
type Server struct {
	listener net.Listener
	lock     *os.File
}

// Listen creates the socket at path so that only its owner can connect. It
// replaces a socket that a dead daemon left, and refuses a live one's.
func Listen(path string) (*Server, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, fmt.Errorf("control socket: %w", err)
	}
	lock, err := lockFile(path + ".lock")
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil, fmt.Errorf("another lsrd is using %s: stop it, or give this one its own control-socket", path)
	}
	if err != nil {
		return nil, fmt.Errorf("control socket: %w", err)
	}
	s := &Server{lock: lock}
	if s.listener, err = listenPrivate(path); err != nil {
		s.unlock()
		return nil, fmt.Errorf("control socket: %w", err)
	}
	return s, nil
}

// lockFile takes an exclusive lock on path, which the kernel drops if the
// process dies.
func lockFile(path string) (*os.File, error) {
	for {
		f, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR|unix.O_NOFOLLOW, 0o600)
		if err != nil {
			return nil, err
		}
		if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
			f.Close()
			return nil, err
		}
		// The last holder may have removed the file since it was opened.
		held, _ := f.Stat()
		if named, err := os.Stat(path); err == nil && os.SameFile(held, named) {
			return f, nil
		}
		f.Close()
	}
}

func listenPrivate(path string) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != os.ModeSocket {
			return nil, fmt.Errorf("%s exists and is not a socket: remove it, or choose another control-socket", path)
		}
		if err := os.Remove(path); err != nil {
			return nil, err
		}
	}
	// Linux gives the file the mode of the unbound socket, so it is never open
	// to others, not even for the moment that a chmod would take.
	lc := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		var err error
		return errors.Join(c.Control(func(fd uintptr) { err = unix.Fchmod(int(fd), 0o600) }), err)
	}}
	return lc.Listen(context.Background(), "unix", path)
}

// Serve answers clients from r until ctx ends.
func (s *Server) Serve(ctx context.Context, r Router) error {
	mux := http.NewServeMux()
	mux.Handle("GET /summary", query(r.Summary))
	mux.Handle("GET /lfib", query(r.LFIB))
	mux.Handle("GET /ingress", query(r.Ingress))
	mux.Handle("GET /interfaces", query(r.Interfaces))
	mux.Handle("GET /neighbors", query(r.Neighbors))
	mux.Handle("GET /bfd", query(r.BFD))
	mux.Handle("GET /bgp", query(r.BGP))
	mux.Handle("GET /bgp/routes", bgpRoutes(r))
	mux.Handle("GET /counters", query(r.Counters))
	mux.Handle("GET /resources", query(r.Resources))
	mux.HandleFunc("GET /lsps", func(w http.ResponseWriter, req *http.Request) {
		lsps, err := r.LSPs(req.Context(), req.URL.Query().Get("name"))
		reply(w, lsps, err)
	})
	mux.Handle("GET /ted", query(r.TED))
	mux.HandleFunc("GET /plans", func(w http.ResponseWriter, req *http.Request) {
		plans, err := r.Plans(req.Context(), req.URL.Query().Get("name"))
		reply(w, plans, err)
	})
	mux.Handle("POST /echo", action(r.Echo))
	mux.Handle("POST /measure", action(r.Measure))
	mux.Handle("POST /trace", action(r.Trace))
	mux.HandleFunc("POST /reload", func(w http.ResponseWriter, req *http.Request) {
		reply(w, struct{}{}, r.Reload(req.Context()))
	})

	srv := &http.Server{
		Handler:      mux,
		BaseContext:  func(net.Listener) context.Context { return ctx },
		ReadTimeout:  clientTimeout,
		WriteTimeout: clientTimeout,
	}
	defer context.AfterFunc(ctx, func() { srv.Close() })()
	if err := srv.Serve(netutil.LimitListener(s.listener, maxClients)); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("control socket: %w", err)
	}
	return nil
}

// Close removes the socket.
func (s *Server) Close() {
	s.listener.Close()
	s.unlock()
}

func (s *Server) unlock() {
	os.Remove(s.lock.Name())
	s.lock.Close()
}

func query[T any](get func(context.Context) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) {
		v, err := get(req.Context())
		reply(w, v, err)
	}
}

// action serves a call whose argument is the body of the request.
func action[A, T any](do func(context.Context, A) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) {
		var arg A
		if err := json.NewDecoder(http.MaxBytesReader(w, req.Body, maxBody)).Decode(&arg); err != nil {
			reply(w, nil, err)
			return
		}
		v, err := do(req.Context(), arg)
		reply(w, v, err)
	}
}

func reply(w http.ResponseWriter, v any, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusUnprocessableEntity)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(v) // fails only if the client has gone
}
