package bpf

import (
	"testing"

	"lsrd/internal/mpls"
	"lsrd/internal/testenv"
)

// Every slot is counted, and only it: in a processor's own counter while those last,
// and beyond them in the slot.
func TestEverySlotIsCounted(t *testing.T) {
	testenv.Root(t)
	const loopback, label, frames = 1, 100, 3
	p, err := Load(Sizes{Slots: maxUsages + 1, Tunnels: 1, Prefixes: 1})
	if err != nil {
		t.Fatalf("%+v", err)
	}
	defer p.Close()
	if err := p.MapSlots(maxUsages + 1); err != nil {
		t.Fatal(err)
	}
	a := p.Arrays()
	a.Ports[loopback] = Port{Link: uint64(NewLink(0, PortOffload)), Ifindex: loopback, Mtu: 1500}
	frame := make([]byte, 64)
	frame[12], frame[13], frame[18] = 0x88, 0x47, 0x45
	mpls.NewLSE(label, 0, true, 64).Put(frame[14:])

	for slot, shared := range map[uint32]uint64{1: 0, uint32(usagePage): 0, uint32(usagePage) + 1: 0, uint32(maxUsages): frames} {
		a.Slots[slot].Flags, a.Index[label] = SlotLocal, slot
		for range frames {
			if verdict, _, err := p.Run(frame); err != nil || verdict != Pass {
				t.Fatalf("verdict %d, %v", verdict, err)
			}
		}
		var packets, bytes uint64
		for u := range a.Usages(slot) {
			packets, bytes = packets+u.Packets, bytes+u.Bytes
		}
		if got := a.Slots[slot].Shared.Packets; packets != frames || bytes != frames*64 || got != shared {
			t.Errorf("slot %d counted %d packets and %d bytes, and %d in itself", slot, packets, bytes, got)
		}
	}
}
