package rsvp

import (
	"lsrd/internal/fib"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/hop"
)

// An extension adds to signalling without the engine knowing of it. Each has
// files of its own, keeps its state in a map by LSP, so that other LSPs pay
// nothing for it, and embeds noExtension for the hooks that it does not need.
//
// Like recompute, which calls them in this order, the hooks are idempotent.
// To have them called again, an extension asks for a review of the LSP.
type extension interface {
	// originate adds what a tunnel asks for to the Path at its head.
	originate(t *Tunnel, p *path)
	// admit reads a group's Path, the head's own too, before it is routed. A
	// fault keeps the group from going on.
	admit(l *lsp, g *group, p *path) *fault
	// rate returns the bandwidth to ask of a next hop, given that of the Path.
	rate(l *lsp, g *group, to hop.Peer, rate units.Rate) units.Rate
	// onward edits the Path for a next hop. next shares its slices with the
	// Path that came, so they must be replaced and not written to.
	onward(l *lsp, g *group, d *downstream, next *path)
	// divert may add backups to the downstreams of a point-to-point group that has
	// been routed. Those of old that it leaves out are torn down.
	divert(l *lsp, g *group, p *path, old []*downstream)
	// lingers reports whether a group's PathTear is to be held back for lingerTime.
	lingers(l *lsp, g *group) bool
	// forward edits the entry. It is nil if packets have nowhere to go, and the
	// LSP is up if the one returned is not.
	forward(l *lsp, entry *fib.Entry) *fib.Entry
	// bind may take the label and its entry out of the engine's hands. If it
	// reports that it has, it has set l.up and l.label and installed the entry,
	// or says what kept it from that. At the head it can only look.
	bind(l *lsp, entry *fib.Entry) (taken bool, f *fault)
	// answer edits the Resv for a previous hop.
	answer(l *lsp, g *group, u *upstream, r *resv)
	// settle follows each recompute. After the last, l.gone is set.
	settle(l *lsp)
	// describe adds to the LSP's status.
	describe(l *lsp, s *Status)
	// receive may take a message out of the engine's hands.
	receive(in *hop.Delivery) (taken bool)
	// streamEvent takes an event from the data plane.
	streamEvent(event fib.Signal)
}

// newExtensions lists the extensions, in the order in which they are called.
func newExtensions(e *Engine) []extension {
	return []extension{
		newMerger(e),   // first, to un-merge an LSP before another binds its label
		newCorouted(e), // before fast reroute, which asks whether an LSP is two-way
		newFastReroute(e),
		&e.paths,
		&e.sequenced,
		e.coding,
		&e.gossip, // after coding, which may choose the stream
		newLossless(e),
		newAssociated(e), // after both kinds of protection, whose status it adds to
	}
}

type noExtension struct{}

func (noExtension) originate(*Tunnel, *path)                    {}
func (noExtension) admit(*lsp, *group, *path) *fault            { return nil }
func (noExtension) divert(*lsp, *group, *path, []*downstream)   {}
func (noExtension) onward(*lsp, *group, *downstream, *path)     {}
func (noExtension) forward(_ *lsp, entry *fib.Entry) *fib.Entry { return entry }
func (noExtension) bind(*lsp, *fib.Entry) (bool, *fault)        { return false, nil }
func (noExtension) answer(*lsp, *group, *upstream, *resv)       {}
func (noExtension) settle(*lsp)                                 {}
func (noExtension) describe(*lsp, *Status)                      {}
func (noExtension) receive(*hop.Delivery) bool                  { return false }
func (noExtension) streamEvent(fib.Signal)                      {}
func (noExtension) lingers(*lsp, *group) bool                   { return false }

func (noExtension) rate(_ *lsp, _ *group, _ hop.Peer, rate units.Rate) units.Rate { return rate }

// admit returns the first extension's objection to a Path, if any has one.
func (e *Engine) admit(l *lsp, g *group, p *path) *fault {
	for _, x := range e.extensions {
		if f := x.admit(l, g, p); f != nil {
			return f
		}
	}
	return nil
}
