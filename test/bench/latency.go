package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// idleRate is in frames a second. A router sleeps between two of them.
	idleRate  = 2000
	setUpRate = 1000
	// flatOut is more frames a second than any generator sends.
	flatOut = 1e9
)

var latencyCases = []named[router]{
	{"bare-xdp", startBareXDP},
	{"lsrd-xdp", xdpSwap.start},
	{"lsrd-worker", workerSwap.start},
}

// condition is what a router has to do while it is timed.
type condition struct{ loaded, signalled bool }

var conditions = []named[condition]{
	{"idle", condition{}},
	{"half load", condition{loaded: true}},
	{"half load, set-ups", condition{loaded: true, signalled: true}},
}

// timing is what came of the frames that were sent one way for a while.
type timing struct {
	sent, setUps uint64
	elapsed      time.Duration
	delays       histogram
	full         float64 // the full load, in frames a second
}

func (t *timing) perSecond(n uint64) float64 { return float64(n) / t.elapsed.Seconds() }

// latencyResults has the columns of the table.
type latencyResults struct{ median, tail, offered, share, lost, setUps results }

func (r *latencyResults) add(row string, t *timing) {
	microseconds := func(q float64) float64 { return float64(t.delays.quantile(q)) / 1000 }
	progress("%s: median %.2f µs, %d of %d frames arrived", row, microseconds(0.5), t.delays.total(), t.sent)
	r.median.add(row, microseconds(0.5))
	r.tail.add(row, microseconds(0.999))
	r.offered.add(row, t.perSecond(t.sent)/1e6)
	r.share.add(row, 100*t.perSecond(t.sent)/t.full)
	r.lost.add(row, 100*(1-float64(t.delays.total())/float64(t.sent)))
	r.setUps.add(row, t.perSecond(t.setUps))
}

// benchLatency sends frames one way, from a generator that has a core to itself.
func benchLatency(ctx context.Context, o options) error {
	cores, err := apart()
	if err != nil {
		return err
	}
	// Go preempts the generator every 10 ms, and the threads that this wakes
	// must not land on the router's core.
	defer confine(anywhere().router)
	confine(cores.reflector)

	var r latencyResults
	for range o.rounds {
		err := eachCase(o, latencyCases, func(name string, start router, d daemon) error {
			return withLoop(ctx, o, cores, swapping(o.sizes[0]), func(l *loop) error {
				if err := errors.Join(start(l, d), l.stampDepartures()); err != nil {
					return err
				}
				return l.timeConditions(o.duration, func(condition string, t *timing) { r.add(name+"\t"+condition, t) })
			})
		})
		if err != nil {
			return err
		}
	}
	if len(r.median) == 0 {
		return nil
	}
	table := newTable("Latency of a swap, %d bytes, %s: median (range) of %d rounds of %v", o.sizes[0], o.ports.describe("on veth"), o.rounds, o.duration)
	fmt.Fprintln(table, "  \t\tmedian, µs\t99.9th percentile, µs\tMpps\t% of full load\tlost, %\tset-ups a second")
	for i, row := range r.median {
		fmt.Fprintf(table, "  %s\t%.2f\t%.1f\t%.3f\t%.0f\t%.2f\t%.0f\n", row.name, row.value, r.tail[i].value,
			r.offered[i].value.median(), r.share[i].value.median(), r.lost[i].value, r.setUps[i].value.median())
	}
	return table.Flush()
}

// timeConditions finds the full load, which is what arrives when the generator
// sends as fast as it can, and then times the router in each condition.
func (l *loop) timeConditions(d time.Duration, report func(condition string, t *timing)) error {
	if err := l.prime(); err != nil {
		return err
	}
	trial, err := l.generate(flatOut, d/2, nil)
	if err != nil {
		return fmt.Errorf("full load: %w", err)
	}
	full := trial.perSecond(trial.delays.total())
	progress("full load: %.3f Mpps sent, %.3f arrived", trial.perSecond(trial.sent)/1e6, full/1e6)
	for _, c := range conditions {
		rate := float64(idleRate)
		if c.value.loaded {
			rate = full / 2
		}
		var t *timing
		switch {
		case !c.value.signalled:
			t, err = l.generate(rate, d, nil)
		case l.lsrd != nil:
			t, err = l.generateWithSetUps(rate, d)
		default:
			continue
		}
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		t.full = full
		report(c.name, t)
	}
	return nil
}

// generateWithSetUps also signals LSPs through the router, and counts those whose
// Resv came back while the frames were being sent.
func (l *loop) generateWithSetUps(rate float64, d time.Duration) (*timing, error) {
	n, err := l.newNeighbors()
	if err != nil {
		return nil, err
	}
	t, err := l.generate(rate, d, func(elapsed time.Duration) error { return n.signal(int(elapsed.Seconds() * setUpRate)) })
	if err != nil {
		return nil, err
	}
	t.setUps = uint64(len(n.reserved))
	summary, err := l.lsrd.client.Summary(l.ctx)
	if err == nil && (t.setUps == 0 || summary.LSPsUp < len(n.reserved)) {
		err = fmt.Errorf("%d Paths drew %d Resvs, and the router has %d LSPs up", n.paths, t.setUps, summary.LSPsUp)
	}
	return t, err
}

// pace sends evenly spaced frames for a while, and spins in between. Those that are
// late go together, but of a stall no more than one burst is made good. It calls
// aside, if there is one, twice as often as a set-up falls due.
func (t *timing) pace(ctx context.Context, s *sender, rate float64, d time.Duration, aside func(time.Duration) error) error {
	var passed uint64 // frames sent or forgone
	var asideDue time.Duration
	for start := time.Now(); t.elapsed < d && ctx.Err() == nil; t.elapsed = time.Since(start) {
		if aside != nil && t.elapsed >= asideDue {
			asideDue = t.elapsed + time.Second/setUpRate/2
			if err := aside(t.elapsed); err != nil {
				return err
			}
		}
		due := uint64(t.elapsed.Seconds() * rate)
		if due <= passed {
			continue
		}
		passed = due - min(due-passed, maxBurst)
		sent, err := s.send(due - passed)
		if errors.Is(err, unix.ENOBUFS) { // the port dropped one, which counts as a loss
			sent = 1
		} else if err != nil {
			return err
		}
		passed, t.sent = passed+sent, t.sent+sent
	}
	return nil
}

// generate sends frames one way, and has the reflector time them.
func (l *loop) generate(rate float64, d time.Duration, aside func(elapsed time.Duration) error) (*timing, error) {
	t := new(timing)
	before, err := l.reflector.read()
	if err := errors.Join(err, l.reflector.delays.Put(uint32(0), &t.delays)); err != nil {
		return nil, err
	}
	err = l.withSender(l.exchange.in, func(s *sender) error { return t.pace(l.ctx, s, rate, d, aside) })
	if err := errors.Join(err, sleep(l.ctx, 50*time.Millisecond)); err != nil { // for the frames on their way
		return nil, err
	}
	after, err := l.reflector.read()
	if err := errors.Join(err, l.reflector.delays.Lookup(uint32(0), &t.delays)); err != nil {
		return nil, err
	}
	if after.Drained == before.Drained || after.Wrong > 0 {
		return nil, fmt.Errorf("of %d frames, %d arrived right and %d wrong", t.sent, after.Drained-before.Drained, after.Wrong)
	}
	if l.lsrd != nil {
		err = l.lsrd.accountsFor(l.ctx, after.Drained)
	}
	return t, err
}
