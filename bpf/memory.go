package bpf

import (
	"fmt"
	"maps"
	"os"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// The sections of the arrays in c/table.h, which are also the names of their maps.
const (
	indicesMap     = ".data.indices"
	slotsMap       = ".data.slots"
	usagesMap      = ".data.usages"
	adjacenciesMap = ".data.adjacent"
	portsMap       = ".data.ports"
)

// sizeArrays gives the arrays their lengths, and tells the program.
func sizeArrays(spec *ebpf.CollectionSpec, sizes Sizes, processors int) error {
	l := xdpArrayLengths{
		Indices: FirstTunnelKey + uint32(sizes.Tunnels), Slots: uint32(sizes.Slots),
		Usages: uint32(usagesFor(sizes.Slots, processors)), Processors: uint32(processors),
	}
	for name, size := range map[string]uintptr{
		indicesMap:     uintptr(l.Indices) * unsafe.Sizeof(uint32(0)),
		slotsMap:       uintptr(l.Slots) * unsafe.Sizeof(Slot{}),
		usagesMap:      uintptr(l.Usages) * unsafe.Sizeof(Usage{}),
		adjacenciesMap: unsafe.Sizeof([MaxAdjacencies]Adjacency{}),
		portsMap:       unsafe.Sizeof([MaxPorts]Port{}),
	} {
		m := spec.Maps[name]
		m.ValueSize, m.Key, m.Value, m.Contents = uint32(size), nil, nil, nil
		m.Flags |= unix.BPF_F_MMAPABLE
	}
	// A variable would have the loader write its section's zeros.
	maps.DeleteFunc(spec.Variables, func(name string, _ *ebpf.VariableSpec) bool { return name != xdpVarLengths })
	return spec.Variables[xdpVarLengths].Set(l)
}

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
	size := wholePages(int(array.ValueSize()))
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

// elements views a mapping as its array.
func elements[T any](m *mapping) []T {
	var element T
	return unsafe.Slice((*T)(unsafe.Pointer(&m.space[0])), uintptr(m.array.ValueSize())/unsafe.Sizeof(element))
}

func (p *Program) mapArrays() error {
	for _, array := range []*ebpf.Map{p.objects.Slots, p.objects.Indices, p.objects.Adjacencies, p.objects.Ports} {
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
		Slots:       elements[Slot](p.mappings[0]),
		Index:       elements[uint32](p.mappings[1]),
		Adjacencies: (*[MaxAdjacencies]uint64)(elements[uint64](p.mappings[2])),
		Ports:       (*[MaxPorts]Port)(elements[Port](p.mappings[3])),
	}
	return nil
}

func (p *Program) mapUsages(processors int) (err error) {
	if p.usages, err = reserve(p.objects.Usages); err != nil {
		return err
	}
	p.mappings = append(p.mappings, p.usages)
	p.arrays.usages, p.arrays.processors = elements[Usage](p.usages), processors
	return p.MapSlots(1)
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
