package bpf

import (
	"fmt"
	"os"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// A mapping is address space for the whole of a BPF array, of which a leading
// part is mapped. The kernel populates such a mapping at once, so ebpf.Memory,
// which maps everything, would make an empty table as resident as a full one.
type mapping struct {
	array  *ebpf.Map
	space  []byte
	mapped int
}

func wholePages(n int) int {
	page := os.Getpagesize()
	return (n + page - 1) / page * page
}

func reserve(array *ebpf.Map) (*mapping, error) {
	size := wholePages(int(array.ValueSize()) * int(array.MaxEntries()))
	space, err := unix.Mmap(-1, 0, size, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, fmt.Errorf("reserve %d bytes for %v: %w", size, array, err)
	}
	return &mapping{array: array, space: space}, nil
}

// extend maps at least the first n bytes.
func (m *mapping) extend(n int) error {
	if n <= m.mapped {
		return nil
	}
	n = min(wholePages(max(n, m.mapped*5/4)), len(m.space))
	_, err := unix.MmapPtr(m.array.FD(), int64(m.mapped), unsafe.Pointer(&m.space[m.mapped]), uintptr(n-m.mapped),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_FIXED)
	if err != nil {
		return fmt.Errorf("map %v into memory: %w", m.array, err)
	}
	m.mapped = n
	return nil
}

// elements views a mapping as the first n values of its array.
func elements[T any](m *mapping, n int) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(&m.space[0])), n)
}

func (p *Program) mapArrays(sizes Sizes) error {
	for _, array := range []*ebpf.Map{p.objects.Slots, p.objects.IndexPages, p.objects.Adjacencies, p.objects.Ports} {
		m, err := reserve(array)
		if err != nil {
			return err
		}
		p.mappings = append(p.mappings, m)
		if array == p.objects.Slots {
			p.slots = m
		} else if err := m.extend(len(m.space)); err != nil {
			return err
		}
	}
	p.arrays = Arrays{
		Slots:       elements[Slot](p.mappings[0], sizes.Slots),
		Index:       elements[uint32](p.mappings[1], int(FirstTunnelKey)+sizes.Tunnels),
		Adjacencies: (*[MaxAdjacencies]uint64)(elements[uint64](p.mappings[2], MaxAdjacencies)),
		Ports:       (*[MaxPorts]Port)(elements[Port](p.mappings[3], MaxPorts)),
	}
	return nil
}

func (p *Program) mapUsages(processors int) (err error) {
	if p.usages, err = reserve(p.objects.Usages); err != nil {
		return err
	}
	p.mappings = append(p.mappings, p.usages)
	p.arrays.usages, p.arrays.processors = elements[Usage](p.usages, int(p.objects.Usages.MaxEntries())), processors
	return nil
}

// Arrays returns the shared tables, which are valid until Close. Slots may be
// touched only as far as MapSlots has mapped them.
func (p *Program) Arrays() Arrays { return p.arrays }

// MapSlots makes the first n slots accessible, with their counters.
func (p *Program) MapSlots(n int) error {
	if err := p.slots.extend(n * int(unsafe.Sizeof(Slot{}))); err != nil {
		return err
	}
	return p.usages.extend(usagesFor(n, p.arrays.processors) * int(unsafe.Sizeof(Usage{})))
}
