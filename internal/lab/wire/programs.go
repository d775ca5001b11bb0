package wire

import (
	"fmt"
	"os"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// MaxMTU is the largest MTU of a wire.
const MaxMTU = 9216

const (
	maxFrame = MaxMTU + 14
	// ringSize holds a third of a second of full-size frames at 50,000 a second.
	ringSize = 32 << 20

	// A record in the ring is the time of arrival, the lane's number, and the frame.
	recordTime  = 0
	recordLane  = 8
	recordFrame = 16

	// Offsets in struct __sk_buff, and verdicts, from linux/bpf.h and linux/pkt_cls.h.
	skbLen          = 0
	skbQueueMapping = 12
	xdpPass         = 2
	tcOK            = 0
	tcStolen        = 4
)

// What the kernel does with a lane's frames.
const (
	modeForward = iota
	modeRelay
	modeCut
)

// shared is a lane's state in a BPF map that is mapped into this process.
type shared struct {
	// The relay writes these.
	mode     atomic.Uint64
	finished atomic.Uint64 // diverted frames that it has sent or dropped
	// The kernel writes these.
	frames   atomic.Uint64
	diverted atomic.Uint64
	cut      atomic.Uint64
	overrun  atomic.Uint64
}

// sharedMap is a shared and the map that holds it.
type sharedMap struct {
	*shared
	bpf *ebpf.Map
}

func newSharedMap() (sharedMap, error) {
	m, err := ebpf.NewMap(&ebpf.MapSpec{
		Name: "lab_lane", Type: ebpf.Array, Flags: unix.BPF_F_MMAPABLE,
		KeySize: 4, ValueSize: uint32(unsafe.Sizeof(shared{})), MaxEntries: 1,
	})
	if err != nil {
		return sharedMap{}, err
	}
	memory, err := unix.Mmap(m.FD(), 0, os.Getpagesize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return sharedMap{}, fmt.Errorf("map a lane's counters: %w", err)
	}
	return sharedMap{(*shared)(unsafe.Pointer(&memory[0])), m}, nil
}

// programs holds what all the lanes of a plant use in the kernel.
type programs struct {
	ring, scratch *ebpf.Map
	pass          *ebpf.Program
}

func loadPrograms() (_ *programs, err error) {
	p := &programs{}
	if p.ring, err = ebpf.NewMap(&ebpf.MapSpec{Name: "lab_ring", Type: ebpf.RingBuf, MaxEntries: ringSize}); err != nil {
		return nil, err
	}
	p.scratch, err = ebpf.NewMap(&ebpf.MapSpec{
		Name: "lab_scratch", Type: ebpf.PerCPUArray, KeySize: 4, ValueSize: recordFrame + maxFrame, MaxEntries: 1,
	})
	if err != nil {
		return nil, err
	}
	p.pass, err = ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "lab_pass", Type: ebpf.XDP, Flags: unix.BPF_F_XDP_HAS_FRAGS, // or veth refuses jumbo frames
		Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, xdpPass), asm.Return()},
	})
	return p, err
}

// attach makes port, in the calling thread's namespace, the entrance of a lane.
func (p *programs) attach(port netlink.Link, l *lane) error {
	if err := netlink.LinkSetXdpFdWithFlags(port, p.pass.FD(), unix.XDP_FLAGS_DRV_MODE); err != nil {
		return fmt.Errorf("attach XDP: %w", err)
	}
	err := netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: port.Attrs().Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}})
	if err != nil {
		return fmt.Errorf("add clsact (needs CONFIG_NET_SCH_INGRESS): %w", err)
	}
	if err := addFilter(port, netlink.HANDLE_MIN_INGRESS, "lab_lane", p.entrance(l)); err != nil {
		return err
	}
	if queues := port.Attrs().NumTxQueues; queues > 1 {
		return addFilter(port, netlink.HANDLE_MIN_EGRESS, "lab_spread", spread(int32(queues)))
	}
	return nil
}

func addFilter(port netlink.Link, hook uint32, name string, code asm.Instructions) error {
	prog, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: name, Type: ebpf.SchedCLS, Instructions: code})
	if err != nil {
		return err
	}
	defer prog.Close()
	err = netlink.FilterAdd(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: port.Attrs().Index, Parent: hook, Protocol: unix.ETH_P_ALL, Priority: 1},
		Fd:          prog.FD(), Name: name, DirectAction: true,
	})
	if err != nil {
		return fmt.Errorf("add tc filter (needs CONFIG_NET_CLS_BPF): %w", err)
	}
	return nil
}

