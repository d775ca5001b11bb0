package liveness

import (
	"errors"
	"fmt"
	"os"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// steering gives each session the packets that its peer sends to port 3784,
// without binding that port.
//
// Binding it, even to one device, shuts out a daemon that binds the wildcard
// address without SO_REUSEADDR. A raw socket would leave the kernel answering
// the peer with Port Unreachable. So a BPF socket-lookup program picks the
// socket, and leaves packets of other peers and interfaces to the usual lookup.
type steering struct {
	sockets *ebpf.Map // by steeringKey; closing a socket removes its entry
	link    link.Link
}

// steeringKey holds fields of struct bpf_sk_lookup, in which the address of
// the other family reads as zero.
type steeringKey struct {
	Ifindex uint32
	IPv4    [4]byte
	IPv6    [16]byte
}

const (
	steeringKeySize = 24

	// Offsets in struct bpf_sk_lookup.
	ctxProtocol  = 12
	ctxRemoteIPs = 16 // remote_ip4, then remote_ip6
	ctxLocalPort = 60
	ctxIfindex   = 64

	skPass = 1
)

// newSteering attaches the program to the calling thread's network namespace.
func newSteering() (_ *steering, err error) {
	// Removed sessions keep their entries for a while.
	sockets, err := ebpf.NewMap(&ebpf.MapSpec{
		Name: "lsrd_bfd", Type: ebpf.SockHash, KeySize: steeringKeySize, ValueSize: 8, MaxEntries: 4 * MaxSessions,
	})
	if err != nil {
		return nil, fmt.Errorf("creating the BFD socket map: %w", err)
	}
	defer func() {
		if err != nil {
			sockets.Close()
		}
	}()
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "lsrd_bfd", Type: ebpf.SkLookup, AttachType: ebpf.AttachSkLookup, Instructions: steeringProgram(sockets),
	})
	if err != nil {
		return nil, fmt.Errorf("loading the BFD socket lookup, which needs Linux 5.17 and CAP_BPF: %w", err)
	}
	defer program.Close()
	namespace, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return nil, err
	}
	defer namespace.Close()
	attached, err := link.AttachNetNs(int(namespace.Fd()), program)
	if err != nil {
		return nil, fmt.Errorf("attaching the BFD socket lookup: %w", err)
	}
	return &steering{sockets: sockets, link: attached}, nil
}

func steeringProgram(sockets *ebpf.Map) asm.Instructions {
	const ctx, socket, key = asm.R6, asm.R7, -steeringKeySize
	program := asm.Instructions{
		asm.Mov.Reg(ctx, asm.R1),
		asm.LoadMem(asm.R0, ctx, ctxProtocol, asm.Word),
		asm.JNE.Imm(asm.R0, unix.IPPROTO_UDP, "pass"),
		asm.LoadMem(asm.R0, ctx, ctxLocalPort, asm.Word),
		asm.JNE.Imm(asm.R0, controlPort, "pass"),
		asm.LoadMem(asm.R0, ctx, ctxIfindex, asm.Word),
		asm.StoreMem(asm.RFP, key, asm.R0, asm.Word),
	}
	for at := int16(0); at < steeringKeySize-4; at += 4 {
		program = append(program,
			asm.LoadMem(asm.R0, ctx, ctxRemoteIPs+at, asm.Word),
			asm.StoreMem(asm.RFP, key+4+at, asm.R0, asm.Word))
	}
	return append(program,
		asm.LoadMapPtr(asm.R1, sockets.FD()),
		asm.Mov.Reg(asm.R2, asm.RFP),
		asm.Add.Imm(asm.R2, key),
		asm.FnMapLookupElem.Call(),
		asm.JEq.Imm(asm.R0, 0, "pass"),
		asm.Mov.Reg(socket, asm.R0),
		asm.Mov.Reg(asm.R1, ctx),
		asm.Mov.Reg(asm.R2, socket),
		asm.Mov.Imm(asm.R3, 0),
		asm.FnSkAssign.Call(),
		asm.Mov.Reg(asm.R1, socket),
		asm.FnSkRelease.Call(),
		asm.Mov.Imm(asm.R0, skPass).WithSymbol("pass"),
		asm.Return(),
	)
}

// direct sends the peer's packets to e, in place of any earlier endpoint.
func (s *steering) direct(p Peer, e *endpoint) error {
	key := steeringKey{Ifindex: uint32(p.Ifindex)}
	if p.Addr.Is4() {
		key.IPv4 = p.Addr.As4()
	} else {
		key.IPv6 = p.Addr.As16()
	}
	return s.sockets.Put(key, uint64(e.queues[acceptable].fd))
}

func (s *steering) close() error { return errors.Join(s.link.Close(), s.sockets.Close()) }
