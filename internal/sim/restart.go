package sim

import (
	"maps"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

// Kill is Crash with graceful restart: the entries without state go on forwarding.
func (r *Router) Kill() {
	maps.DeleteFunc(r.FIB, func(_ fib.Key, e fib.Entry) bool { return e.Stages != nil || e.Police })
	r.Engine, r.streams = nil, newStreams(r)
}

// inherit starts a new engine's recovery, if a table was kept.
func (r *Router) inherit(kept map[fib.Key]fib.Entry) {
	if r.stale = nil; kept == nil {
		return
	}
	r.FIB, r.stale = kept, map[fib.Key]bool{}
	var labels []mpls.Label
	for key := range kept {
		if r.stale[key] = true; !key.IsTunnel() {
			labels = append(labels, key.Label)
		}
	}
	r.Engine.Recover(r.net.now, labels)
}

func (r *Router) sweep() {
	if r.stale != nil && !r.Engine.Recovering() {
		maps.DeleteFunc(r.FIB, func(key fib.Key, _ fib.Entry) bool { return r.stale[key] })
		r.stale = nil
	}
}