// entrance returns the program that drops, forwards or diverts a lane's frames.
func (p *programs) entrance(l *lane) asm.Instructions {
	const skb, state, record, size = asm.R6, asm.R7, asm.R8, asm.R9
	var s shared
	load := func(dst asm.Register, field uintptr) asm.Instruction {
		return asm.LoadMem(dst, state, int16(field), asm.DWord)
	}
	// count adds R1 to a field.
	count := func(field uintptr) asm.Instruction {
		return asm.AddAtomic.Mem(state, asm.R1, asm.DWord, int16(field))
	}
	return asm.Instructions{
		asm.Mov.Reg(skb, asm.R1),
		asm.LoadMapValue(state, l.state.bpf.FD(), 0),
		asm.Mov.Imm(asm.R1, 1),
		count(unsafe.Offsetof(s.frames)),
		load(asm.R2, unsafe.Offsetof(s.mode)),
		asm.JEq.Imm(asm.R2, modeCut, "cut"),
		asm.JEq.Imm(asm.R2, modeRelay, "divert"),
		load(asm.R2, unsafe.Offsetof(s.finished)),
		load(asm.R3, unsafe.Offsetof(s.diverted)),
		asm.JNE.Reg(asm.R2, asm.R3, "divert"), // follow the frames that the relay still holds
		asm.Mov.Imm(asm.R1, int32(l.exit.Ifindex)),
		asm.Mov.Imm(asm.R2, 0),
		asm.FnRedirect.Call(),
		asm.Return(),

		asm.StoreImm(asm.RFP, -4, 0, asm.Word).WithSymbol("divert"),
		asm.LoadMapPtr(asm.R1, p.scratch.FD()),
		asm.Mov.Reg(asm.R2, asm.RFP),
		asm.Add.Imm(asm.R2, -4),
		asm.FnMapLookupElem.Call(),
		asm.JEq.Imm(asm.R0, 0, "overrun"),
		asm.Mov.Reg(record, asm.R0),
		asm.FnKtimeGetNs.Call(),
		asm.StoreMem(record, recordTime, asm.R0, asm.DWord),
		asm.StoreImm(record, recordLane, int64(l.number), asm.Word),
		asm.LoadMem(size, skb, skbLen, asm.Word),
		asm.JLT.Imm(size, 1, "overrun"),
		asm.JGT.Imm(size, maxFrame, "overrun"),
		asm.Mov.Reg(asm.R1, skb),
		asm.Mov.Imm(asm.R2, 0),
		asm.Mov.Reg(asm.R3, record),
		asm.Add.Imm(asm.R3, recordFrame),
		asm.Mov.Reg(asm.R4, size),
		asm.FnSkbLoadBytes.Call(),
		asm.Mov.Imm(asm.R1, 1),
		count(unsafe.Offsetof(s.diverted)), // before the relay can finish it
		asm.LoadMapPtr(asm.R1, p.ring.FD()),
		asm.Mov.Reg(asm.R2, record),
		asm.Mov.Reg(asm.R3, size),
		asm.Add.Imm(asm.R3, recordFrame),
		asm.Mov.Imm(asm.R4, 0),
		asm.FnRingbufOutput.Call(),
		asm.JEq.Imm(asm.R0, 0, "done"),
		asm.Mov.Imm(asm.R1, -1),
		count(unsafe.Offsetof(s.diverted)),

		asm.Mov.Imm(asm.R1, 1).WithSymbol("overrun"),
		count(unsafe.Offsetof(s.overrun)),
		asm.Ja.Label("done"),

		asm.Mov.Imm(asm.R1, 1).WithSymbol("cut"),
		count(unsafe.Offsetof(s.cut)),

		asm.Mov.Imm(asm.R0, tcStolen).WithSymbol("done"),
		asm.Return(),
	}
}

// spread returns the program that picks the far end's receive queue as a NIC
// would, so that a flow keeps to one queue: by top label for MPLS, which the
// kernel's flow hash ignores, and by that hash for the rest.
func spread(queues int32) asm.Instructions {
	const skb, queue = asm.R6, asm.R7
	const etherType, topLabel = -10, -8 // where they are put on the stack
	return asm.Instructions{
		asm.Mov.Reg(skb, asm.R1),
		asm.Mov.Imm(queue, 0), // none recorded: use the hash
		asm.Mov.Imm(asm.R2, 12),
		asm.Mov.Reg(asm.R3, asm.RFP),
		asm.Add.Imm(asm.R3, etherType),
		asm.Mov.Imm(asm.R4, 6),
		asm.FnSkbLoadBytes.Call(), // zeroes the bytes if it fails
		asm.LoadMem(asm.R1, asm.RFP, etherType, asm.Half),
		asm.HostTo(asm.BE, asm.R1, asm.Half),
		asm.JNE.Imm(asm.R1, unix.ETH_P_MPLS_UC, "done"),
		asm.LoadMem(queue, asm.RFP, topLabel, asm.Word),
		asm.HostTo(asm.BE, queue, asm.Word),
		asm.RSh.Imm(queue, 12),
		asm.Mod.Imm(queue, queues),
		asm.Add.Imm(queue, 1), // a recorded queue is stored plus one
		asm.StoreMem(skb, skbQueueMapping, queue, asm.Word).WithSymbol("done"),
		asm.Mov.Imm(asm.R0, tcOK),
		asm.Return(),
	}
}
