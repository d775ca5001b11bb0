package rsvp

import (
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/units"
	"lsrd/rsvp/internal/wire"
)

// noBuffer refuses an LSP whose stages need more memory than there is.
var noBuffer = wire.NewReason(wire.CodeTrafficControlSystem, 2)

// StreamEvent takes an event from the data plane.
func (e *Engine) StreamEvent(now time.Time, event fib.Signal) {
	e.Advance(now)
	for _, x := range e.extensions {
		x.streamEvent(event)
	}
}

// streamBudget is the memory that the stages of each LSP's entry hold.
type streamBudget struct {
	held  map[*lsp]int
	total int
}

// afford returns why l's stages cannot have need bytes in all, if they cannot.
// A lower limit takes nothing from an LSP that has it.
func (e *Engine) afford(l *lsp, need int) *fault {
	limit, held := int(e.settings.StreamMemory), e.budget.held[l]
	left := max(0, limit-e.budget.total+held)
	if limit == 0 || need <= max(held, left) {
		return nil
	}
	e.waitForResources(l)
	return e.fault(noBuffer, "its buffers need %v, and %v of stream-memory is left", units.Size(need), units.Size(left))
}

// charge makes l hold the memory of its entry, or none if that is refused.
func (e *Engine) charge(l *lsp, entry *fib.Entry) (refusal *fault) {
	b, need := &e.budget, 0
	if entry != nil && entry.Stages != nil {
		need = entry.Stages.Memory()
		if refusal = e.afford(l, need); refusal != nil {
			need = 0
		}
	}
	if need < b.held[l] {
		e.resourcesFreed()
	}
	b.total += need - b.held[l]
	if delete(b.held, l); need > 0 {
		b.held[l] = need
	}
	return refusal
}
