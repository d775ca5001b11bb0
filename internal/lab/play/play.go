// Package play runs a lab file's traffic and events in a lab, and judges the results.
package play

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"lsrd/internal/control"
	"lsrd/internal/lab"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/traffic"
)

// Outcome is what happened in one run of one variant.
type Outcome struct {
	Plan *labfile.Plan
	// Before and After are the routers' states around the traffic and events.
	Before, After []Router
	Flows         []Flow
	Events        []Event
	Links         []lab.Direction
	// Failures are the expectations that were not met.
	Failures []string
}

// Router is the state of one router's daemon.
type Router struct {
	Name    string
	Running bool
	LSPs    []control.LSP
	// Counters has those that the file asks for, and any that counts drops and is not zero.
	Counters control.Counters
}

// Flow is the result of a flow at one receiver.
type Flow struct {
	// Name includes the receiver's, if there are several.
	Name string
	Spec labfile.Flow
	// Offset is when the flow began, since the start of the run.
	Offset time.Duration
	traffic.Result
	Err error
}

// Event is an event as it was played.
type Event struct {
	At   time.Duration
	Text string
}

// Run starts a lab, plays it and takes it down.
func Run(ctx context.Context, plan *labfile.Plan, o lab.Options) (_ *Outcome, err error) {
	l, err := lab.Start(ctx, plan, o)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	stop, err := l.Share()
	if err != nil {
		return nil, err
	}
	defer stop()
	return Play(ctx, l)
}

// Play waits for a lab's LSPs and plays its traffic and events. An expectation
// that is not met is no error, but one of the outcome's Failures.
func Play(ctx context.Context, l *lab.Lab) (*Outcome, error) {
	if err := l.WaitLSPs(ctx); err != nil {
		return nil, err
	}
	if err := l.WaitComputed(ctx); err != nil {
		return nil, err
	}
	out := &Outcome{Plan: l.Plan}
	out.Before = out.snapshot(ctx, l)

	start := time.Now()
	group, playing := errgroup.WithContext(ctx)
	flows := make([][]Flow, len(l.Plan.Traffic))
	for i, spec := range l.Plan.Traffic {
		group.Go(func() error {
			if err := until(playing, start.Add(spec.Start)); err != nil {
				return err
			}
			flows[i] = send(playing, l, spec, start)
			return nil
		})
	}
	group.Go(func() error { return out.playEvents(playing, l, start) })
	if err := group.Wait(); err != nil || ctx.Err() != nil {
		return nil, context.Cause(playing)
	}

	out.Flows = slices.Concat(flows...)
	for _, f := range out.Flows {
		out.Failures = append(out.Failures, f.failures()...)
	}
	out.After = out.snapshot(ctx, l)
	for _, link := range l.Plan.Links {
		if link.Direct {
			continue
		}
		both, err := l.Link(link.Ends[0].Node.Name, link.Ends[1].Node.Name)
		if err != nil {
			return nil, err
		}
		out.Links = append(out.Links, both[:]...)
	}
	return out, nil
}

func until(ctx context.Context, t time.Time) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(time.Until(t)):
		return nil
	}
}

func (out *Outcome) playEvents(ctx context.Context, l *lab.Lab, start time.Time) error {
	for _, e := range l.Plan.Events {
		if err := until(ctx, start.Add(e.At)); err != nil {
			return err
		}
		out.Events = append(out.Events, Event{time.Since(start), e.String()})
		if err := apply(ctx, l, e); err != nil {
			return fmt.Errorf("the event at %v (%v): %w", e.At, e, err)
		}
	}
	return nil
}

func apply(ctx context.Context, l *lab.Lab, e labfile.Event) error {
	if e.Link != nil {
		return l.ChangeLink(e.Link[0], e.Link[1], e.LinkChange)
	}
	switch e.Do {
	case labfile.Reroute:
		return l.Reroute()
	case labfile.Start:
		return l.Daemon(e.Router).Start(ctx)
	case labfile.Stop:
		return l.Daemon(e.Router).Stop()
	case labfile.Kill:
		return l.Daemon(e.Router).Kill()
	case labfile.Restart:
		return l.Daemon(e.Router).Restart(ctx)
	default:
		return l.Daemon(e.Router).Amend(ctx, e.Overlay)
	}
}

func startFlow(ctx context.Context, l *lab.Lab, spec labfile.Flow) (*traffic.Flow, error) {
	var ends []traffic.Endpoint
	for _, name := range append([]string{spec.From}, spec.To...) {
		if spec.IPv6() {
			ends = append(ends, l.Node(name).IPv6())
		} else {
			ends = append(ends, l.Node(name).IPv4())
		}
	}
	if spec.Protocol == labfile.TCP {
		return traffic.TCP{From: ends[0], To: ends[1], Duration: spec.Duration, Rate: spec.Rate, Congestion: spec.Congestion}.Start(ctx)
	}
	return traffic.UDP{
		From: ends[0], To: ends[1], AlsoTo: ends[2:], Destination: spec.Group,
		Count: spec.Count(), PPS: spec.PPS, Sizes: spec.Sizes, Linger: time.Second + longestFlight(l.Plan),
	}.Start(ctx)
}

// longestFlight bounds the delay that the links can add to a path without loops.
func longestFlight(p *labfile.Plan) (total time.Duration) {
	for _, link := range p.Links {
		total += link.Delay
	}
	for _, e := range p.Events {
		if e.Delay != nil {
			total += *e.Delay
		}
	}
	return total
}

func send(ctx context.Context, l *lab.Lab, spec labfile.Flow, start time.Time) []Flow {
	results := make([]traffic.Result, len(spec.To))
	running, err := startFlow(ctx, l, spec)
	if err == nil {
		results, err = running.WaitAll()
	}
	flows := make([]Flow, len(results))
	for i, r := range results {
		flows[i] = Flow{Name: spec.Name, Spec: spec, Result: r, Err: err}
		if running != nil {
			flows[i].Offset = r.Start.Sub(start)
		}
		if len(results) > 1 {
			flows[i].Name += " at " + spec.To[i]
		}
	}
	return flows
}

// snapshot asks every daemon for its state. One that has died, or does not answer, is a failure.
func (out *Outcome) snapshot(ctx context.Context, l *lab.Lab) []Router {
	var routers []Router
	for _, n := range l.Routers() {
		d := l.Daemon(n.Name)
		r := Router{Name: n.Name, Running: d.Running()}
		err := d.Crash()
		if r.Running {
			err = r.fetch(ctx, d.Client(), l.Plan.Counters)
		}
		if err != nil {
			out.Failures = append(out.Failures, err.Error())
		}
		routers = append(routers, r)
	}
	return routers
}

func (r *Router) fetch(ctx context.Context, c *control.Client, patterns []string) (err error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	if r.LSPs, err = c.LSPs(ctx, ""); err == nil {
		r.Counters, err = c.Counters(ctx)
	}
	if err != nil {
		return fmt.Errorf("ask the daemon of %s: %w", r.Name, err)
	}
	maps.DeleteFunc(r.Counters, func(name string, value uint64) bool {
		asked := slices.ContainsFunc(patterns, func(pattern string) bool {
			match, _ := path.Match(pattern, name) // the file's patterns have been checked
			return match
		})
		return !asked && (value == 0 || !strings.HasPrefix(name, "drop_"))
	})
	return nil
}
