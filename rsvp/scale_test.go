package rsvp_test

import (
	"runtime"
	"strconv"
	"syscall"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

func (l *lab) manyTunnels(n int, route string) []rsvp.Tunnel {
	tunnels := make([]rsvp.Tunnel, n)
	for i := range tunnels {
		tunnels[i] = l.tunnel(fib.TunnelID(i+1), 0, route)
		tunnels[i].Bandwidth = 800 * units.Bit
	}
	return tunnels
}

// A head with thousands of tunnels keeps within its neighbours' message rate and
// sends no large burst, on the way up and on the way down. Its LSP IDs all differ.
func TestSetupIsPaced(t *testing.T) {
	const count = 3000
	l := newLab(t, "ABC")
	l.configure(func(s *rsvp.Settings) { s.MaxMessageRate = 2000 })
	l.Start()
	burst := 0
	l.Observe = func(_ *sim.Router, out rsvp.Output) { burst = max(burst, len(out.Packets)) }
	l.signal(l.manyTunnels(count, "BC")...)
	l.Run(4 * time.Second)
	ids := map[uint16]bool{}
	for _, s := range l.r('A').Engine.LSPs() {
		if s.Up {
			ids[s.LSPID] = true
		}
	}
	if len(ids) != count {
		t.Errorf("%d distinct LSP IDs are up, want %d", len(ids), count)
	}
	l.signal()
	l.Run(4 * time.Second)
	for _, r := range l.Routers {
		if left, discarded := len(r.Engine.LSPs()), r.Engine.Counters()["discard_rate"]; left > 0 || discarded > 0 || burst > 200 {
			t.Errorf("%s has %d LSPs left and discarded %d messages; the largest burst was %d", r.Name, left, discarded, burst)
		}
	}
}

// Answers that take longer than a retry mean a slow network, not a dead one. The
// head must not take them as leave to start ever more LSPs.
func TestSlowNetworkIsNotFlooded(t *testing.T) {
	const window = 256
	l := newLab(t, "ABC")
	for _, link := range l.Links {
		link.Change(func(s *sim.LinkSpec) { s.Delay = 150 * time.Millisecond })
	}
	l.Start()
	l.signal(l.manyTunnels(3000, "BC")...)
	l.Run(3 * time.Second)
	_, answered := l.r('A').Engine.Count()
	if started, _ := l.r('B').Engine.Count(); answered == 0 || started-answered > window {
		t.Errorf("%d LSPs are started and %d answered, want at most %d between them", started, answered, window)
	}
}

func liveHeap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

// cpuTime returns the processor time that f takes, which unlike the time on the
// clock does not depend on what else the machine does.
func cpuTime(b *testing.B, f func()) time.Duration {
	used := func() time.Duration {
		var u syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &u); err != nil {
			b.Fatal(err)
		}
		return time.Duration(u.Utime.Nano() + u.Stime.Nano())
	}
	before := used()
	f()
	return used() - before
}

// BenchmarkTransit signals LSPs from two heads through B to a tail. The heap is
// B's alone; the times are of all the routers together, and the simulator.
func BenchmarkTransit(b *testing.B) {
	const rest = 2 * time.Minute
	for _, count := range []int{10_000, 100_000} {
		for _, reduction := range []bool{true, false} {
			b.Run("lsps="+strconv.Itoa(count)+"/reduction="+strconv.FormatBool(reduction), func(b *testing.B) {
				for b.Loop() {
					l := newLab(b, "ABC", "DB")
					l.configure(func(s *rsvp.Settings) { s.RefreshReduction = reduction })
					l.Start()
					tunnels, transit := l.manyTunnels(count/2, "BC"), l.r('B')
					setup := cpuTime(b, func() {
						l.r('A').SetTunnels(tunnels...)
						l.r('D').SetTunnels(tunnels...)
						if !l.RunUntil(time.Minute, func() bool { return len(l.r('A').FIB)+len(l.r('D').FIB) == count }) {
							b.Fatalf("only %d came up", len(transit.FIB))
						}
					})
					l.Run(time.Minute)
					runtime.GC()
					upkeep := cpuTime(b, func() { l.Run(rest) })
					if len(transit.FIB) != count {
						b.Fatalf("only %d stayed up", len(transit.FIB))
					}
					transit.FIB = nil
					with := liveHeap()
					transit.Crash()
					b.ReportMetric((with-liveHeap())/float64(count), "heap-B/lsp")
					b.ReportMetric(float64(setup.Microseconds())/float64(count), "setup-µs/lsp")
					b.ReportMetric(100*upkeep.Seconds()/rest.Seconds(), "rest-%core")
					runtime.KeepAlive(l)
				}
			})
		}
	}
}
