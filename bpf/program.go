package bpf

import (
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// Program is the XDP program, loaded into the kernel, and its maps.
type Program struct {
	objects  objects
	mappings []*mapping
	slots    *mapping
	usages   *mapping
	arrays   Arrays
	lasting  bool

	// Nothing reads these two: see Synchronize.
	barrier, barrierValue *ebpf.Map
}

// objects has the program's arrays as the maps of their sections, and not as
// variables, whose memory could be neither mapped in part nor unmapped.
type objects struct {
	xdpPrograms
	xdpMaps
	Indices     *ebpf.Map `ebpf:".data.indices"`
	Slots       *ebpf.Map `ebpf:".data.slots"`
	Usages      *ebpf.Map `ebpf:".data.usages"`
	Adjacencies *ebpf.Map `ebpf:".data.adjacent"`
	Ports       *ebpf.Map `ebpf:".data.ports"`
}

func (o *objects) close() error {
	return _XdpClose(&o.xdpPrograms, &o.xdpMaps, o.Indices, o.Slots, o.Usages, o.Adjacencies, o.Ports)
}

// Load loads the program with empty tables.
func Load(sizes Sizes) (*Program, error) { return new(Program).open(sizes) }

func (p *Program) open(sizes Sizes) (*Program, error) {
	if err := p.load(sizes); err != nil {
		return nil, errors.Join(explain(err), p.Close())
	}
	return p, nil
}

func (p *Program) load(sizes Sizes) error {
	spec, err := loadXdp()
	if err != nil {
		return err
	}
	processors, err := ebpf.PossibleCPU()
	if err != nil {
		return err
	}
	if err := sizeArrays(spec, sizes, processors); err != nil {
		return err
	}
	if p.lasting {
		spec.Programs[xdpProgLsrd].Name = lastingName
	}
	spec.Maps[xdpMapPrefixes4].MaxEntries = uint32(sizes.Prefixes)
	spec.Maps[xdpMapPrefixes6].MaxEntries = uint32(sizes.Prefixes)

	inner := &ebpf.MapSpec{Name: "barrier_value", Type: ebpf.Array, KeySize: 4, ValueSize: 4, MaxEntries: 1}
	if p.barrierValue, err = ebpf.NewMap(inner); err != nil {
		return err
	}
	outer := &ebpf.MapSpec{Name: "barrier", Type: ebpf.ArrayOfMaps, KeySize: 4, ValueSize: 4, MaxEntries: 1, InnerMap: inner}
	if p.barrier, err = ebpf.NewMap(outer); err != nil {
		return err
	}
	if err := spec.LoadAndAssign(&p.objects, nil); err != nil {
		return err
	}
	if err := p.mapArrays(); err != nil {
		return err
	}
	return p.mapUsages(processors)
}

// explain adds the remedy to an error from loading.
func explain(err error) error {
	_, rejected := errors.AsType[*ebpf.VerifierError](err)
	switch {
	case errors.Is(err, unix.EPERM):
		// The library's text blames the memlock limit, which no longer applies.
		return fmt.Errorf("load the XDP program: %w: run as root, or with CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN, CAP_NET_RAW and CAP_IPC_LOCK", unix.EPERM)
	case errors.Is(err, unix.ENOMEM):
		return fmt.Errorf("load the XDP program: %w: free some memory, or raise the cgroup's limit", err)
	case rejected, errors.Is(err, ebpf.ErrNotSupported), errors.Is(err, unix.EINVAL), errors.Is(err, unix.ENOSYS):
		return fmt.Errorf("load the XDP program: %w: use Linux 6.1 or later, built with CONFIG_BPF_SYSCALL, CONFIG_BPF_JIT and CONFIG_XDP_SOCKETS", err)
	default:
		return fmt.Errorf("load the XDP program: %w", err)
	}
}

// Close releases the program. It stays on a device until its Attachment closes.
func (p *Program) Close() error {
	errs := []error{p.objects.close(), p.barrier.Close(), p.barrierValue.Close()}
	for _, m := range p.mappings {
		errs = append(errs, unix.Munmap(m.space))
	}
	*p = Program{}
	return errors.Join(errs...)
}

// Synchronize returns when every run of the program that had begun has ended,
// which takes some milliseconds. The kernel promises that of any update to a
// map of maps, so it updates one. Any goroutine may call it.
func (p *Program) Synchronize() error {
	if err := p.barrier.Put(uint32(0), p.barrierValue); err != nil {
		return fmt.Errorf("wait for the XDP program: %w", err)
	}
	return nil
}

func (p *Program) trie(prefix netip.Prefix) (trie *ebpf.Map, key any) {
	if prefix.Addr().Is4() {
		return p.objects.Prefixes4, &xdpPrefix4{Bits: uint32(prefix.Bits()), Addr: prefix.Addr().As4()}
	}
	return p.objects.Prefixes6, &xdpPrefix6{Bits: uint32(prefix.Bits()), Addr: prefix.Addr().As16()}
}

// SetPrefix leads a prefix to a target. One with key 0 leaves it to the kernel.
func (p *Program) SetPrefix(prefix netip.Prefix, to *Target) error {
	trie, key := p.trie(prefix)
	return trie.Put(key, to)
}

// DeletePrefix undoes SetPrefix.
func (p *Program) DeletePrefix(prefix netip.Prefix) error {
	trie, key := p.trie(prefix)
	return trie.Delete(key)
}

// SetSocket names the AF_XDP socket that takes what the program steers to the
// workers from one queue of a port. Closing the socket undoes it.
func (p *Program) SetSocket(port uint8, queue, fd int) error {
	return p.objects.Sockets.Put(uint32(int(port)*MaxQueues+queue), uint32(fd))
}

// Counters returns the program's counters, summed over the processors.
func (p *Program) Counters() (sums [NumCounters]uint64, err error) {
	for c := range NumCounters {
		if sums[c], err = p.Counter(c); err != nil {
			break
		}
	}
	return sums, err
}

// Counter returns one of Counters.
func (p *Program) Counter(c Counter) (sum uint64, err error) {
	var perCPU []uint64
	if err := p.objects.Counters.Lookup(uint32(c), &perCPU); err != nil {
		return 0, fmt.Errorf("read the XDP program's counters: %w", err)
	}
	for _, n := range perCPU {
		sum += n
	}
	if c == Forwarded { // see count_forwarded
		for u := range p.arrays.Usages(0) {
			sum += atomic.LoadUint64(&u.Packets)
		}
	}
	return sum, nil
}

// Verdict is what the program decides for a frame.
type Verdict uint32

// The verdicts of a correct program.
const (
	Drop     Verdict = 1
	Pass     Verdict = 2
	Redirect Verdict = 4
)

// Run executes the program on a frame, as if it had arrived on the loopback
// device, and returns the frame as the program left it. Nothing is sent.
func (p *Program) Run(frame []byte) (Verdict, []byte, error) {
	verdict, out, err := p.objects.Lsrd.Test(frame)
	return Verdict(verdict), out, err
}
