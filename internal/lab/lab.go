// Package lab builds a network of routers and hosts in network namespaces from
// a lab file, and runs real daemons in it. `lsrd lab`, the tests and the
// benchmarks all use it.
//
//	l, err := lab.Up(ctx, yaml, lab.Options{Binary: lsrd})
//	defer l.Close()
//	err = l.WaitLSPs(ctx)
//	result, err := traffic.UDP{From: l.Node("h1").IPv4(), To: l.Node("h2").IPv4(), Count: 1000}.Run(ctx)
//
// Methods that take the name of a node and return no error panic if there is no
// such node.
package lab

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"

	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/wire"
)

// Options says how to start a lab.
type Options struct {
	// Name must differ from that of every lab that is up; "" picks one.
	Name string
	// Binary is the lsrd program. With "", no daemon is started.
	Binary string
	// Stopped names routers whose daemons are not started, besides those that the file names.
	Stopped []string
	// Env is added to the daemons' environment.
	Env []string
}

// Lab is a lab that is up. It belongs to the process that started it: its
// daemons and its links' impairments end with that process.
type Lab struct {
	Plan *labfile.Plan

	home    *home
	options Options
	nodes   map[string]*Node
	plant   *wire.Plant
	wires   map[*labfile.Link]*wire.Wire
	close   func() error

	// linkMu orders changes to links.
	linkMu    sync.Mutex
	noCarrier map[*labfile.Link]bool

	mu        sync.Mutex
	closed    bool
	processes map[*Process]struct{}
	captures  []*wire.Capture
}

// UniqueName returns a name for a lab that begins with prefix.
func UniqueName(prefix string) string { return prefix + "-" + strings.ToLower(rand.Text()[:6]) }

// Up starts the lab that a file's text describes, or its first variant.
func Up(ctx context.Context, yaml string, o Options) (*Lab, error) {
	file, err := labfile.Parse("lab.yaml", []byte(yaml))
	if err != nil {
		return nil, err
	}
	return Start(ctx, file.Variants[0], o)
}

// Start builds a lab and returns once its daemons answer. If it fails, or ctx
// ends first, nothing is left behind.
func Start(ctx context.Context, plan *labfile.Plan, o Options) (*Lab, error) {
	for _, name := range o.Stopped {
		if _, err := plan.Lookup(name); err != nil {
			return nil, err
		}
	}
	h, err := claim(cmp.Or(o.Name, UniqueName("lab")))
	if err != nil {
		return nil, err
	}
	l := &Lab{
		Plan: plan, home: h, options: o, nodes: map[string]*Node{}, wires: map[*labfile.Link]*wire.Wire{},
		noCarrier: map[*labfile.Link]bool{}, processes: map[*Process]struct{}{},
	}
	l.close = sync.OnceValue(l.tearDown)
	for _, n := range plan.Nodes {
		l.nodes[n.Name] = &Node{Node: n, Namespace: h.name.namespace(n.Name), lab: l}
	}
	if err = l.build(ctx); errors.Is(err, os.ErrPermission) {
		err = fmt.Errorf("%w; %s", err, needsCapabilities)
	}
	if err == nil {
		err = l.startDaemons(ctx)
	}
	if err != nil {
		if closing := l.Close(); !errors.Is(err, closing) { // the relay's failure can be both
			err = errors.Join(err, closing)
		}
		return nil, err
	}
	return l, nil
}

// startDaemons starts the heads of LSPs last. A Path that finds no daemon at the next
// router is routed past it, and refused further on.
func (l *Lab) startDaemons(ctx context.Context) error {
	var others, heads []*Daemon
	for _, r := range l.Routers() {
		d, err := newDaemon(r)
		if err != nil {
			return err
		}
		r.daemon = d
		switch {
		case l.options.Binary == "" || slices.Contains(l.options.Stopped, r.Name) || slices.Contains(l.Plan.Stopped, r.Name):
		case len(d.Config().LSPs) > 0:
			heads = append(heads, d)
		default:
			others = append(others, d)
		}
	}
	if err := startAll(ctx, others); err != nil {
		return err
	}
	return startAll(ctx, heads)
}

func startAll(ctx context.Context, daemons []*Daemon) error {
	for _, d := range daemons {
		if err := d.spawn(); err != nil {
			return err
		}
	}
	for _, d := range daemons {
		if err := d.awaitReady(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Name returns the lab's name.
func (l *Lab) Name() string { return string(l.home.name) }

// Dir returns the lab's folder, which Close removes.
func (l *Lab) Dir() string { return l.home.name.dir() }

// Node returns a router or a host.
func (l *Lab) Node(name string) *Node {
	if _, err := l.Plan.Lookup(name); err != nil {
		panic(err)
	}
	return l.nodes[name]
}

// Routers returns the routers in the file's order.
func (l *Lab) Routers() []*Node {
	var routers []*Node
	for _, r := range l.Plan.Routers() {
		routers = append(routers, l.nodes[r.Name])
	}
	return routers
}

// Daemon returns a router's daemon, running or not.
func (l *Lab) Daemon(router string) *Daemon {
	n := l.Node(router)
	if n.IsHost {
		panic(fmt.Sprintf("%s is a host, and has no daemon", router))
	}
	return n.daemon
}

// Close ends every process that the lab started, and removes its namespaces and
// its folder. It may be called more than once.
func (l *Lab) Close() error { return l.close() }

func (l *Lab) tearDown() error {
	l.mu.Lock()
	l.closed = true
	var ending sync.WaitGroup
	for p := range l.processes {
		ending.Go(func() { _ = p.Stop() }) // how it ended no longer matters
	}
	l.mu.Unlock()
	ending.Wait()

	for _, c := range l.captures {
		_, _ = c.Stop() // whoever wants the file asks Stop for the outcome
	}
	var err error
	if l.plant != nil {
		err = l.plant.Close()
	}
	return errors.Join(err, l.home.remove())
}
