package table

import (
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"lsrd/bpf"
)

// Reader is one worker's view of the table. What it finds between Enter and
// Leave stays valid until Leave.
type Reader struct {
	shared
	// usage is this reader's own count for each slot, so counting takes no
	// locked instruction. It lies outside the Go heap, where only touched
	// pages cost memory; the writer reads each word in one load.
	usage  []Usage
	memory []byte

	epoch atomic.Uint64 // odd between Enter and Leave
	_     [64]byte      // keeps other readers off its cache line
}

func newReader(s shared) (*Reader, error) {
	slots := len(s.arrays.Slots)
	memory, err := unix.Mmap(-1, 0, slots*int(unsafe.Sizeof(Usage{})), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, fmt.Errorf("allocate counters for %d entries: %w", slots, err)
	}
	return &Reader{shared: s, memory: memory, usage: unsafe.Slice((*Usage)(unsafe.Pointer(&memory[0])), slots)}, nil
}

func (r *Reader) close() error { return unix.Munmap(r.memory) }

// Enter begins a round of lookups.
func (r *Reader) Enter() { r.epoch.Add(1) }

// Leave ends it. A reader must leave before it sleeps.
func (r *Reader) Leave() { r.epoch.Add(1) }

// Rounds returns a number that changes with each round. Any goroutine may ask.
func (r *Reader) Rounds() uint64 { return r.epoch.Load() }

// await returns when the reader has left the round that it is in, if any.
func (r *Reader) await() {
	for epoch := r.epoch.Load(); epoch%2 == 1 && r.epoch.Load() == epoch; {
		time.Sleep(50 * time.Microsecond)
	}
}

// Find returns the first slot of the entry under an index key, or 0. A label
// is its own key.
func (r *Reader) Find(key uint32) uint32 { return atomic.LoadUint32(&r.arrays.Index[key]) }

// Tunnel returns the index key of the tunnel that takes addr, and the target of
// the prefix. With no prefix, or an exception, Find finds nothing under the key.
//
// A prefix whose alias stands for no tunnel gives way to shorter ones. XDP leaves
// its packets to the kernel, which has no route for it either.
func (r *Reader) Tunnel(addr netip.Addr) (key uint32, _ *bpf.Target) {
	prefixes := r.prefixes.Load()
	to, ok := prefixes.Lookup(addr)
	for bits := addr.BitLen(); ok; {
		if !isAlias(to.Key) {
			return to.Key, to
		}
		if key = r.Find(to.Key); key != 0 {
			return key, to
		}
		var match netip.Prefix
		match, to, ok = prefixes.LookupPrefixLPM(netip.PrefixFrom(addr, bits))
		bits = match.Bits() - 1
	}
	return 0, nil
}

// Slot returns a slot by its number.
func (r *Reader) Slot(number uint32) *bpf.Slot { return &r.arrays.Slots[number] }

// Prefetch loads slots and their counters into the cache. Go has no instruction
// for that, but its compiler keeps atomic loads whose results are unused.
func (r *Reader) Prefetch(slots []uint32) {
	for _, n := range slots {
		if n != 0 {
			atomic.LoadUint32(&r.arrays.Slots[n].Next)
			atomic.LoadUint64(&r.usage[n].Packets)
		}
	}
}

// State returns the state of the entry whose first slot has the flag SlotState.
func (r *Reader) State(slot uint32) *State { return r.states[slot].Load() }

// Count counts a frame against the entry that starts at slot.
func (r *Reader) Count(slot uint32, length int) {
	u := &r.usage[slot]
	u.Packets++
	u.Bytes += uint64(length)
}

// Adjacency returns where a slot sends its packets.
func (r *Reader) Adjacency(s *bpf.Slot) bpf.Adjacency {
	return bpf.Adjacency(atomic.LoadUint64(&r.arrays.Adjacencies[int(s.Adjacency)%bpf.MaxAdjacencies]))
}

// Failed reports whether the link or the neighbour of an adjacency is down.
func (r *Reader) Failed(adjacency uint16) bool {
	return r.Adjacency(&bpf.Slot{Adjacency: adjacency}).State() == bpf.PortDown
}

// InUse returns the slot whose NHLFE packets take now: s, or its backup.
func (r *Reader) InUse(s *bpf.Slot) *bpf.Slot {
	if s.Flags&bpf.SlotBackup != 0 && r.Adjacency(s).State() != bpf.Ready {
		return r.Slot(s.Next)
	}
	return s
}

// Link returns a port's address and flags.
func (r *Reader) Link(port uint8) bpf.Link {
	return bpf.Link(atomic.LoadUint64(&r.arrays.Ports[port].Link))
}

// MTU returns a port's MTU.
func (r *Reader) MTU(port uint8) int { return int(atomic.LoadUint32(&r.arrays.Ports[port].Mtu)) }
