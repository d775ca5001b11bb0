package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"lsrd/internal/xsk/xsktest"
)

// XDP's verdicts, and the registers that hold a frame's bounds.
const (
	xdpDrop = 1
	xdpPass = 2

	data    = asm.R6
	dataEnd = asm.R7
)

// word returns four bytes as a load from a frame gives them.
func word(b []byte) int32 { return int32(binary.NativeEndian.Uint32(b)) }

// parse finds the frame's bounds, and passes all but MPLS to the kernel.
func parse() asm.Instructions {
	return asm.Instructions{
		asm.LoadMem(data, asm.R1, 0, asm.Word),
		asm.LoadMem(dataEnd, asm.R1, 4, asm.Word),
		asm.Mov.Imm(asm.R0, xdpPass),
		asm.Mov.Reg(asm.R2, data),
		asm.Add.Imm(asm.R2, headerLen),
		asm.JGT.Reg(asm.R2, dataEnd, "exit"),
		asm.LoadMem(asm.R2, data, macsLen, asm.Half),
		asm.JNE.Imm(asm.R2, int32(binary.NativeEndian.Uint16(arriving[macsLen:])), "exit"),
		asm.Mov.Imm(asm.R0, xdpDrop),
	}
}

// expect jumps to a label unless the words at the offsets are those of h.
func expect(h header, otherwise string, offsets ...int16) (program asm.Instructions) {
	for _, at := range offsets {
		program = append(program,
			asm.LoadMem(asm.R2, data, at, asm.Word),
			asm.JNE.Imm32(asm.R2, word(h[at:]), otherwise))
	}
	return program
}

// sendAs gives the frame the header h, and redirects it out of a device.
func sendAs(h header, ifindex int) (program asm.Instructions) {
	for _, at := range headerWords {
		program = append(program, asm.StoreImm(data, at, int64(word(h[at:])), asm.Word))
	}
	return append(program,
		asm.Mov.Imm(asm.R1, int32(ifindex)),
		asm.Mov.Imm(asm.R2, 0),
		asm.FnRedirect.Call(),
		asm.Return().WithSymbol("exit"))
}

// headerWords are the offsets of the addresses and the label stack entry.
var headerWords = []int16{0, 4, 8, lseOffset}

// attach runs a program on a port until the clean-ups run.
func attach(p *port, cleanup *undo, parts ...asm.Instructions) error {
	return p.ns.do(func() error {
		link, err := xsktest.Attach(p.index, slices.Concat(parts...))
		if err == nil {
			cleanup.push(link.Close)
		}
		return err
	})
}

// startBareXDP is the least that an XDP router can do: no table, no counter.
func startBareXDP(l *loop, _ options) error {
	return attach(&l.in, &l.cleanup, parse(), expect(arriving, "exit", lseOffset), sendAs(swapped, l.out.index))
}

// reflector counts the frames that the router swapped, and sends them round
// again. A frame counts only with the right addresses, label, TTL and length.
type reflector struct {
	orders *ebpf.Map // written only by us
	counts *ebpf.Map // written only by the program, which one queue runs in turn
}

type reflectorOrders struct {
	Size  uint32
	Drain uint32 // not zero: count frames as drained, and keep them
}

type reflectorCounts struct{ Reflected, Drained, Wrong uint64 }

func startReflector(from, to *port, cleanup *undo) (r reflector, err error) {
	variable := func(value any) *ebpf.Map {
		m, mapErr := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: uint32(binary.Size(value)), MaxEntries: 1})
		cleanup.push(m.Close)
		err = errors.Join(err, mapErr)
		return m
	}
	r = reflector{orders: variable(reflectorOrders{}), counts: variable(reflectorCounts{})}
	if err != nil {
		return r, fmt.Errorf("create the reflector's maps: %w", err)
	}
	count := func(name string, offset uint32) asm.Instructions {
		return asm.Instructions{
			asm.LoadMapValue(asm.R1, r.counts.FD(), offset).WithSymbol(name),
			asm.LoadMem(asm.R2, asm.R1, 0, asm.DWord),
			asm.Add.Imm(asm.R2, 1),
			asm.StoreMem(asm.R1, 0, asm.R2, asm.DWord),
		}
	}
	drop := asm.Instructions{asm.Return()}
	return r, attach(from, cleanup,
		parse(),
		expect(swapped, "wrong", headerWords...),
		asm.Instructions{
			asm.LoadMapValue(asm.R1, r.orders.FD(), 0),
			asm.Sub.Reg(dataEnd, data),
			asm.LoadMem(asm.R2, asm.R1, 0, asm.Word),
			asm.JNE.Reg(asm.R2, dataEnd, "wrong"),
			asm.LoadMem(asm.R2, asm.R1, 4, asm.Word),
			asm.JNE.Imm(asm.R2, 0, "drained"),
		},
		count("reflected", 0), sendAs(arriving, to.index),
		count("drained", 8), drop,
		count("wrong", 16), drop)
}

func (r reflector) order(o reflectorOrders) error { return r.orders.Put(uint32(0), o) }

func (r reflector) read() (c reflectorCounts, err error) {
	err = r.counts.Lookup(uint32(0), &c)
	return c, err
}
