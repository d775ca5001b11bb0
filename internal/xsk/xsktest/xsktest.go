// Package xsktest attaches the small XDP programs that tests and benchmarks of
// AF_XDP need. It works in the calling thread's network namespace.
package xsktest

import (
	"fmt"
	"io"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"lsrd/internal/xsk"
)

// Attach runs an XDP program on a device, in native mode, until it is closed.
func Attach(ifindex int, program asm.Instructions) (io.Closer, error) {
	p, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: program})
	if err != nil {
		return nil, fmt.Errorf("load XDP program: %w", err)
	}
	defer p.Close() // the link holds it
	l, err := link.AttachXDP(link.XDPOptions{Program: p, Interface: ifindex, Flags: link.XDPDriverMode})
	if err != nil {
		return nil, fmt.Errorf("attach XDP program to interface %d: %w", ifindex, err)
	}
	return l, nil
}

// Steer sends every frame that arrives on queue i of a device to sockets[i].
func Steer(ifindex int, sockets ...*xsk.Socket) (io.Closer, error) {
	m, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.XSKMap, KeySize: 4, ValueSize: 4, MaxEntries: uint32(len(sockets))})
	if err != nil {
		return nil, fmt.Errorf("create XSKMAP: %w", err)
	}
	defer m.Close() // the program holds it
	for queue, s := range sockets {
		if err := m.Put(uint32(queue), uint32(s.FD())); err != nil {
			return nil, fmt.Errorf("add queue %d to XSKMAP: %w", queue, err)
		}
	}
	const rxQueueIndex = 16 // offset in struct xdp_md
	return Attach(ifindex, asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, rxQueueIndex, asm.Word),
		asm.LoadMapPtr(asm.R1, m.FD()),
		asm.Mov.Imm(asm.R3, 0),
		asm.FnRedirectMap.Call(),
		asm.Return(),
	})
}
