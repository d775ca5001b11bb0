package sim

import "lsrd/rsvp"

// SetMute makes the link lose all that p sends, or stop doing so. Nobody is told.
func (p *Port) SetMute(mute bool) { p.mute = mute }

// SetFailed gives p's router a verdict on the neighbour there, as BFD would: first
// to its data plane, and then to its engine.
func (p *Port) SetFailed(failed bool) {
	r := p.Router
	p.failed = failed
	r.do(func() { r.Engine.SetLiveness(r.net.now, p.nextHop(), rsvp.Liveness{Failed: failed}) })
}

// carries reports whether what p sends gets through.
func (p *Port) carries() bool { return p.Link.works() && !p.mute }

// seemsUp reports whether p's router knows of nothing wrong with it.
func (p *Port) seemsUp() bool { return p != nil && !p.Link.down && !p.failed }
