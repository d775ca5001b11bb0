package bpf

import (
	"testing"

	"lsrd/internal/mpls"
	"lsrd/internal/testenv"
)

func TestSlotHoldsEveryLabel(t *testing.T) {
	if got := len(Slot{}.Labels); got != mpls.MaxPush {
		t.Errorf("a slot holds %d labels, want %d", got, mpls.MaxPush)
	}
}

// What Go stores in a slot, the kernel must see, also past the first mapping.
func TestSlotsAreShared(t *testing.T) {
	testenv.Root(t)
	const slots = 5000
	p, err := Load(Sizes{Slots: slots, Tunnels: 1, Prefixes: 1})
	if err != nil {
		t.Fatalf("%+v", err)
	}
	defer p.Close()
	if info, err := p.objects.Lsrd.Info(); err == nil {
		n, _ := info.VerifiedInstructions()
		t.Logf("the verifier processed %d instructions", n)
	}
	for n := range uint32(slots) {
		if err := p.MapSlots(int(n) + 1); err != nil {
			t.Fatal(err)
		}
		p.Arrays().Slots[n].Next = n + 7
	}
	kernel := make([]Slot, slots)
	if err := p.objects.Slots.Lookup(uint32(0), kernel); err != nil {
		t.Fatal(err)
	}
	for n, got := range kernel {
		if got.Next != uint32(n)+7 {
			t.Fatalf("slot %d: the kernel has %d, want %d", n, got.Next, n+7)
		}
	}
	if err := p.Synchronize(); err != nil {
		t.Error(err)
	}
}
