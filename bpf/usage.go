package bpf

import (
	"iter"
	"unsafe"
)

// maxUsages bounds the counters that processors have to themselves, at 16 MiB. With
// 64 processors that serves the first 16,384 slots.
const maxUsages = 16 << 20 / int(unsafe.Sizeof(Usage{}))

// usagesFor returns how many of those counters the first n slots have.
func usagesFor(n, processors int) int {
	return min((n+usagePage-1)/usagePage*processors*usagePage, maxUsages)
}

// Usages yields every counter that the program keeps for a slot.
func (a *Arrays) Usages(slot uint32) iter.Seq[*Usage] {
	return func(yield func(*Usage) bool) {
		first := int(slot)/usagePage*a.processors*usagePage + int(slot)%usagePage
		for i := first; i < min(first+a.processors*usagePage, len(a.usages)); i += usagePage {
			if !yield(&a.usages[i]) {
				return
			}
		}
		yield((*Usage)(&a.Slots[slot].Shared))
	}
}
