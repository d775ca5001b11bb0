package rsvp

import (
	"lsrd/rsvp/internal/ledger"
)

// backClaim is the bandwidth that an LSP holds against its own direction, on the
// link to its previous hop. It is preempted like any other, and the LSP is then
// recomputed.
type backClaim struct {
	owner branch
	on    *link
}

// backRequest returns what l asks of link k for the way back. claimOf gives the
// like claim of another LSP of the session, or nil: the two share.
func (e *Engine) backRequest(l *lsp, k *link, claimOf func(*lsp) *backClaim) ledger.Request[*branch] {
	r := ledger.Request[*branch]{Rate: l.rate, Setup: l.setup, Hold: l.hold}
	for other := e.sessions[l.key.session]; other != nil && l.shared; other = other.sibling {
		if c := claimOf(other); other != l && other.shared && c != nil && c.heldOn(k) != nil {
			r.Share = c.heldOn(k)
		}
	}
	return r
}

// heldOn returns the claim if it is on the books of k.
func (c *backClaim) heldOn(k *link) *ledger.Claim[*branch] {
	if c.on != k || !c.owner.claim.Held() {
		return nil
	}
	return &c.owner.claim
}

// reserveBack makes c hold r for l on link k, and reports whether it could.
func (e *Engine) reserveBack(l *lsp, c *backClaim, k *link, r ledger.Request[*branch]) bool {
	if c.on != k {
		e.releaseBack(c)
	}
	c.on, c.owner.lsp, c.owner.claim.Owner = k, l, &c.owner
	victims, ok := k.books.Reserve(&c.owner.claim, r)
	e.preempted(victims)
	return ok
}

func (e *Engine) releaseBack(c *backClaim) {
	if c.owner.claim.Held() {
		c.on.books.Release(&c.owner.claim)
		e.resourcesFreed()
	}
	c.on = nil
}
