package dataplane

import (
	"context"
	"errors"
	"fmt"

	"lsrd/dataplane/internal/forward"
	"lsrd/internal/fib"
)

// Trace is what happened to one packet.
type Trace = forward.Trace

// Trace follows the next count packets of the entry under k, or those that come
// before ctx ends. Meanwhile the workers execute the entry, and not XDP.
func (p *Plane) Trace(ctx context.Context, k fib.Key, count int) (traces []*Trace, _ error) {
	if !p.tracing.TryLock() {
		return nil, errors.New("another trace is running: wait for it to end")
	}
	defer p.tracing.Unlock()
	tracer := forward.NewTracer(count)
	err := p.setTracer(tracer, &k)
	for err == nil && len(traces) < count && ctx.Err() == nil {
		select {
		case t := <-tracer.Traces:
			traces = append(traces, t)
		case <-ctx.Done():
		}
	}
	return traces, errors.Join(err, p.setTracer(nil, nil))
}

func (p *Plane) setTracer(t *forward.Tracer, k *fib.Key) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.engine == nil {
		return errors.New("the data plane has stopped")
	}
	if k != nil {
		if _, ok := p.table.Status(*k); !ok {
			return fmt.Errorf("%v has no entry, so its packets are dropped: `lsrd show lfib` lists the entries", *k)
		}
	}
	p.engine.SetTracer(t)
	return p.table.SetTraced(k)
}
