// Package traffic sends test flows between network namespaces, checks every byte
// that arrives, and says what was lost, duplicated, reordered or late.
//
// A flow starts in the background; Wait returns its results.
package traffic

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// Endpoint is an address in a network namespace.
type Endpoint struct {
	// Host calls a function inside the namespace.
	Host interface{ Do(func() error) error }
	Addr netip.Addr
}

// Flow is a flow under way.
type Flow struct {
	sent     atomic.Uint64
	received []atomic.Uint64
	stop     context.CancelFunc
	tally    *tally // the first receiver's, for UDP

	done    chan struct{}
	results []Result
	err     error
}

// launch runs a flow. Its sender is to end with sending, and the rest with ctx.
func launch(ctx context.Context, receivers int, run func(f *Flow, sending context.Context) ([]Result, error)) *Flow {
	sending, stop := context.WithCancel(ctx)
	f := &Flow{received: make([]atomic.Uint64, receivers), stop: stop, done: make(chan struct{})}
	go func() {
		defer close(f.done)
		defer stop()
		f.results, f.err = run(f, sending)
		f.err = cmp.Or(ctx.Err(), f.err)
	}()
	return f
}

// Sent returns how many packets, or bytes of TCP, have been sent so far.
func (f *Flow) Sent() uint64 { return f.sent.Load() }

// Received returns how many of them have reached the first receiver so far.
func (f *Flow) Received() uint64 { return f.received[0].Load() }

// Stop ends the sending early. What is on its way is still awaited.
func (f *Flow) Stop() { f.stop() }

// Wait waits for the flow to end and returns its first receiver's result.
func (f *Flow) Wait() (Result, error) {
	results, err := f.WaitAll()
	return results[0], err
}

// WaitAll waits for the flow to end and returns a result for each receiver.
// With an error, they describe the flow up to that point.
func (f *Flow) WaitAll() ([]Result, error) {
	<-f.done
	return f.results, f.err
}

// ports counts flows, so that each has a port of its own below the ephemeral range.
var ports atomic.Uint32

func nextPort() uint16 { return uint16(20000 + ports.Add(1)%10000) }

// family returns "udp4" for "udp" and an IPv4 address, and so on.
func family(protocol string, a netip.Addr) string {
	if a.Is4() {
		return protocol + "4"
	}
	return protocol + "6"
}

const (
	// period is prime, so that data moved by any usual distance does not match.
	period   = 1_048_573
	maxChunk = 64 << 10
)

var noise = sync.OnceValue(func() []byte {
	b := make([]byte, period, period+maxChunk)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // never fails
	return append(b, b[:maxChunk]...)
})

// pattern returns up to maxChunk bytes of the endless stream that payloads are cut from.
func pattern(offset uint64, n int) []byte { return noise()[offset%period:][:n] }

// sleep waits for d, and says whether ctx is still live.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
