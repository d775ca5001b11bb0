package controlplane

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"lsrd/controlplane/internal/kernel"
)

// Carrier is polled, because the kernel may sit on the news for a second (see
// kernel.Carrier). A router polls only while it has something to protect, and
// fast only while it forwards.
const (
	busyPoll = time.Millisecond
	idlePoll = 50 * time.Millisecond
	// busyLinger is how long the fast pace outlasts the traffic.
	busyLinger = time.Second
	// pollNice keeps a busy machine from delaying the poll.
	pollNice = -20
)

// carrierSink is the part of the data plane that carriers needs.
type carrierSink interface {
	SetLinkFailed(name string, failed bool)
	Activity() uint64
}

// carriers takes a link out of the data plane the moment that it is seen to have
// lost carrier, and tells the loop afterwards. Only the loop puts it back.
type carriers struct {
	plane carrierSink
	// news is ready when the loop should call has for every link.
	news chan struct{}
	// needed says that some entry is protected; kick interrupts the slow pace.
	needed atomic.Bool
	kick   chan struct{}
	losses atomic.Uint64

	mu      sync.Mutex
	watches map[string]*kernel.Carrier
	// lost are the links whose loss the loop has yet to hear of.
	lost map[string]bool
}

func newCarriers(plane carrierSink) *carriers {
	return &carriers{
		plane: plane, news: make(chan struct{}, 1), kick: make(chan struct{}, 1),
		watches: map[string]*kernel.Carrier{}, lost: map[string]bool{},
	}
}

func notify(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

// has reports whether a link has carrier, which netlink's account of it may be
// too old to say, and watches it from then on. However short a loss was, one call
// reports it. After an error the answer is netlink's.
func (c *carriers) has(link kernel.Link) (bool, error) {
	c.poll()
	c.mu.Lock()
	lost, watched := c.lost[link.Name], c.watches[link.Name] != nil
	delete(c.lost, link.Name)
	c.mu.Unlock()
	switch {
	case lost:
		notify(c.news) // it may be back already
		return false, nil
	case watched, !link.Up():
		return link.Carrier, nil
	}
	w, err := kernel.WatchCarrier(link) // not under the lock: it may wait for the kernel's
	if w == nil && err == nil {
		return false, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if w != nil {
		c.watches[link.Name] = w
	}
	c.plane.SetLinkFailed(link.Name, false)
	return true, err
}

// forget stops watching a link.
func (c *carriers) forget(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if w := c.watches[name]; w != nil {
		w.Close()
	}
	delete(c.watches, name)
	delete(c.lost, name)
}

// poll looks at every link once. Any goroutine may call it.
func (c *carriers) poll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, w := range c.watches {
		if w.Lost() {
			c.plane.SetLinkFailed(name, true)
			c.losses.Add(1)
			w.Close()
			delete(c.watches, name)
			c.lost[name] = true
			notify(c.news)
		}
	}
}

func (c *carriers) setNeeded(needed bool) {
	if c.needed.Swap(needed) != needed {
		notify(c.kick)
	}
}

// run polls until ctx ends.
func (c *carriers) run(ctx context.Context) {
	var activity uint64
	forwarding := func() bool {
		before := activity
		activity = c.plane.Activity()
		return activity != before
	}
	idle := time.NewTimer(idlePoll)
	defer idle.Stop()
	for ctx.Err() == nil {
		if idle.Stop(); c.needed.Load() {
			if forwarding() {
				var fast sync.WaitGroup
				fast.Go(func() { c.pollFast(ctx, forwarding) })
				fast.Wait()
			}
			c.poll()
			idle.Reset(idlePoll)
		}
		select {
		case <-idle.C:
		case <-c.kick:
		case <-ctx.Done():
		}
	}
}

// pollFast polls until the traffic has stopped, on a thread that ends with the
// goroutine and takes its priority along. It sleeps in the kernel, since a timer of
// the runtime wakes several threads to reach a locked one.
func (c *carriers) pollFast(ctx context.Context, forwarding func() bool) {
	runtime.LockOSThread()
	_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), pollNice) // where that is allowed
	for until := time.Now().Add(busyLinger); time.Now().Before(until) && c.needed.Load() && ctx.Err() == nil; {
		for range idlePoll / busyPoll {
			c.poll()
			pause := unix.NsecToTimespec(int64(busyPoll))
			_ = unix.Nanosleep(&pause, nil) // a signal only brings the next look forward
		}
		if forwarding() {
			until = time.Now().Add(busyLinger)
		}
	}
}
