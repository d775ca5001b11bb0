package rsvp

import (
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/wire"
)

// The splitter is where the paths of a pair part. It merges the two LSPs: coded
// packets go both ways, by whichever label they come. From here on each LSP has
// its own bandwidth again.

// splitting is an LSP's state there.
type splitting struct {
	// merged is the partner. It stays for as long as this LSP's Path names it,
	// though the partner's has moved on: this label may still carry its packets.
	merged *codedLSP
	// keepUntil is when a label that serves only the partner is given up.
	keepUntil instant
}

// parts reports whether c has come here in a pair, and goes on without it.
func (x *codedLSPs) parts(c *codedLSP) bool {
	partner := x.named(c)
	return c.said.active() && (partner == nil || partner.main == nil || partner.next != c.next)
}

// merge sets c.merged.
func (x *codedLSPs) merge(c *codedLSP) {
	partner, list := x.named(c), x.listed(c)
	switch {
	case partner == nil || !x.parts(c) || partner.down() == nil || partner.previousHop() != c.previousHop():
		c.merged = nil
	case x.named(partner) == c && partner.said.group == c.said.group && list.partner.key == partner.key:
		c.merged, c.position = partner, list.position
	case c.merged != partner:
		c.merged = nil
	}
}

func (x *codedLSPs) split(c *codedLSP, entry *fib.Entry) *fib.Entry {
	if x.merge(c); c.merged == nil || entry != nil && len(entry.Out) == fib.MaxBranches {
		c.merged = nil
		return entry
	}
	if entry != nil {
		c.keepUntil = 0
	} else {
		// Its own way has failed, which the encoder has yet to hear.
		if c.keepUntil == 0 {
			c.keepUntil = x.e.now() + lingerTime
			x.e.timers.Reset(&c.wake, lingerTime)
		}
		if !c.up || x.e.now() >= c.keepUntil {
			return nil
		}
		entry = &fib.Entry{TTL: mpls.Pipe}
	}
	d := c.merged.down()
	stagesOf(c.lsp, entry).Split = fib.Split{Partner: 1 << len(entry.Out), Position: c.position}
	entry.Out, entry.Reserved = append(entry.Out, d.branch.nhlfe()), max(entry.Reserved, d.demand())
	return entry
}

func (x *codedLSPs) answerFromSplitter(c *codedLSP, u *upstream, r *resv) {
	if d := c.down(); d != nil && x.parts(c) && d.demand() >= c.said.rate {
		r.flows[0].spec.Rate = wire.BandwidthOf(u.path.path().tspec.Rate.Rate())
	}
	if list := x.listed(c); c.merged != nil && list.partner.key == c.merged.key {
		list.merged = true
		r.extra = x.e.withPartnerList(r.extra, list)
	}
}
